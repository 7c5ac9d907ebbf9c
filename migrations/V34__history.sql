-- The history of permissions. Each row of the projection names the change that added it, and a row
-- that goes is moved to a table of past rows. Triggers do both, so that no writer can forget to,
-- nor one of an earlier release.

-- One transaction that changed the projection.
CREATE TABLE authz_change (
    id          bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    at          timestamptz, -- set as it commits
    causes      json,        -- by subject; the one under "" is for all others
    transaction xid8 NOT NULL DEFAULT pg_current_xact_id()
);
-- Causes are mostly ids, so compressing them would cost much and save little.
ALTER TABLE authz_change ALTER causes SET STORAGE EXTERNAL;
CREATE INDEX authz_change_in_order ON authz_change (at);
CREATE INDEX authz_change_transaction ON authz_change (transaction);

-- The id of the running transaction's change. The first call makes it.
CREATE FUNCTION this_change() RETURNS bigint LANGUAGE plpgsql AS $$
DECLARE
    change bigint := nullif(current_setting('rightsd.change', true), '');
BEGIN
    IF change IS NULL THEN
        INSERT INTO authz_change DEFAULT VALUES RETURNING id INTO change;
        PERFORM set_config('rightsd.change', change::text, true);
    END IF;
    RETURN change;
END $$;

-- A change takes effect when it commits, however long it has waited for locks. Changes stay in
-- order when the clock is set back by up to an hour.
CREATE FUNCTION date_change() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
    clock timestamptz := clock_timestamp();
BEGIN
    UPDATE authz_change SET causes = nullif(current_setting('rightsd.causes', true), '')::json,
        at = greatest(clock, (SELECT max(at) + '1 microsecond' FROM authz_change WHERE at < clock + '1 hour'))
    WHERE id = NEW.id;
    RETURN NULL;
END $$;
CREATE CONSTRAINT TRIGGER date_change AFTER INSERT ON authz_change INITIALLY DEFERRED
    FOR EACH ROW EXECUTE FUNCTION date_change();

-- The argument lists the columns to keep. A row that this same change has added was never in force.
CREATE FUNCTION keep_past() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    IF TG_OP = 'DELETE' THEN
        IF NOT EXISTS (SELECT FROM gone) THEN RETURN NULL; END IF;
    END IF;
    EXECUTE format('INSERT INTO %I SELECT %s, added, $1 FROM %s WHERE added IS DISTINCT FROM $1',
        TG_TABLE_NAME || '_past', TG_ARGV[0],
        CASE TG_OP WHEN 'DELETE' THEN 'gone' WHEN 'UPDATE' THEN '(SELECT ($2).*) gone' ELSE TG_TABLE_NAME END)
    USING this_change(), OLD;
    IF TG_OP = 'UPDATE' THEN NEW.added = this_change(); END IF;
    RETURN NEW;
END $$;

-- What the rules read about a group, apart from its members.
CREATE VIEW authz_group AS
SELECT id, data IS NULL AS is_deleted, data ->> 'role' AS role, (data ->> 'parent')::uuid AS parent
FROM authz_input WHERE kind = 'group';

-- That view has no rows to move, so this table has the present ones too, with `removed` NULL.
CREATE TABLE authz_group_past AS SELECT *, NULL::bigint AS added, NULL::bigint AS removed FROM authz_group;
CREATE FUNCTION keep_group() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
    given authz_group;
BEGIN
    SELECT * INTO given FROM authz_group WHERE id = NEW.id;
    UPDATE authz_group_past SET removed = this_change() WHERE id = NEW.id AND removed IS NULL
        AND (is_deleted, role, parent) IS DISTINCT FROM (given.is_deleted, given.role, given.parent);
    INSERT INTO authz_group_past SELECT given.*, this_change()
    WHERE NOT EXISTS (SELECT FROM authz_group_past WHERE id = NEW.id AND removed IS NULL);
    RETURN NULL;
END $$;
CREATE TRIGGER keep_group AFTER INSERT OR UPDATE OF data ON authz_input
    FOR EACH ROW WHEN (NEW.kind = 'group') EXECUTE FUNCTION keep_group();

-- For each table T this makes:
-- - the table `T_past`, with the listed columns and indexes;
-- - the view `T_ever`, with every row that was ever in force, `since` when and `until` when. A change
--   from before the history, or one that has been trimmed, counts as made in 1970;
-- - the function `T_at(instant)`, with the rows that were in force then.
DO $$
DECLARE
    kept record;
    key text;
