-- Objects of type $1 that the principals $2 hold an action $3 on, on day $4, or that stand below
-- one that they administer. Only the types $5 lie on the way down. Rows come as they are found.
WITH RECURSIVE below (id, administered) AS (
    SELECT object, action = 'ADMIN' FROM authz_grant
    WHERE principal = ANY($2) AND action IN ('ADMIN', 'ADD', 'WRITE') AND action = ANY($3)
        AND $4 BETWEEN first_day AND last_day
    UNION SELECT child.id, true FROM below, LATERAL (
        SELECT id FROM authz_object WHERE type = ANY($5) AND parent = below.id
        UNION ALL SELECT id FROM authz_claim
        WHERE type = ANY($5) AND parent = below.id OFFSET 0) child
    WHERE administered
)
SELECT id FROM below WHERE EXISTS (SELECT FROM authz_object
    WHERE id = below.id AND type = $1 OFFSET 0)
                        OR EXISTS (SELECT FROM authz_claim
                            WHERE id = below.id AND type = $1 OFFSET 0)
