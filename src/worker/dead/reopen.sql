WITH opened AS (
    UPDATE dead_letter SET state = 'open'
    WHERE id = $1 AND state = 'discarded' AND NOT erased
    RETURNING id, routing_key, properties, body),
logged AS (
    INSERT INTO dead_letter_log (letter, actor, action, order_id) SELECT id, $2, 'reopened', $3
    FROM opened)
SELECT routing_key, properties, body || ARRAY(
    SELECT log.body FROM dead_letter_log log
    WHERE letter = $1 AND log.body IS NOT NULL) AS bodies
FROM opened
