-- The files of the items $1, whether they were published as objects or a record names them.
WITH described AS NOT MATERIALIZED (
    SELECT id, type, parent, false AS is_claimed FROM authz_object
    UNION ALL SELECT id, type, parent, true FROM authz_claim
), holder AS (
    SELECT item, bundle.id AS bundle, CASE WHEN bool_or(is_claimed) THEN 'ORIGINAL'
        ELSE (SELECT data ->> 'name' FROM authz_input WHERE (kind, id) = ('object', bundle.id)) END AS bundle_name
    FROM unnest($1::uuid[]) item, LATERAL (
        SELECT id, is_claimed FROM described WHERE (type, parent) = ('core.bundle', item) OFFSET 0) bundle
    GROUP BY item, bundle.id
    UNION ALL SELECT unnest($1), NULL, 'ORIGINAL'
)
SELECT DISTINCT ON (item, file.id) item, bundle, bundle_name, file.id AS file FROM holder, LATERAL (
    SELECT id FROM described WHERE (type, parent) = ('core.bitstream', coalesce(bundle, item)) OFFSET 0) file
LIMIT $2
