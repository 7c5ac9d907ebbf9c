-- Gives each candidate a class. The rules let a viewer download all files of a class or none, since
-- it has all that they read about a file, its bundle and its item. A file has no class if any of
-- the three is on hold, or is not described by exactly one object or claim.
--
-- - `$1`: what is asked about. `$2`: how many candidates each gives at most.
-- - `$3`: the viewer's principals.
-- - `$4`: whether they administer anything, so that what lies above a file counts.
--
-- `|| ''` keeps Postgres from searching an index once for each principal.
WITH described AS NOT MATERIALIZED (
    SELECT id, type, parent, state, NULL COLLATE "C" AS dataset, NULL AS audience FROM authz_object
    UNION ALL SELECT id, type, parent, 'archived', dataset, audience FROM authz_claim
)
SELECT position, candidate.id, (
    SELECT CASE WHEN count(*) = 1 THEN min(class COLLATE "C") END FROM (
        SELECT CASE WHEN (file.type, bundle.type, item.type) = ('core.bitstream', 'core.bundle', 'core.item')
            AND (file.dataset, file.dataset) IS NOT DISTINCT FROM (bundle.dataset, item.dataset)
            AND (file.dataset IS NOT NULL OR NOT EXISTS (SELECT FROM authz_released WHERE id = file.id OFFSET 0))
            AND (NOT EXISTS (SELECT FROM authz_hold) OR NOT EXISTS (SELECT FROM authz_hold
                WHERE subject = ANY(ARRAY[file.dataset, file.id::text, bundle.id::text, item.id::text])))
        THEN concat_ws(' ', file.state, bundle.state, item.state, CASE WHEN file.dataset IS NULL
            THEN concat('published', CASE WHEN $4 THEN item.id END, ARRAY(
                SELECT (principal, action, first_day, start, last_day, custom) FROM authz_grant
                WHERE object = file.id AND principal || '' = ANY($3)))
            ELSE concat('claimed', CASE WHEN $4 THEN item.parent END, ARRAY(
                SELECT (principal, first_day, start, depositor) FROM authz_reader
                WHERE (dataset, audience) = (file.dataset, file.audience) AND principal || '' = ANY($3)))
        END) END AS class
        FROM described file
        LEFT JOIN LATERAL (SELECT * FROM described WHERE id = file.parent OFFSET 0) bundle ON true
        LEFT JOIN LATERAL (SELECT * FROM described WHERE id = bundle.parent OFFSET 0) item ON true
        WHERE file.id = candidate.id) ways) AS class
FROM unnest($1::{type}[]) WITH ORDINALITY asked (id, position),
    LATERAL ({candidates} LIMIT $2) candidate
