-- What a version's entry in storage has beside the columns of format 1.
ALTER TABLE agreement
    -- The folder and the name below agreements/, which stay the same when the storage moves.
    ADD file            text COLLATE "C" GENERATED ALWAYS AS (substring(url FROM '[^/]+/[^/]+$')) STORED,
    ADD key_versions    jsonb,
    ADD templates       text,
    ADD templates_since timestamptz,
    ADD erased          boolean NOT NULL DEFAULT false; -- its PDF is deleted
CREATE INDEX agreement_file ON agreement (file);

-- Each template set that a worker has run with. The later one supersedes the earlier.
CREATE TABLE template_set (
    digest  text PRIMARY KEY,
    since   timestamptz NOT NULL,
    seen_at timestamptz NOT NULL -- when a worker last reported that it runs with the set
);

-- Datasets whose record has a change that may not be made into a version yet.
CREATE TABLE agreement_deferred (
    dataset text COLLATE "C" PRIMARY KEY,
    reason  text NOT NULL,
    sent    boolean NOT NULL DEFAULT false -- a worker that may make it has been asked to
);

-- An acceptance may come before its version. It counts once that is there with this SHA-256.
CREATE TABLE agreement_acceptance (
    dataset     text COLLATE "C" NOT NULL,
    name        text NOT NULL, -- of its object in storage
    number      integer NOT NULL,
    accepted_by text,          -- NULL: erased
    accepted_at timestamptz NOT NULL,
    sha256      text,
    event       bytea,         -- kept until the SHA-256 can be checked
    PRIMARY KEY (dataset, name)
);

CREATE VIEW valid_acceptance AS
SELECT dataset, number, accepted_by, accepted_at
FROM agreement_acceptance given JOIN agreement USING (dataset, number)
WHERE coalesce(given.sha256 = agreement.sha256, true);

CREATE TABLE dataset_erasure (
    dataset         text COLLATE "C" NOT NULL,
    name            text NOT NULL,    -- of its object in storage
    through_version bigint NOT NULL,  -- events up to this version stay without effect
    through_number  integer NOT NULL, -- the last agreement that it covers
    pdfs            boolean NOT NULL,
    at              timestamptz NOT NULL,
    actor           text NOT NULL,
    reason          text NOT NULL,
    early_acceptances text[] NOT NULL, -- the names of those that had come for later versions
    PRIMARY KEY (dataset, name)
);

-- A record counts as erased only while nothing has been stored about it since.
CREATE VIEW record_state AS
SELECT id, CASE
    WHEN NOT deleted THEN CASE WHEN missing = '{}' THEN 'live' ELSE 'waiting' END
    WHEN EXISTS (
        SELECT FROM dataset_erasure WHERE dataset = id
            AND NOT EXISTS (SELECT FROM dataset_key
                            WHERE dataset = id AND version > through_version AND value IS NOT NULL)
            AND NOT EXISTS (SELECT FROM agreement WHERE dataset = id AND number > through_number)
    ) THEN 'erased'
    ELSE 'deleted' END AS state
FROM dataset;

ALTER TABLE dead_letter ADD erased boolean NOT NULL DEFAULT false;
