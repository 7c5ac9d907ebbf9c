-- Replaces the labels of the source $1 in the ranges of ids from $2 to $3 by those in $5. An object
-- and a group may have the same UUID, so $4 tells for each range which of the two it is about.
WITH wanted AS MATERIALIZED (
    SELECT DISTINCT ON (id, kind) id, kind, name, detail, keys, words FROM json_populate_recordset(NULL::label, $5)
), stored AS MATERIALIZED (
    SELECT own.* FROM unnest($2::text[], $3::text[], $4::bool[]) range (first, last, is_group), LATERAL (
        SELECT ctid AS place, id, kind, name, detail, keys, words FROM label
        WHERE source = $1 AND id BETWEEN first AND last AND (kind = 'group') = is_group OFFSET 0) own
), gone AS (
    -- Rows are named by their place, since Postgres would read all labels of the source to find their keys.
    DELETE FROM label WHERE ctid = ANY(ARRAY(SELECT place FROM stored WHERE (id, kind) NOT IN (SELECT id, kind FROM wanted)))
)
INSERT INTO label (source, id, kind, name, detail, keys, words)
SELECT $1, * FROM (TABLE wanted EXCEPT SELECT id, kind, name, detail, keys, words FROM stored) changed
ON CONFLICT (source, id, kind) DO UPDATE
SET (name, detail, keys, words) = (excluded.name, excluded.detail, excluded.keys, excluded.words)
