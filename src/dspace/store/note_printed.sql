-- On a first reading every item is queued directly, so a new UUID needs no tracing.
WITH known AS (
    SELECT printed.* FROM {IN_RANGES}, LATERAL (
        SELECT id, digest FROM dspace_printed WHERE id BETWEEN first AND last OFFSET 0) printed),
changed AS (
    SELECT id, found.digest, known.digest IS NOT NULL AS was_known FROM known
    FULL JOIN unnest($3::uuid[], $4::bigint[]) found (id, digest) USING (id)
    WHERE known.digest IS DISTINCT FROM found.digest),
gone AS (
    DELETE FROM dspace_printed WHERE id = ANY(ARRAY(SELECT id FROM changed
        WHERE digest IS NULL))),
saved AS (
    INSERT INTO dspace_printed SELECT id, digest FROM changed WHERE digest IS NOT NULL
    ON CONFLICT (id) DO UPDATE SET digest = excluded.digest)
INSERT INTO dspace_pending
SELECT false, id FROM changed
WHERE was_known OR EXISTS (SELECT FROM dspace_bucket WHERE bucket = {bucket} OFFSET 0)
UNION ALL SELECT true, id
FROM (SELECT id FROM changed INTERSECT SELECT unnest($5::uuid[])) item
ON CONFLICT DO NOTHING
