-- What a version prints, for finding it. NULL: erased, or not read from its PDF yet.
ALTER TABLE agreement
    ADD title     text,
    ADD depositor text, -- Name <address>
    ADD eperson   uuid, -- who may download it, besides the site's administrators
    ADD license   text, -- a URL, or 'none'
    ADD category  text,
    ADD submitted date;

-- The same of each record.
CREATE VIEW record_facts AS
SELECT id AS dataset,
    (SELECT left(btrim(text), 1000)
     FROM dataset_key, jsonb_each(value) term,
        array_position(
            ARRAY['dc.title', 'eas.title', 'dcterms.title', 'dcterms.alternative', 'dc.title.alternative'],
            replace(lower(btrim(term.key)), ':', '.')) preference,
        jsonb_array_elements_text(term.value) WITH ORDINALITY given (text, place)
     WHERE dataset = id AND dataset_key.key = 'metadata' AND preference IS NOT NULL AND btrim(text) <> ''
     ORDER BY preference, place LIMIT 1) AS title,
    nullif(left(concat_ws(' ',
        coalesce(part ->> 'name', nullif(concat_ws(' ',
            coalesce(part ->> 'givenName', part ->> 'initials'), part ->> 'prefix', part ->> 'surname'), '')),
        '<' || (part ->> 'email') || '>'), 1000), '') AS depositor,
    (part ->> 'eperson')::uuid AS eperson,
    (SELECT left(resolved ->> 'url', 500) FROM dataset_key WHERE dataset = id AND key = 'license') AS license,
    (SELECT value ->> 'category' FROM dataset_key WHERE dataset = id AND key = 'access') AS category,
    (SELECT (value #>> '{}')::date FROM dataset_key WHERE dataset = id AND key = 'submitted') AS submitted
FROM dataset, LATERAL (
    SELECT jsonb_object_agg(detail.key, btrim(detail.value)) AS part
    FROM dataset_key,
        jsonb_each_text(jsonb_strip_nulls(coalesce(resolved, '{}')) || jsonb_strip_nulls(value)) detail
    WHERE dataset = id AND dataset_key.key = 'depositor' AND btrim(detail.value) <> '') details;

-- A stored version gets those of the record's values that it certainly prints: the newest version
-- was made after the key was written, and prints it as this one does. `agreements recover` reads
-- the others from the PDFs.
UPDATE agreement SET
    title     = CASE WHEN 'metadata' = ANY(certain) THEN record.title END,
    depositor = CASE WHEN 'depositor' = ANY(certain) THEN record.depositor END,
    eperson   = CASE WHEN 'depositor' = ANY(certain) THEN record.eperson END,
    category  = CASE WHEN 'access' = ANY(certain) THEN record.category END,
    submitted = CASE WHEN 'submitted' = ANY(certain) THEN record.submitted END,
    -- The two digests are those of printing CC0, and of printing no licence.
    license   = CASE agreement.fingerprint ->> 'license'
        WHEN '92ebd20a0c2d97ef227445687abdbacf276e19268ea38cac76063d34e6f03f34'
            THEN 'https://creativecommons.org/publicdomain/zero/1.0/'
        WHEN '74234e98afe7498fb5daf1f36ac2d78acc339464f950703b8c019892f982b90b' THEN 'none'
        ELSE CASE WHEN 'license' = ANY(certain) THEN record.license END END
FROM agreement old JOIN record_facts record USING (dataset), LATERAL (
    SELECT array_agg(key) AS certain
    FROM dataset_key, (SELECT dataset_version, fingerprint FROM agreement
                       WHERE dataset = old.dataset ORDER BY number DESC LIMIT 1) newest
    WHERE dataset = old.dataset AND version <= newest.dataset_version
        AND newest.fingerprint -> key = old.fingerprint -> key) keys
WHERE (agreement.dataset, agreement.number) = (old.dataset, old.number);

-- A dataset as listings show it. What its record does not say comes from its newest agreement, as
-- does the licence, which may follow from the metadata or be the default.
CREATE VIEW dataset_facts AS
SELECT record.dataset, newest.number, newest.created_at,
    (SELECT max(number) FROM valid_acceptance WHERE dataset = record.dataset) AS accepted,
    coalesce(record.title, newest.title) AS title,
    -- A name and an account come from the same place, or one person's versions would pass to another.
    CASE WHEN names_depositor THEN record.depositor ELSE newest.depositor END AS depositor,
    CASE WHEN names_depositor THEN record.eperson ELSE newest.eperson END AS eperson,
    coalesce(newest.license, record.license) AS license,
    coalesce(record.category, newest.category) AS category,
    coalesce(record.submitted, newest.submitted) AS submitted
FROM record_facts record LEFT JOIN LATERAL (
    SELECT * FROM agreement WHERE dataset = record.dataset ORDER BY number DESC LIMIT 1) newest ON true,
    LATERAL (SELECT num_nonnulls(record.depositor, record.eperson, record.category) > 0) given (names_depositor);

CREATE TABLE dataset_summary AS TABLE dataset_facts;
ALTER TABLE dataset_summary ADD PRIMARY KEY (dataset);
CREATE INDEX dataset_summary_not_accepted ON dataset_summary (dataset) INCLUDE (number)
    WHERE number > coalesce(accepted, 0);

DO $$
DECLARE
    searched text;
    field text;
    trigrams text;
BEGIN
    -- Without the extension, a search for text reads the whole table.
    BEGIN
        CREATE EXTENSION IF NOT EXISTS pg_trgm;
    EXCEPTION WHEN OTHERS THEN NULL;
    END;
    SELECT extnamespace::regnamespace::text INTO trigrams FROM pg_extension
    WHERE extname = 'pg_trgm' AND has_schema_privilege(extnamespace, 'USAGE');

    FOREACH searched IN ARRAY ARRAY['agreement', 'dataset_summary'] LOOP
        -- With the key in the index, many matches are sorted without a look at their rows.
        FOREACH field IN ARRAY ARRAY['eperson', 'license', 'category, license', 'submitted', 'created_at'] LOOP
            EXECUTE format('CREATE INDEX ON %I (%s) INCLUDE (dataset, number)', searched, field);
        END LOOP;
        IF trigrams IS NOT NULL THEN
            EXECUTE format(
                'CREATE INDEX ON %1$I USING gin ((dataset COLLATE "default") %2$s.gin_trgm_ops, '
                'title %2$s.gin_trgm_ops, depositor %2$s.gin_trgm_ops) WITH (gin_pending_list_limit = 256)',
                searched, trigrams);
        END IF;
    END LOOP;
END $$;
ANALYZE agreement, dataset_summary;