BEGIN
    FOR kept IN SELECT * FROM (VALUES
        ('authz_object', 'id, type, parent, mapped_to, original, state, submitter', '{id, "type, parent"}'::text[]),
        ('authz_grant', 'object, principal, action, first_day, start, last_day, custom', '{object, "principal, action"}'),
        ('authz_member', 'member, member_of', '{member, member_of}'),
        ('authz_claim', 'id, dataset, type, parent, audience, path', '{id, "dataset, audience", "type, parent"}'),
        ('authz_reader', 'dataset, audience, principal, first_day, start, depositor', '{"dataset, audience", principal}'),
        ('authz_released', 'id, datasets', '{id}'),
        ('authz_history', 'dataset, items', '{dataset}'),
        ('authz_hold', 'kind, subject, event_id, ceiling, file_levels', '{"subject, kind"}'),
        ('authz_group', 'id, is_deleted, role, parent', '{id}')) tables (name, columns, keys)
    LOOP
        IF kept.name <> 'authz_group' THEN
            EXECUTE format($sql$
                ALTER TABLE %1$s ADD added bigint;
                ALTER TABLE %1$s ALTER added SET DEFAULT this_change();
                CREATE TABLE %1$s_past AS SELECT %2$s, added, added AS removed FROM %1$s WITH NO DATA;
                CREATE TRIGGER keep_deleted AFTER DELETE ON %1$s REFERENCING OLD TABLE AS gone
                    EXECUTE FUNCTION keep_past(%2$L);
                CREATE TRIGGER keep_truncated BEFORE TRUNCATE ON %1$s EXECUTE FUNCTION keep_past(%2$L);
                CREATE TRIGGER keep_updated BEFORE UPDATE ON %1$s FOR EACH ROW
                    WHEN ((%3$s) IS DISTINCT FROM (%4$s)) EXECUTE FUNCTION keep_past(%2$L)
                $sql$, kept.name, kept.columns,
                regexp_replace(kept.columns, '\w+', 'OLD.\&', 'g'), regexp_replace(kept.columns, '\w+', 'NEW.\&', 'g'));
        END IF;
        FOREACH key IN ARRAY kept.keys LOOP
            EXECUTE format('CREATE INDEX ON %s_past (%s)', kept.name, key);
        END LOOP;
        EXECUTE format($sql$
            CREATE VIEW %1$s_ever AS SELECT %2$s,
                coalesce((SELECT at FROM authz_change change WHERE change.id = added), 'epoch') AS since,
                CASE WHEN removed IS NOT NULL THEN
                    coalesce((SELECT at FROM authz_change change WHERE change.id = removed), 'epoch') END AS until
            FROM (%3$s TABLE %1$s_past) every;
            CREATE FUNCTION %1$s_at(timestamptz) RETURNS SETOF %1$s_ever STABLE LANGUAGE sql
                AS 'SELECT * FROM %1$s_ever WHERE since <= $1 AND coalesce(until > $1, true)'
            $sql$, kept.name, kept.columns,
            CASE WHEN kept.name <> 'authz_group' THEN
                format('SELECT %s, added, NULL::bigint AS removed FROM %s UNION ALL', kept.columns, kept.name) END);
    END LOOP;
END $$;

-- The settings that the rules went by from each time on. The history begins with the first row.
CREATE TABLE authz_settings (
    at       timestamptz PRIMARY KEY,
    settings jsonb NOT NULL
);

-- These find all that is given to a person or a group.
CREATE INDEX authz_grant_given ON authz_grant (principal, action)
    WHERE principal <> 'Anonymous' OR action IN ('ADMIN', 'ADD', 'WRITE');
DROP INDEX authz_grant_held;
CREATE INDEX authz_reader_given ON authz_reader (principal) WHERE principal <> 'Anonymous';

-- A period in which the follower was stopped or behind.
CREATE TABLE dspace_gap (
    since      timestamptz, -- NULL: it had never been current
    noticed_at timestamptz NOT NULL DEFAULT now(),
    until      timestamptz  -- NULL: it lasts
);
CREATE UNIQUE INDEX dspace_gap_lasting ON dspace_gap ((true)) WHERE until IS NULL;

-- An erasure takes the paths of a dataset's files and its depositors' accounts out of the past. Each
-- account is replaced by one UUID that is nobody's, so that it still shows that a depositor could read.
CREATE FUNCTION erase_past() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    UPDATE authz_claim_past SET path = NULL WHERE dataset = NEW.dataset AND path IS NOT NULL;
    UPDATE authz_reader_past SET principal = 'eperson:ffffffff-ffff-ffff-ffff-ffffffffffff'
    WHERE dataset = NEW.dataset AND principal = ANY(ARRAY(
        SELECT principal FROM authz_reader_past WHERE dataset = NEW.dataset AND depositor));
    RETURN NULL;
END $$;
CREATE CONSTRAINT TRIGGER erase_past AFTER INSERT ON dataset_erasure INITIALLY DEFERRED
    FOR EACH ROW EXECUTE FUNCTION erase_past();
