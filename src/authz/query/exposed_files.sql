-- `public` is Anonymous and every group above it. A custom policy counts only once the item is
-- installed.
WITH RECURSIVE public (principal) AS (
    SELECT unnest(ARRAY['Anonymous', 'group:' || $2::uuid]) COLLATE "C"
    UNION SELECT 'group:' || member_of FROM authz_member JOIN public ON member = principal),
open AS NOT MATERIALIZED (
    SELECT object, custom FROM authz_grant
    WHERE action = 'READ' AND $1 BETWEEN first_day AND last_day
        AND principal = ANY(ARRAY(TABLE public))),
closed AS MATERIALIZED (
    SELECT id, state, state IN ('workspace', 'workflow') AS is_unfinished
    FROM authz_object item WHERE type = 'core.item' AND NOT EXISTS (
        SELECT FROM open WHERE object = item.id AND item.state <> 'withdrawn'
            AND NOT (custom AND item.state IN ('workspace', 'workflow'))))
SELECT file.id AS file, item.id AS item, item.state, bundle.original
FROM closed item
JOIN authz_object bundle ON (bundle.type, bundle.parent) = ('core.bundle', item.id)
JOIN authz_object file ON (file.type, file.parent) = ('core.bitstream', bundle.id)
WHERE EXISTS (SELECT FROM open WHERE object = file.id AND NOT (custom AND is_unfinished))
ORDER BY NOT bundle.original, item.id, file.id
