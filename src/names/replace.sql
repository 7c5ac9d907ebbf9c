-- Replaces the labels of the source $1 in the ranges of ids from $2 to $3 by those in $5. An object
-- and a group may have the same UUID, so $4 tells for each range which of the two it is about.
WITH wanted AS MATERIALIZED (
    SELECT DISTINCT ON (id, kind) id, kind, name, detail, keys, words FROM json_populate_recordset(NULL::label, $5)
), stored AS MATERIALIZED (
    SELECT own.* FROM unnest($2::text[], $3::text[], $4::bool[]) range (first, last, is_group), LATERAL (
        SELECT id, kind, name, detail, keys, words FROM label
        WHERE source = $1 AND id BETWEEN first AND last AND (kind = 'group') = is_group OFFSET 0) own
), gone AS (
    DELETE FROM label USING (SELECT id, kind FROM stored EXCEPT SELECT id, kind FROM wanted) lost
    WHERE label.source = $1 AND label.id = ANY(ARRAY(SELECT id FROM stored)) AND (label.id, label.kind) = (lost.id, lost.kind)
)
INSERT INTO label (source, id, kind, name, detail, keys, words)
SELECT $1, * FROM (TABLE wanted EXCEPT TABLE stored) changed
ON CONFLICT (source, id, kind) DO UPDATE
SET (name, detail, keys, words) = (excluded.name, excluded.detail, excluded.keys, excluded.words)
