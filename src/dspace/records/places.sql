-- The handles of each item's owning collection and of the communities above that, the farthest first.
WITH RECURSIVE above (item, id, distance) AS (
    SELECT i.uuid, i.owning_collection, 1 FROM item i WHERE i.uuid = ANY($1)
    UNION SELECT item, link.parent, distance + 1 FROM above JOIN (
        SELECT l.collection_id AS child, l.community_id AS parent FROM community2collection l
        UNION ALL SELECT l.child_comm_id, l.parent_comm_id FROM community2community l) link ON child = id
    WHERE distance < 100)
SELECT item, h.handle::text FROM above JOIN handle h ON h.resource_id = above.id
WHERE h.handle IS NOT NULL ORDER BY distance DESC, h.handle DESC
