-- A deleted record stays deleted and a live one live, although both versions may be lowered.
WITH before (version) AS (
    SELECT coalesce(max(version), -1) FROM dataset_event
    WHERE dataset = $1 AND version < $2
), keys AS (
    UPDATE dataset_key SET version = (TABLE before) WHERE dataset = $1 AND version > $3
)
UPDATE dataset SET version = (TABLE before),
    deleted_version = CASE WHEN deleted THEN least(deleted_version, (TABLE before)) END,
    ingested_version = CASE WHEN deleted THEN -2
                            WHEN ingested_version > $3 THEN (TABLE before)
                            ELSE ingested_version END
WHERE id = $1
