-- A cause without what differs between like failures: a key's name, a quotation, a number.
-- Postgres derives it, so letters that an older worker stores have one too.
ALTER TABLE dead_letter ADD pattern text NOT NULL GENERATED ALWAYS AS (CASE
    WHEN cause LIKE 'invalid data.metadata.%' THEN 'invalid data.metadata.*'
    WHEN class = 'invalid' AND reason LIKE '%: unknown key `%' THEN
        'an unknown key in ' || coalesce(substring(cause FROM '^invalid (data(?:\.[a-z]+(?:\[\])?)?)\.'), 'the event')
    ELSE regexp_replace(regexp_replace(cause, '`[^`]*`|"[^"]*"', '*', 'g'),
        '\m[0-9a-f-]*[0-9][0-9a-f-]*\M', '*', 'g')
END) STORED;
CREATE INDEX dead_letter_subject ON dead_letter USING hash (subject);

-- One action on many letters. It keeps each as the operator saw it, in three parallel lists.
CREATE TABLE dead_letter_batch (
    id            uuid PRIMARY KEY,
    action        text NOT NULL,
    state         text NOT NULL DEFAULT 'proposed',
    letters       bigint[] NOT NULL,
    states        text[] NOT NULL,
    failures      integer[] NOT NULL,
    total         integer NOT NULL,
    done          integer NOT NULL DEFAULT 0,
    changed       integer NOT NULL DEFAULT 0,
    actor         text,
    reason        text,
    reset_version boolean NOT NULL DEFAULT false,
    error         text,
    runner        uuid, -- a new start takes it over from any earlier one
    proposed_at   timestamptz NOT NULL DEFAULT now(),
    seen_at       timestamptz NOT NULL DEFAULT now()
);
ALTER TABLE dead_letter_batch ALTER letters SET STORAGE EXTERNAL;

-- The messages that this process has had in hand for longest.
ALTER TABLE worker ADD running jsonb NOT NULL DEFAULT '[]';

-- Messages in the delay queues, which the broker only counts. This is for operators to look at.
CREATE UNLOGGED TABLE delayed_message (
    key    text PRIMARY KEY,
    since  timestamptz NOT NULL,
    due_at timestamptz NOT NULL,
    about  jsonb NOT NULL
);
CREATE INDEX delayed_message_due ON delayed_message (due_at);
