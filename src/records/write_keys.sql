-- Assigning an unchanged value to itself spares Postgres from storing a long list of files
-- anew.
--
-- A value that is given again also keeps what it was resolved to, so that a refreshed catalogue
-- never changes a licence. Only depositors are looked up again, since people move.
WITH before AS (SELECT key, value FROM dataset_key WHERE dataset = $1 AND key = ANY($3))
INSERT INTO dataset_key AS stored (dataset, key, version, value, changed_at)
SELECT $1, key, $2, nullif(value, 'null'), CASE WHEN value <> 'null' THEN $2::bigint END
FROM jsonb_each($4) WHERE key = ANY($3)
ON CONFLICT (dataset, key) DO UPDATE
SET version = $2,
    changed_at = CASE WHEN stored.value IS DISTINCT FROM excluded.value
                      THEN $2 ELSE stored.changed_at END,
    value = CASE WHEN stored.value = excluded.value
                 THEN stored.value ELSE excluded.value END,
    resolved = CASE WHEN stored.value = excluded.value AND stored.key <> ALL($5)
                    THEN stored.resolved END
WHERE stored.version < $2
RETURNING key,
    value IS DISTINCT FROM (SELECT value FROM before WHERE key = stored.key) AS changed
