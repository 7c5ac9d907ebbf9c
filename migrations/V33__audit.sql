-- What a followed item or file says about rights, embargoes and acceptance.
CREATE TABLE dspace_statement (
    id    uuid PRIMARY KEY,
    terms jsonb NOT NULL
);

-- What has changed since the audit last looked. It has no key, so that no writer ever waits for it.
CREATE TABLE audit_change (
    kind     text NOT NULL, -- 'object', 'group' or 'dataset'
    subject  text NOT NULL,
    noted_at timestamptz NOT NULL DEFAULT now()
);

-- When each item has to be looked at next: after a change, or when one of its dates comes.
CREATE TABLE audit_due (
    item         uuid PRIMARY KEY,
    at           timestamptz NOT NULL,
    is_postponed boolean NOT NULL DEFAULT false -- the last look failed, wholly or in part
);
CREATE INDEX audit_due_postponed ON audit_due (item) WHERE is_postponed;
CREATE INDEX audit_due_in_order ON audit_due (at);

-- What the last looks went by. Always one row.
CREATE TABLE audit_state (
    only_row      boolean PRIMARY KEY DEFAULT true CHECK (only_row),
    settings      text, -- a digest
    empty_groups  uuid[] NOT NULL DEFAULT '{}',
    public_groups uuid[] NOT NULL DEFAULT '{}'
);
INSERT INTO audit_state DEFAULT VALUES;

CREATE TABLE audit_finding (
    id             text COLLATE "C" PRIMARY KEY,
    rule           text NOT NULL,
    item           uuid NOT NULL,
    dataset        text COLLATE "C",
    finding        jsonb NOT NULL,
    extent         bigint[] NOT NULL, -- how bad it is, or was when it was accepted
    state          text NOT NULL CHECK (state IN ('open', 'accepted', 'resolved')),
    opened_at      timestamptz NOT NULL DEFAULT now(),
    resolved_at    timestamptz,
    accepted_at    timestamptz,
    accepted_by    text,
    reason         text
);
CREATE INDEX audit_finding_item ON audit_finding (item);
CREATE INDEX audit_finding_dataset ON audit_finding (dataset) WHERE dataset IS NOT NULL;
CREATE INDEX audit_finding_counted ON audit_finding (state, rule);

-- Each embargo, with the last notice that was given of its end.
CREATE TABLE audit_ending (
    item       uuid NOT NULL,
    day        date NOT NULL,
    days_ahead integer, -- NULL: none yet
    PRIMARY KEY (item, day)
);

-- Notices that have yet to be published.
CREATE TABLE audit_notice (
    number  bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    dataset text COLLATE "C",
    event   jsonb NOT NULL
);

-- Triggers note the changes, so that no writer can forget to, nor one of an earlier release.
CREATE FUNCTION note_inputs() RETURNS trigger LANGUAGE plpgsql AS
    'BEGIN INSERT INTO audit_change SELECT kind, id FROM changed; RETURN NULL; END';
CREATE TRIGGER audit_added AFTER INSERT ON authz_input REFERENCING NEW TABLE AS changed EXECUTE FUNCTION note_inputs();
CREATE TRIGGER audit_changed AFTER UPDATE ON authz_input REFERENCING NEW TABLE AS changed EXECUTE FUNCTION note_inputs();

CREATE FUNCTION note_objects() RETURNS trigger LANGUAGE plpgsql AS
    $$BEGIN INSERT INTO audit_change SELECT 'object', id FROM changed; RETURN NULL; END$$;
CREATE TRIGGER audit_added AFTER INSERT ON dspace_statement REFERENCING NEW TABLE AS changed EXECUTE FUNCTION note_objects();

-- The arguments are the kind of subject, and the column with the subject.
CREATE FUNCTION note_row() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
    changed jsonb := to_jsonb(CASE TG_OP WHEN 'DELETE' THEN OLD ELSE NEW END);
BEGIN
    INSERT INTO audit_change SELECT TG_ARGV[0], changed ->> TG_ARGV[1];
    RETURN NULL;
END $$;
CREATE TRIGGER audit_changed AFTER UPDATE OR DELETE ON dspace_statement
    FOR EACH ROW EXECUTE FUNCTION note_row('object', 'id');
CREATE TRIGGER audit_renamed AFTER UPDATE ON label
    FOR EACH ROW WHEN (NEW.source = 'dspace' AND NEW.kind <> 'person') EXECUTE FUNCTION note_row('object', 'id');
-- A file or a bundle that goes or moves leaves its item changed.
CREATE TRIGGER audit_left AFTER DELETE ON authz_object
    FOR EACH ROW WHEN (OLD.type IN ('core.bitstream', 'core.bundle') AND OLD.parent IS NOT NULL)
    EXECUTE FUNCTION note_row('object', 'parent');
CREATE TRIGGER audit_changed AFTER UPDATE ON dataset
    FOR EACH ROW WHEN (OLD.revision <> NEW.revision) EXECUTE FUNCTION note_row('dataset', 'id');
CREATE TRIGGER audit_accepted AFTER UPDATE ON dataset_summary
    FOR EACH ROW WHEN (OLD.accepted IS DISTINCT FROM NEW.accepted) EXECUTE FUNCTION note_row('dataset', 'dataset');

CREATE FUNCTION note_hold() RETURNS trigger LANGUAGE plpgsql AS
    'BEGIN INSERT INTO audit_change SELECT coalesce(NEW.kind, OLD.kind), coalesce(NEW.subject, OLD.subject); RETURN NULL; END';
CREATE TRIGGER audit_changed AFTER INSERT OR UPDATE OR DELETE ON authz_hold FOR EACH ROW EXECUTE FUNCTION note_hold();
