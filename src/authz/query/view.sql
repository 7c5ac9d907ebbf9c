-- `viewer` walks up from the viewer to all their groups. `reached` walks up from the objects,
-- through published objects and claims alike, with one scan for each level. One row of the result has
-- the lists, and each other row one of `reached`. `viewer` takes no notice of holds; the list `holds`
-- says what they take away.
--
-- - `$1`, `$2`: the viewer's identities and special groups.
-- - `$3`: the objects.
-- - `$4`: whether to read everyone's grants and readers, and not only the viewer's.
-- - `$5`: whether holds count.
-- - `$6`: whether only reading is asked about. Above `$3`, only ADMIN can then matter. So the walk
--   ends at items for a viewer who administers nothing, and for one who administers few objects,
--   only their grants are read.
--
-- Postgres sets up every part of a plan for each run, and that takes longer than the look-ups. So
-- each table is scanned once for an array of keys, and `ARRAY` stands in place of aggregates and of
-- `IN`, which are dear to set up. `UNION` ends both walks at a cycle. `OFFSET 0` keeps the planner
-- from turning an index look-up for each row into a join, and from working an array out twice.
-- `below` is there because a subquery may not name `reached` itself.
WITH RECURSIVE viewer (principal, via) AS (
    SELECT unnest($1::text[]) COLLATE "C", NULL COLLATE "C"
    UNION ALL SELECT 'group:' || special, NULL FROM unnest($2::uuid[]) special
        WHERE NOT EXISTS (SELECT FROM authz_group WHERE id = special AND is_deleted OFFSET 0)
    UNION SELECT 'group:' || member_of, principal FROM viewer,
        LATERAL (SELECT member_of FROM authz_member WHERE member = principal OFFSET 0) up
), own AS MATERIALIZED (
    SELECT principals, ARRAY(
        SELECT object FROM authz_grant WHERE $6 AND principal = ANY(principals) AND action = 'ADMIN' LIMIT 100
    ) AS administered
    FROM (SELECT ARRAY(SELECT principal FROM viewer) OFFSET 0) viewer (principals)
), described (id, type, parent, mapped_to, original, state, submitter, dataset, level)
AS NOT MATERIALIZED (
    SELECT id, type, parent, mapped_to, original, state, submitter, NULL COLLATE "C", NULL
    FROM authz_object
    UNION ALL
    SELECT id, type, parent, '{}', type = 'core.bundle', 'archived', NULL, dataset, audience
    FROM authz_claim
), reached AS (
    SELECT * FROM described WHERE id = ANY($3)
    UNION (
        WITH below AS (TABLE reached)
        SELECT * FROM described WHERE id = ANY(ARRAY(
            SELECT unnest(mapped_to || parent) FROM below
            WHERE type IN ('core.bitstream', 'core.bundle') OR (SELECT NOT $6 OR administered <> '{}' FROM own))))
), former AS (
    SELECT id, datasets FROM authz_released WHERE id = ANY(CASE WHEN $6 THEN $3 ELSE ARRAY(SELECT id FROM reached) END)
)
SELECT * FROM reached FULL JOIN (
    SELECT $6 AND administered = '{}' AS is_shallow,
        to_json(ARRAY(SELECT viewer FROM viewer)) AS memberships,
        to_json(ARRAY(
            SELECT given FROM authz_grant given
            WHERE object = ANY(CASE WHEN $6 AND cardinality(administered) < 100
                    THEN $3 || ARRAY(SELECT id FROM reached WHERE id = ANY(administered)) ELSE ids END)
                AND ($4 OR principal = ANY(principals)))) AS grants,
        to_json(ARRAY(
            SELECT reader FROM authz_reader reader
            WHERE dataset = ANY(claimed) AND audience = ANY(ARRAY(SELECT level FROM reached WHERE level IS NOT NULL))
                AND ($4 OR principal = ANY(principals)))) AS readers,
        to_json(ARRAY(SELECT former FROM former)) AS former,
        to_json(ARRAY(
            SELECT json_build_array(dataset, items) FROM authz_history
            WHERE dataset = ANY(claimed || ARRAY(SELECT unnest(datasets) FROM former)))) AS items,
        -- A hold's lists of people and files can be large, so only what bears on this question is
        -- returned. `|| '{}'` makes Postgres unpack the files once, and not once for each of them.
        to_json(ARRAY(
            SELECT json_build_object(kind, json_build_array(
                subject, event_id, ceiling - 'people', coalesce(ceiling -> 'people' ?| principals, true),
                ARRAY(SELECT json_build_array(id, files -> id::text) FROM reached WHERE files ? id::text)))
            FROM (SELECT subject, kind, event_id, ceiling, file_levels || '{}' AS files FROM authz_hold
                  WHERE $5 AND subject = ANY(ids::text[] || claimed || ARRAY(SELECT substr(principal, 7) FROM viewer))
                  OFFSET 0) hold)) AS holds
    FROM own, (SELECT ARRAY(SELECT id FROM reached) AS ids,
        ARRAY(SELECT dataset FROM reached WHERE dataset IS NOT NULL) AS claimed OFFSET 0) found
OFFSET 0) lists ON false
