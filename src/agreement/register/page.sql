WITH near AS MATERIALIZED (
    SELECT * FROM (
        SELECT {stored} FROM {table} WHERE dataset >= $1 ORDER BY {order}
        LIMIT {NEARBY}) next
    WHERE {matches} ORDER BY {order} LIMIT {limit})
SELECT * FROM near WHERE (SELECT count(*) FROM near) = {limit}
UNION ALL
SELECT * FROM (
    SELECT {stored} FROM (
        SELECT * FROM (SELECT {order} FROM {table} WHERE {matches} OFFSET 0) every
        ORDER BY {order} LIMIT {limit}) first JOIN {table} USING ({order})) far
WHERE (SELECT count(*) FROM near) < {limit}
