-- Who may download which file, worked out from DSpace's own tables as its AuthorizeService does.
-- Each row is a user (empty for the anonymous one), a space, and a file.
WITH RECURSIVE
person (id) AS (SELECT uuid FROM eperson UNION ALL SELECT NULL),
member (person, grp) AS (
    SELECT id, g.uuid FROM person, epersongroup g WHERE g.name = 'Anonymous'
    UNION SELECT eperson_id, eperson_group_id FROM epersongroup2eperson
    UNION SELECT person, parent_id FROM member JOIN group2group ON child_id = grp),
major (n) AS (SELECT max(split_part(version, '.', 1)::int) FROM schema_version WHERE success),
held (person, object, action, is_custom) AS (
    SELECT person.id, dspace_object, action_id, rptype IS NOT DISTINCT FROM 'TYPE_CUSTOM'
    FROM resourcepolicy p, person, major
    WHERE (p.eperson_id = person.id
            OR EXISTS (SELECT FROM member WHERE person IS NOT DISTINCT FROM person.id AND grp = epersongroup_id))
        AND coalesce(start_date <= current_date, true)
        AND coalesce(end_date > current_date OR (end_date = current_date AND n >= 9), true)),
unfinished (item, collection) AS (
    SELECT item_id, collection_id FROM workspaceitem UNION SELECT item_id, collection_id FROM cwf_workflowitem),
parent (child, parent) AS (
    SELECT f.bitstream_id, b.item_id FROM bundle2bitstream f JOIN item2bundle b ON b.bundle_id = f.bundle_id
    UNION SELECT logo_bitstream_id, uuid FROM community
    UNION SELECT logo_bitstream_id, uuid FROM collection
    UNION SELECT uuid, owning_collection FROM item
    UNION TABLE unfinished
    UNION SELECT template_item_id, uuid FROM collection
    UNION SELECT collection_id, community_id FROM community2collection
    UNION SELECT child_comm_id, parent_comm_id FROM community2community),
file (id) AS (SELECT uuid FROM bitstream WHERE deleted IS NOT TRUE),
above (file, object) AS (
    SELECT id, id FROM file UNION SELECT file, parent FROM above JOIN parent ON child = object)
SELECT concat(person, ' ', id) FROM (
    SELECT person, id FROM file JOIN held ON object = id AND action = 0
    WHERE NOT is_custom OR EXISTS (
        SELECT FROM parent WHERE child = id AND parent IS NOT NULL AND parent NOT IN (SELECT item FROM unfinished))
    UNION SELECT person, file FROM above JOIN held USING (object) WHERE action = 11 AND person IS NOT NULL
    UNION SELECT person, id FROM file, member JOIN epersongroup g ON g.uuid = grp
    WHERE g.name = 'Administrator' AND person IS NOT NULL) granted
