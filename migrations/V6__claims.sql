-- On the claim of a dataset's item: the access levels that its files have. With these, the readers
-- can be worked out again without reading the files. NULL on every other claim, and on claims from
-- format 1, where a file that follows the category has that category's level written out.
ALTER TABLE authz_claim ADD levels text[];

-- The datasets that named the UUID. NULL if that was not recorded, as in format 1.
ALTER TABLE authz_released ADD datasets text[];

-- Every item UUID and every path that a dataset's events have named. A file's default UUID is made
-- of both, and they may come in different events. An input, not derived: it only ever grows.
CREATE TABLE authz_history (
    dataset text COLLATE "C" PRIMARY KEY,
    items   uuid[] NOT NULL, -- a NULL entry is the default UUID
    paths   text[] NOT NULL  -- only of files that have no UUID of their own
);
INSERT INTO authz_history
SELECT id,
    ARRAY[(SELECT (value #>> '{}')::uuid FROM dataset_key WHERE dataset = id AND key = 'uuid')],
    ARRAY(SELECT DISTINCT file ->> 'path' FROM dataset_key, jsonb_array_elements(value) file
          WHERE dataset = id AND key = 'files' AND file ->> 'uuid' IS NULL)
FROM dataset;

-- Who gave a UUID back to its own policies, and when.
CREATE TABLE authz_release_log (
    id    bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    uuid  uuid NOT NULL,
    at    timestamptz NOT NULL DEFAULT now(),
    actor text NOT NULL
);
