WITH known AS (
    SELECT own.* FROM {IN_RANGES}, LATERAL (
        SELECT id, terms FROM dspace_statement WHERE id BETWEEN first AND last OFFSET 0) own),
changed AS (
    SELECT id, found.terms FROM known FULL JOIN unnest($3::uuid[], $4::jsonb[]) found (id, terms) USING (id)
    WHERE known.terms IS DISTINCT FROM found.terms),
gone AS (DELETE FROM dspace_statement WHERE id = ANY(ARRAY(SELECT id FROM changed WHERE terms IS NULL)))
INSERT INTO dspace_statement SELECT * FROM changed WHERE terms IS NOT NULL
ON CONFLICT (id) DO UPDATE SET terms = excluded.terms
