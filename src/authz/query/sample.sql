-- Each object comes with the people on whom the settings have an effect: one whom its own or its
-- parent's policies name, an administrator of each object above it, its submitter, and one from the
-- whole site, who nearly always has no rights of their own.
WITH RECURSIVE picked AS MATERIALIZED (
    SELECT * FROM (
        SELECT *, row_number() OVER (PARTITION BY type ORDER BY random()) AS turn FROM (
            SELECT type, id::text, id AS object, parent, submitter FROM authz_object WHERE type IS NOT NULL
            UNION ALL SELECT 'versioning.version', version_id::text, id, parent, submitter
            FROM authz_object WHERE version_id IS NOT NULL
            UNION ALL SELECT 'eperson.group', id::text, (data ->> 'parent')::uuid, NULL, NULL
            FROM authz_input WHERE kind = 'group' AND data IS NOT NULL) every) numbered
    ORDER BY turn LIMIT $1),
above (object, id) AS (
    SELECT object, object FROM picked
    UNION SELECT object, parent FROM above JOIN authz_object USING (id) WHERE parent IS NOT NULL),
named AS NOT MATERIALIZED (
    SELECT object, action, substr(person, 9)::uuid AS person FROM authz_grant LEFT JOIN LATERAL (
        SELECT member FROM authz_member WHERE member LIKE 'eperson:%' AND member_of =
            CASE WHEN principal LIKE 'group:%' THEN substr(principal, 7)::uuid END LIMIT 100
    ) members ON true, coalesce(member, principal) person WHERE person LIKE 'eperson:%'),
anyone AS MATERIALIZED (
    SELECT submitter AS person FROM picked WHERE submitter IS NOT NULL
    UNION (SELECT substr(member, 9)::uuid FROM authz_member WHERE member LIKE 'eperson:%' LIMIT 100))
SELECT type, id, ARRAY(
    SELECT DISTINCT person FROM (
        (SELECT person FROM named WHERE named.object IN (picked.object, parent) ORDER BY random() LIMIT 1)
        UNION ALL SELECT (
            SELECT person FROM named WHERE (named.object, action) = (above.id, 'ADMIN') ORDER BY random() LIMIT 1)
        FROM above WHERE above.object = picked.object
        UNION ALL SELECT submitter
        UNION ALL (SELECT person FROM anyone ORDER BY md5(person || picked.id) LIMIT 1)) all_of_them
    WHERE person IS NOT NULL) AS people
FROM picked
