-- Every message about access that this process took before this time is finished. NULL if it has
-- none and takes none.
ALTER TABLE worker ADD current_at timestamptz;

-- Messages about access that have left the head of their queue unfinished, for a delay or another
-- job. Later messages pass them, so no canary tells of them.
CREATE TABLE waiting_message (
    digest  text PRIMARY KEY,
    job     text NOT NULL,
    subject text,
    since   timestamptz NOT NULL,
    due_at  timestamptz NOT NULL
);

-- The oldest of both, in a table that a standby has too. NULL until a worker has worked it out.
CREATE TABLE settled (at timestamptz);
INSERT INTO settled VALUES (NULL);

-- Datasets whose record has changed since the render job last looked at it.
CREATE TABLE agreement_due (
    dataset text COLLATE "C" PRIMARY KEY,
    change  uuid NOT NULL,
    sent_at timestamptz NOT NULL DEFAULT now()
);
