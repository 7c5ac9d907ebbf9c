-- The files in the item or bundle $1, whether they were published as objects or a record names them.
WITH described AS NOT MATERIALIZED (
    SELECT id, type, parent, false AS is_claimed FROM authz_object
    UNION ALL SELECT id, type, parent, true FROM authz_claim
), holder AS (
    SELECT id, CASE WHEN bool_or(is_claimed) THEN 'ORIGINAL'
        ELSE (SELECT data ->> 'name' FROM authz_input WHERE (kind, id) = ('object', found.id)) END AS bundle
    FROM (SELECT * FROM described WHERE (type, parent) = ('core.bundle', $1)
          UNION ALL SELECT * FROM described WHERE id = $1 AND type || '' = 'core.bundle') found
    GROUP BY id
    UNION ALL SELECT id, NULL FROM described WHERE id = $1 AND type || '' = 'core.item'
)
SELECT DISTINCT ON (file.id) file.id AS file, bundle
FROM holder, LATERAL (SELECT id FROM described WHERE (type, parent) = ('core.bitstream', holder.id) OFFSET 0) file
