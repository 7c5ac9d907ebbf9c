-- Takes up to $1 changes. Unless $2, a change must be a second old, and one of an object must be
-- older than $3 or than an hour. A time ahead was noted before Postgres's clock was set back.
DELETE FROM audit_change WHERE ctid = ANY(ARRAY(
    SELECT ctid FROM audit_change
    WHERE $2 OR noted_at NOT BETWEEN least(
        now() - interval '1 second',
        CASE WHEN kind <> 'dataset' AND $3::timestamptz IS NOT NULL THEN greatest($3, now() - interval '1 hour') END
    ) AND now() + interval '1 minute'
    LIMIT $1))
RETURNING kind, subject
