-- Every object on which a viewer may have more than a baseline has. The rules decide on each, and
-- an object may come more than once. Rows come as they are found.
--
-- - `$1`: all the viewer's principals. `$2`: those of them that the baseline lacks.
-- - `$3`: whether the viewer administers the site. `$4`: the collections that they review by a role.
-- - `$5`: the types of object, from the top down.
--
-- Administration and a workflow's policies give more to someone who is logged in, whomever they name.
-- A hold can narrow what everyone has been given to the viewer alone, so all that is on hold
-- comes too.
WITH RECURSIVE described AS NOT MATERIALIZED (
    SELECT id, type, parent FROM authz_object UNION ALL SELECT id, type, parent FROM authz_claim
), administered (id, may_hold) AS (
    SELECT object, true FROM authz_grant WHERE principal = ANY($1) AND action = 'ADMIN' AND NOT $3
    UNION SELECT inside.id, type <> 'core.bitstream' FROM administered, LATERAL (
        SELECT id, type FROM described WHERE type = ANY($5) AND parent = administered.id OFFSET 0) inside
    WHERE may_hold
)
SELECT id FROM unnest($5::text[]) kind, LATERAL (SELECT id FROM described WHERE type = kind OFFSET 0) every WHERE $3
UNION ALL SELECT unnest($4::uuid[])
UNION ALL SELECT id FROM administered
UNION ALL SELECT object FROM authz_grant WHERE principal = ANY($2) AND principal <> 'Anonymous'
UNION ALL SELECT part.id FROM authz_reader reader, LATERAL (
        SELECT id FROM authz_claim WHERE (dataset, audience) = (reader.dataset, reader.audience) OFFSET 0) part
    WHERE principal = ANY($2) AND principal <> 'Anonymous'
UNION ALL SELECT id FROM authz_object WHERE type = 'core.collection' AND EXISTS (
    SELECT FROM authz_grant WHERE object = id AND action LIKE 'WORKFLOW%' OFFSET 0)
UNION ALL SELECT subject::uuid FROM authz_hold WHERE kind = 'object'
UNION ALL SELECT part.id FROM (SELECT DISTINCT subject FROM authz_hold WHERE kind = 'dataset') held,
    LATERAL (SELECT id FROM authz_claim WHERE dataset = held.subject OFFSET 0) part
