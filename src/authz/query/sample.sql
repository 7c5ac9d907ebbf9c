-- Each object comes with someone whom its own or its parent's policies name, if there is anyone.
-- A person picked from the whole site would nearly always have the anonymous user's rights.
WITH picked AS MATERIALIZED (
    SELECT * FROM (
        SELECT *, row_number() OVER (PARTITION BY type ORDER BY random()) AS turn FROM (
            SELECT type, id::text, ARRAY[id, parent] AS near FROM authz_object WHERE type IS NOT NULL
            UNION ALL SELECT 'versioning.version', version_id::text, ARRAY[id, parent]
            FROM authz_object WHERE version_id IS NOT NULL
            UNION ALL SELECT 'eperson.group', id::text, ARRAY[(data ->> 'parent')::uuid]
            FROM authz_input WHERE kind = 'group' AND data IS NOT NULL) every) numbered
    ORDER BY turn LIMIT $1)
SELECT type, id, (
    SELECT substr(person, 9)::uuid FROM authz_grant LEFT JOIN LATERAL (
        SELECT member FROM authz_member WHERE member LIKE 'eperson:%' AND member_of =
            CASE WHEN principal LIKE 'group:%' THEN substr(principal, 7)::uuid END LIMIT 100
    ) members ON true, coalesce(member, principal) person
    WHERE object = ANY(near) AND person LIKE 'eperson:%' ORDER BY random() LIMIT 1) AS eperson
FROM picked
