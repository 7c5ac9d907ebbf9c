-- Assigning an unchanged value to itself spares Postgres from storing a long list of files
-- anew.
--
-- A value that is given again also keeps what it was resolved to, so that a refreshed catalogue
-- never changes a licence. Only depositors are looked up again, since people move.
WITH before AS (SELECT key, value FROM dataset_key WHERE dataset = $1 AND key = ANY($3))
INSERT INTO dataset_key AS stored (dataset, key, version, value)
SELECT $1, key, $2, nullif(value, 'null') FROM jsonb_each($4) WHERE key = ANY($3)
ON CONFLICT (dataset, key) DO UPDATE
SET version = $2,
    unchanged = CASE WHEN stored.value IS NOT DISTINCT FROM excluded.value
                      AND (stored.resolved IS NULL OR stored.key <> ALL($5))
                     THEN ARRAY[CASE WHEN stored.unchanged[2] = stored.version
                                     THEN stored.unchanged[1] ELSE stored.version END, $2] END,
    value = CASE WHEN stored.value = excluded.value
                 THEN stored.value ELSE excluded.value END,
    resolved = CASE WHEN stored.value = excluded.value AND stored.key <> ALL($5)
                    THEN stored.resolved END
WHERE stored.version < $2
RETURNING key,
    value IS DISTINCT FROM (SELECT value FROM before WHERE key = stored.key) AS changed
