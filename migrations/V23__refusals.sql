-- What a refused event would have changed. It tells when good events have superseded its letter.
-- A letter without a row says nothing readable, and stays open until an operator deals with it.
CREATE TABLE refusal (
    letter     text NOT NULL, -- as in authz_hold
    body       text NOT NULL,
    kind       text NOT NULL, -- 'dataset', 'object', 'group' or 'forms'
    subject    text COLLATE "C" NOT NULL,
    version    bigint,           -- NULL: it could not be read
    through    bigint NOT NULL,  -- a version above this one supersedes it
    keys       text[] NOT NULL,  -- for a dataset, the keys that it names
    is_vague   boolean NOT NULL, -- it may have been meant for further keys
    is_unheld  boolean NOT NULL, -- it may take away something that no hold closes
    superseded boolean NOT NULL DEFAULT false,
    PRIMARY KEY (letter, body)
);
CREATE INDEX refusal_subject ON refusal (subject) WHERE NOT superseded;

ALTER TABLE dead_letter DROP CONSTRAINT dead_letter_state_check,
    ADD CHECK (state IN ('open', 'replayed', 'discarded', 'superseded'));

-- A corrected event of the same version now settles a hold, unless that version is taken.
UPDATE authz_hold hold SET through = version - 1
WHERE through = version
    AND NOT EXISTS (SELECT FROM dataset_event
        WHERE hold.kind = 'dataset' AND (dataset, version) = (subject, hold.version))
    AND NOT EXISTS (SELECT FROM authz_input
        WHERE (kind, id) = (hold.kind, CASE WHEN hold.kind <> 'dataset' THEN subject::uuid END)
            AND version >= hold.version);

-- A hold does not say which other keys its event had, so only a whole record supersedes it.
INSERT INTO refusal
SELECT letter, body, kind, subject, version, through,
    CASE kind WHEN 'dataset' THEN '{metadata,depositor,access,files}'::text[] ELSE '{}' END, true, true
FROM authz_hold;
