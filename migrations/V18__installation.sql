-- The one row that tells this installation from any other. Its queues and its register bear the id.
CREATE TABLE installation (
    id           uuid NOT NULL DEFAULT gen_random_uuid(),
    has_register boolean NOT NULL DEFAULT false -- whether a register has been marked with the id
);
INSERT INTO installation DEFAULT VALUES;
