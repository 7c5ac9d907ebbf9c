-- Every row that was ever in force about the things in a `Scope`, whose fields are the parameters.
-- `subject` is what the event that caused a row was about.
WITH claim AS (
    SELECT * FROM authz_claim_ever WHERE id = ANY($1)
), released AS (
    SELECT * FROM authz_released_ever WHERE id = ANY($1)
), concerned (id) AS (
    SELECT dataset FROM claim UNION SELECT unnest(datasets) FROM released UNION SELECT unnest($3::text[])
)
SELECT id::text COLLATE "C" AS subject, since, until, json_build_object('object', found) AS fact
FROM authz_object_ever found WHERE id = ANY($1)

UNION ALL SELECT object::text, since, until, json_build_object('grant', found) FROM (
    SELECT * FROM authz_grant_ever WHERE object = ANY($2)
    UNION ALL SELECT * FROM authz_grant_ever WHERE principal = ANY($7) AND principal <> 'Anonymous') found

UNION ALL SELECT dataset, since, until, json_build_object('claim', found) FROM (
    SELECT * FROM claim WHERE dataset <> ALL($3)
    UNION ALL SELECT * FROM authz_claim_ever WHERE dataset = ANY($3)) found

-- The readers of one part are those of its level, for as long as it had that level.
UNION ALL SELECT dataset, since, until, json_build_object('reader', found) FROM (
    SELECT reader.dataset, reader.audience, principal, first_day, start, depositor,
        greatest(claim.since, reader.since) AS since, least(claim.until, reader.until) AS until, claim.id AS part
    FROM claim, LATERAL (SELECT * FROM authz_reader_ever WHERE (dataset, audience) = (claim.dataset, claim.audience)
                         OFFSET 0) reader
    WHERE claim.id = ANY($2) AND claim.dataset <> ALL($3)
    UNION ALL SELECT *, NULL FROM authz_reader_ever WHERE dataset = ANY($3)
    UNION ALL SELECT *, NULL FROM authz_reader_ever WHERE principal = ANY($7) AND principal <> 'Anonymous') found
WHERE coalesce(since < until, true)

UNION ALL SELECT coalesce(datasets[cardinality(datasets)], id::text), since, until, json_build_object('released', released) FROM released

UNION ALL SELECT dataset, since, until, '"items"'::json
FROM authz_history_ever WHERE dataset = ANY(ARRAY(TABLE concerned))

UNION ALL SELECT member_of::text, since, until, json_build_object('member', found) FROM (
    SELECT * FROM authz_member_ever WHERE member = ANY($4)
    UNION ALL SELECT * FROM authz_member_ever WHERE member_of = ANY($6)) found

UNION ALL SELECT id::text, since, until, json_build_object('group', found)
FROM authz_group_ever found WHERE id = ANY($5)

UNION ALL SELECT held.subject, since, until,
    json_build_object('hold', json_build_object('kind', held.kind, 'subject', held.subject, 'event', event_id))
FROM (SELECT 'object', unnest($1)::text UNION SELECT 'group', unnest($5)::text UNION SELECT 'dataset', id FROM concerned)
    held (kind, subject), LATERAL (
        SELECT event_id, since, until FROM authz_hold_ever WHERE (subject, kind) = (held.subject, held.kind) OFFSET 0) found
