-- Whether the version was made in the bulk lane, which its announcement says.
ALTER TABLE agreement ADD bulk boolean NOT NULL DEFAULT false;
