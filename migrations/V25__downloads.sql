-- The path of a file that has a UUID of its own. Any other file's UUID is made from its path.
ALTER TABLE authz_claim ADD path text;
UPDATE authz_claim claim SET path = named.path FROM (
    SELECT dataset, (file ->> 'uuid')::uuid AS id, min((file ->> 'path') COLLATE "C") AS path
    FROM dataset_key, jsonb_array_elements(value) file
    WHERE key = 'files' AND file ->> 'uuid' IS NOT NULL GROUP BY 1, 2) named
WHERE (claim.id, claim.dataset, claim.type) = (named.id, named.dataset, 'core.bitstream');
-- A path may be longer than an index takes.
CREATE INDEX authz_claim_path ON authz_claim (dataset, hashtextextended(path, 0)) WHERE path IS NOT NULL;

-- Finds one file of each access level without reading the others.
CREATE INDEX authz_claim_level ON authz_claim (dataset, audience);
DROP INDEX authz_claim_dataset;
