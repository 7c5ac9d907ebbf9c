CREATE TABLE dataset (
    id               text COLLATE "C" PRIMARY KEY,
    -- Counts every change of the record; a late event changes it without raising `version`.
    revision         bigint NOT NULL DEFAULT 0,
    version          bigint NOT NULL DEFAULT 0,
    ingested_version bigint,
    deleted_version  bigint,
    deleted          boolean NOT NULL GENERATED ALWAYS AS
                     (deleted_version IS NOT NULL AND deleted_version > coalesce(ingested_version, -1)) STORED,
    -- The required keys that are not known yet.
    missing          text[] NOT NULL DEFAULT '{metadata,depositor,access,files}'
);
CREATE INDEX dataset_waiting ON dataset (id) WHERE missing <> '{}' AND NOT deleted;

CREATE TABLE dataset_key (
    dataset  text COLLATE "C" NOT NULL REFERENCES dataset,
    key      text NOT NULL,
    version  bigint NOT NULL,
    value    jsonb, -- NULL: cleared
    -- What the value was looked up to be (a licence, a depositor, the titles of audiences).
    resolved jsonb,
    PRIMARY KEY (dataset, key)
);

-- The digest of each version as it was published, to tell a repeat from other content.
CREATE TABLE dataset_event (
    dataset text COLLATE "C" NOT NULL REFERENCES dataset,
    version bigint NOT NULL,
    digest  bytea NOT NULL,
    PRIMARY KEY (dataset, version)
);

CREATE TABLE agreement (
    dataset         text COLLATE "C" NOT NULL REFERENCES dataset,
    number          integer NOT NULL,
    revision        bigint NOT NULL,
    dataset_version bigint NOT NULL,
    -- A digest of what each key prints as, and of the template set.
    fingerprint     jsonb NOT NULL,
    changed         text[] NOT NULL,
    url             text NOT NULL,
    sha256          text NOT NULL,
    bytes           bigint NOT NULL,
    created_at      timestamptz NOT NULL,
    event_id        uuid NOT NULL,
    announced       boolean NOT NULL DEFAULT false,
    PRIMARY KEY (dataset, number)
);
