WITH {COMPARED},
differing AS (
    SELECT kind, id, greatest(version, arrived) AS version FROM compared
    WHERE arrived > version OR ($1 AND arrived IS DISTINCT FROM version)
    UNION ALL
    SELECT kind, id, version FROM (
        SELECT kind, id, version, data FROM arrived_entity arrived
        WHERE data IS NOT NULL AND NOT EXISTS (
            SELECT FROM dspace_entity WHERE (id, kind) = (arrived.id, arrived.kind))
                OFFSET 0) unknown
    WHERE data ->> 'origin' = $2),
doubted AS (
    INSERT INTO dspace_entity (kind, id, version, pass) SELECT *, 0 FROM differing
    ON CONFLICT (id, kind) DO UPDATE SET digest = NULL, version = excluded.version
    RETURNING kind, id), {read_again}
