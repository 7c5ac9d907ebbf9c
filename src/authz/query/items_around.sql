-- The items that the objects $1 are, are in, or own as a collection, and those of the datasets $2.
WITH RECURSIVE described AS NOT MATERIALIZED (
    SELECT id, type, parent FROM authz_object UNION ALL SELECT id, type, parent FROM authz_claim
), asked AS (
    SELECT * FROM described WHERE id = ANY($1)
), reached AS (
    TABLE asked
    UNION SELECT up.* FROM reached, LATERAL (SELECT * FROM described WHERE id = reached.parent OFFSET 0) up
    WHERE reached.type IN ('core.bitstream', 'core.bundle')
)
SELECT id FROM reached WHERE type = 'core.item'
UNION SELECT item.id FROM asked, LATERAL (
    SELECT id FROM described WHERE (type, parent) = ('core.item', asked.id) OFFSET 0) item
WHERE asked.type = 'core.collection'
UNION SELECT id FROM authz_claim WHERE dataset = ANY($2) AND type || '' = 'core.item'
