-- When the hold began to take something away. A discard that was asked for earlier leaves it alone.
ALTER TABLE authz_hold ADD closes_since timestamptz;
-- A trigger sets it, so that it is right after a worker of an older release too.
CREATE FUNCTION note_closing() RETURNS trigger LANGUAGE plpgsql
    AS 'BEGIN NEW.closes_since = clock_timestamp(); RETURN NEW; END';
CREATE TRIGGER note_closing BEFORE UPDATE ON authz_hold FOR EACH ROW
    WHEN (NEW.closes AND NOT OLD.closes) EXECUTE FUNCTION note_closing();

-- The operator's order that an action was a part of: a batch, or one command.
ALTER TABLE dead_letter_log ADD order_id uuid;
CREATE INDEX dead_letter_log_order ON dead_letter_log (order_id) WHERE order_id IS NOT NULL;

ALTER TABLE dead_letter
    ADD discard    uuid,                           -- the order that last discarded it
    ADD was_held   boolean NOT NULL DEFAULT false, -- that ended a hold
    ADD draft      text,                           -- a correction that has not been sent
    ADD drafted_by text;
UPDATE dead_letter SET discard = (
    SELECT md5(concat(at, actor))::uuid FROM dead_letter_log
    WHERE letter = dead_letter.id AND action = 'discarded' ORDER BY id DESC LIMIT 1)
WHERE state = 'discarded';
