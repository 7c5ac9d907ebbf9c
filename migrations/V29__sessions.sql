-- The console's sessions that have been signed out, until they would have ended anyway.
CREATE TABLE ended_session (
    id      text PRIMARY KEY,
    expires timestamptz NOT NULL
);
