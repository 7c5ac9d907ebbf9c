-- Always one row. Until a refresh has succeeded, the built-in catalogue serves.
CREATE TABLE cc_catalogue (
    only_row      boolean PRIMARY KEY DEFAULT true CHECK (only_row),
    generation    bigint NOT NULL DEFAULT 0,
    catalogue     json,
    source        text,
    etag          text,
    last_modified text,
    refreshed_at  timestamptz,
    attempted_at  timestamptz,
    error         text,
    hold_until    timestamptz
);
INSERT INTO cc_catalogue DEFAULT VALUES;

CREATE TABLE form_configuration (
    locale        text PRIMARY KEY, -- '' is the default
    version       bigint NOT NULL,
    digest        bytea NOT NULL,
    configuration json NOT NULL
);

-- Where a dataset's metadata departs from its form. Datasets without findings have no row.
CREATE TABLE form_finding (
    dataset  text COLLATE "C" PRIMARY KEY REFERENCES dataset,
    form     text NOT NULL,
    findings jsonb NOT NULL
);

CREATE INDEX dataset_with_form ON dataset_key (dataset) WHERE key = 'form' AND value IS NOT NULL;
