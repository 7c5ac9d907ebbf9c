-- What a refused event may have revoked. While a row is here, its subject's grants count only as
-- far as the ceiling allows them too.
CREATE TABLE authz_hold (
    letter    text NOT NULL, -- the dead letter's digest; the letter itself is stored a moment later
    body      text NOT NULL, -- the SHA-256 of the message, since a corrected replay may fail too
    kind      text NOT NULL CHECK (kind IN ('dataset', 'object', 'group')),
    subject   text COLLATE "C" NOT NULL,
    event_id  text NOT NULL,
    version   bigint,          -- NULL: it could not be read
    through   bigint NOT NULL, -- a version above this one settles the doubt
    placed_at timestamptz NOT NULL DEFAULT now(),
    -- For a dataset: the keys that are still in doubt, and the strictest reading of their values.
    keys      text[] NOT NULL,
    reading   json,

    -- The rest follows from the above and from what is stored about the subject.
    ceiling     jsonb NOT NULL,
    file_levels jsonb, -- by UUID, the files whose level the refused event changes
    closes      boolean NOT NULL DEFAULT false, -- whether it takes anything away
    PRIMARY KEY (letter, body)
);
CREATE INDEX authz_hold_subject ON authz_hold (subject, kind);
