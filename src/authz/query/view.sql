-- `viewer` walks up from the viewer to all their groups. `reached` walks up from the objects,
-- through published objects and claims alike. One row of the result has the lists, and each other
-- row one of `reached`.
--
-- - `$1`, `$2`: the viewer's identities and special groups.
-- - `$3`: the objects.
-- - `$4`: whether to read everyone's grants and readers, and not only the viewer's.
-- - `$5`: whether holds count.
-- - `$6`: whether only reading is asked about. For a viewer who administers nothing, the walk then
--   ends at items, and only the grants on `$3` are read.
--
-- A hold's list of files can be large, and `|| '{}'` makes Postgres unpack it once instead of once
-- for each file.
-- `UNION` ends both walks at a cycle. `OFFSET 0` keeps the planner from turning an index look-up
-- for each row into a join.
WITH RECURSIVE hold AS NOT MATERIALIZED (
    SELECT subject, kind, event_id, ceiling, file_levels FROM authz_hold WHERE $5
), viewer (principal, via) AS (
    SELECT unnest($1::text[]) COLLATE "C", NULL COLLATE "C"
    UNION SELECT 'group:' || special, NULL FROM unnest($2::uuid[]) special
        WHERE NOT EXISTS (SELECT FROM authz_group WHERE id = special AND is_deleted OFFSET 0)
        AND NOT EXISTS (SELECT FROM hold WHERE (subject, kind) = (special::text, 'group')
                            AND ceiling -> 'is_deletion' = 'true' OFFSET 0)
    UNION SELECT 'group:' || member_of, principal FROM viewer,
        LATERAL (SELECT member_of FROM authz_member WHERE member = principal OFFSET 0) up
        WHERE NOT EXISTS (SELECT FROM hold WHERE {drops_member} OFFSET 0)
), extent (is_shallow) AS MATERIALIZED (
    SELECT $6 AND NOT EXISTS (SELECT FROM viewer, LATERAL (
        SELECT FROM authz_grant
        WHERE principal = viewer.principal AND action = 'ADMIN' LIMIT 1) held)
), described (id, type, parent, mapped_to, original, state, submitter, dataset, level)
AS NOT MATERIALIZED (
    SELECT id, type, parent, mapped_to, original, state, submitter, NULL COLLATE "C", NULL
    FROM authz_object
    UNION ALL
    SELECT id, type, parent, '{}', type = 'core.bundle', 'archived', NULL, dataset, audience
    FROM authz_claim
), reached AS (
    SELECT * FROM described WHERE id = ANY($3)
    UNION SELECT up.* FROM reached, LATERAL (
        SELECT * FROM described WHERE id = ANY(reached.mapped_to || reached.parent) OFFSET 0) up
        WHERE reached.type IN ('core.bitstream', 'core.bundle') OR NOT (TABLE extent)
), claimed AS (
    SELECT DISTINCT dataset, level FROM reached WHERE dataset IS NOT NULL
), former AS (
    SELECT id, datasets FROM authz_released
    WHERE id = ANY(ARRAY(SELECT id FROM reached))
)
SELECT * FROM reached FULL JOIN (SELECT
    (TABLE extent) AS is_shallow,
    (SELECT json_agg(viewer) FROM viewer) AS memberships,
    (SELECT json_agg(given) FROM authz_grant given
     WHERE object = ANY(CASE WHEN (TABLE extent) THEN $3 ELSE ARRAY(SELECT id FROM reached) END)
        AND ($4 OR principal IN (SELECT principal FROM viewer))) AS grants,
    (
        SELECT json_agg(reader) FROM claimed, LATERAL (
            SELECT dataset, audience, principal, first_day, start, depositor FROM authz_reader
            WHERE (dataset, audience) = (claimed.dataset, claimed.level) OFFSET 0) reader
        WHERE $4 OR principal IN (SELECT principal FROM viewer)) AS readers,
    (SELECT json_agg(former) FROM former) AS former,
    (
        SELECT json_agg(json_build_array(dataset, items)) FROM authz_history
        WHERE dataset = ANY(ARRAY(SELECT dataset FROM claimed
                                  UNION SELECT unnest(datasets) FROM former))) AS items,
    (
        SELECT json_agg(json_build_array(subject, event_id, ceiling)) FROM hold
        WHERE kind = 'object'
            AND subject = ANY(ARRAY(SELECT id::text FROM reached))) AS object_holds,
    (
        SELECT json_agg(json_build_array(subject, event_id, ceiling, (
            SELECT json_object_agg(id, files -> id::text) FROM reached
            WHERE dataset = subject AND files ? id::text)))
        FROM (SELECT subject, event_id, ceiling, file_levels || '{}' AS files FROM hold
              WHERE kind = 'dataset' AND subject = ANY(ARRAY(SELECT dataset FROM claimed))
              OFFSET 0) unpacked) AS dataset_holds
OFFSET 0) lists ON false
