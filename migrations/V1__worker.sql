-- One row for each running process. Unlogged: it is rewritten twice a second and worthless after a crash.
CREATE UNLOGGED TABLE worker (
    id      uuid PRIMARY KEY,
    beats   bigint NOT NULL DEFAULT 0,
    taken   bigint NOT NULL,
    in_hand bigint NOT NULL,
    seen_at timestamptz NOT NULL DEFAULT now()
);

-- A redelivered message that a process began on and has not been seen to survive.
CREATE TABLE crash_mark (
    digest    bytea NOT NULL,
    worker    uuid NOT NULL,
    marked_at timestamptz NOT NULL DEFAULT now(),
    PRIMARY KEY (digest, worker)
);

CREATE TABLE dead_letter (
    id              bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    digest          text NOT NULL UNIQUE,
    state           text NOT NULL DEFAULT 'open' CHECK (state IN ('open', 'replayed', 'discarded')),
    job             text NOT NULL,
    routing_key     text NOT NULL,
    event_type      text NOT NULL,
    event_id        text NOT NULL,
    subject         text,
    class           text NOT NULL,
    cause           text NOT NULL,
    reason          text NOT NULL,
    attempts        integer NOT NULL,
    failures        integer NOT NULL DEFAULT 1,
    failure_id      text,
    first_failed_at timestamptz NOT NULL,
    failed_at       timestamptz NOT NULL,
    body            bytea NOT NULL,
    edited_body     bytea,
    properties      bytea NOT NULL -- AMQP 0-9-1 basic properties, in wire form
);
CREATE INDEX dead_letter_open ON dead_letter (job, class) WHERE state = 'open';

CREATE TABLE dead_letter_log (
    id     bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    letter bigint NOT NULL REFERENCES dead_letter ON DELETE CASCADE,
    at     timestamptz NOT NULL DEFAULT now(),
    actor  text NOT NULL,
    action text NOT NULL,
    note   text,
    body   bytea
);
CREATE INDEX dead_letter_log_letter ON dead_letter_log (letter);
