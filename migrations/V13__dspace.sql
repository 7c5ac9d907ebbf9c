-- What the follower of a DSpace database knows. Always one row.
CREATE TABLE dspace_site (
    only_row            boolean PRIMARY KEY DEFAULT true CHECK (only_row),
    site                uuid,
    administrator_group uuid,
    anonymous_group     uuid,
    schema_version      text,
    keyed_tables        text[] NOT NULL DEFAULT '{}', -- those that had their constraints
    filled_tables       text[] NOT NULL DEFAULT '{}', -- those that agreements print, and that had many rows
    salt                text,                         -- of all that bears on every bucket
    registry_rows       integer[] NOT NULL DEFAULT '{}', -- a digest of each field, schema and relationship type

    confirmed           bigint NOT NULL DEFAULT 0,    -- the last pass that the broker has taken whole
    -- Whole sweeps are asked for and reported by number.
    requested           bigint NOT NULL DEFAULT 0,
    completed           bigint NOT NULL DEFAULT 0,
    deletions_allowed   bigint NOT NULL DEFAULT 0,    -- until this sweep is completed,
    allowed_at          timestamptz,                  -- and for an hour at most

    first_tried_at      timestamptz,
    swept_at            timestamptz,                  -- when the last whole sweep began
    current_at          timestamptz,                  -- all changes of permissions before this have arrived
    unread_buckets      integer NOT NULL DEFAULT 0,
    stop_reason         text,
    stop_message        text
);
INSERT INTO dspace_site DEFAULT VALUES;

-- The digest of each source's rows in one range of UUIDs. A range without a row has to be read.
CREATE TABLE dspace_bucket (
    bucket  integer PRIMARY KEY,
    digests bigint[] NOT NULL
);

-- What was last published about each object, group and dataset.
CREATE TABLE dspace_entity (
    id      uuid NOT NULL,
    kind    text NOT NULL,
    digest  bigint,          -- 0: deleted. NULL: it may not have arrived
    version bigint NOT NULL,
    pass    bigint NOT NULL,
    missing text CHECK (missing IN ('new', 'held')), -- gone from DSpace, and not deleted here yet
    PRIMARY KEY (id, kind)
);
CREATE INDEX dspace_entity_missing ON dspace_entity (missing) WHERE missing IS NOT NULL;
CREATE INDEX dspace_entity_record ON dspace_entity (version) WHERE kind = 'dataset';

-- A digest of those rows about a UUID that some agreement may print.
CREATE TABLE dspace_printed (
    id     uuid PRIMARY KEY,
    digest bigint NOT NULL
);

-- UUIDs whose printed rows have changed. Each is first traced to the items that print it.
CREATE TABLE dspace_pending (
    is_traced boolean NOT NULL,
    id        uuid NOT NULL,
    PRIMARY KEY (is_traced, id)
);

CREATE TABLE dspace_oddity (
    scope  text NOT NULL, -- whether it was found for the site, an object or a record
    id     uuid NOT NULL,
    kind   text NOT NULL,
    detail text NOT NULL
);
CREATE INDEX dspace_oddity_id ON dspace_oddity (scope, id);

-- The follower only reads these two, to see whether its events have arrived.
CREATE VIEW arrived_entity AS
SELECT kind, id, version, data FROM authz_input;

CREATE VIEW arrived_record AS
SELECT id, version, EXISTS (SELECT FROM dataset_erasure WHERE dataset = id) AS was_erased FROM dataset;
