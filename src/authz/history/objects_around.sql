-- The object $1 with all that it was ever in, and the bundles and files that were ever published in
-- it. The way up ends at an item, unless $2 is true. A dataset's files are left to its claims.
WITH RECURSIVE above (id) AS (
    SELECT $1::uuid
    UNION SELECT holder FROM above, LATERAL (
        SELECT type, mapped_to || parent FROM authz_object_ever WHERE id = above.id
        UNION ALL SELECT type, ARRAY[parent] FROM authz_claim_ever WHERE id = above.id OFFSET 0) own (type, holders),
        unnest(holders) holder
    WHERE holder IS NOT NULL AND ($2 OR type IN ('core.bitstream', 'core.bundle'))
), below (id) AS (
    SELECT $1::uuid
    UNION SELECT part.id FROM below, LATERAL (
        SELECT id FROM authz_object_ever WHERE type IN ('core.bitstream', 'core.bundle') AND parent = below.id
        UNION ALL SELECT id FROM authz_claim_ever WHERE (type, parent) = ('core.bundle', below.id) OFFSET 0) part
)
SELECT ARRAY(TABLE above) AS above, ARRAY(TABLE below) AS below,
    ARRAY(SELECT DISTINCT dataset FROM authz_claim_ever WHERE id = $1 AND type || '' <> 'core.bitstream') AS datasets
