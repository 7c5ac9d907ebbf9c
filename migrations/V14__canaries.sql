-- The last test message that was sent through each watched job's queue.
CREATE TABLE canary (
    job        text PRIMARY KEY,
    token      uuid,                               -- NULL once it has arrived
    sent_at    timestamptz NOT NULL DEFAULT now(), -- when it was first sent
    due_at     timestamptz NOT NULL,               -- when to send the next, or this one again
    through_at timestamptz NOT NULL DEFAULT now()  -- when the last one that arrived was sent
);

-- The jobs that a process is subscribed to. NULL for a worker of an older release.
ALTER TABLE worker ADD consuming text[];
