-- A reason may quote the payload, and so may a cause that names one of its keys.
WITH emptied AS (
    UPDATE dead_letter SET erased = true, body = '', edited_body = NULL, draft = NULL, properties = '',
        cause = 'erased', reason = 'its payload has been erased',
        state = CASE state WHEN 'open' THEN 'discarded' ELSE state END
    WHERE id = ANY($1) AND first_failed_at <= coalesce($3, first_failed_at)
    RETURNING id, digest),
notes AS (
    UPDATE dead_letter_log SET body = NULL, note = NULL
    WHERE letter IN (SELECT id FROM emptied)),
batches AS (
    DELETE FROM dead_letter_batch
    WHERE reason <> '' AND letters && ARRAY(SELECT id FROM emptied)),
logged AS (
    INSERT INTO dead_letter_log (letter, actor, action) SELECT id, $2, 'erased'
    FROM emptied)
SELECT digest FROM emptied
