-- The text and the revision that a version was made from. NULL: it is older than the revisions.
ALTER TABLE agreement ADD basis jsonb;
-- A later revision, and the digest of a later record, that were found to read as this version does.
ALTER TABLE agreement ADD same_revision text, ADD same_record text;

-- The version that last gave the key another value. Workers of format 2 do not keep it.
ALTER TABLE dataset_key ADD changed_at bigint;

CREATE TABLE agreement_co_depositor (
    dataset   text COLLATE "C" NOT NULL,
    number    integer NOT NULL,
    position  integer NOT NULL,
    depositor text NOT NULL, -- Name <address>
    eperson   uuid,
    PRIMARY KEY (dataset, number, position)
);
CREATE INDEX agreement_co_depositor_account ON agreement_co_depositor (eperson);

-- Everyone whom a version names as a depositor.
CREATE VIEW agreement_party AS
SELECT dataset, number, depositor, eperson FROM agreement
UNION ALL
SELECT dataset, number, depositor, eperson FROM agreement_co_depositor;

CREATE OR REPLACE VIEW acceptance_doubts AS
SELECT given.dataset, name, array_remove(ARRAY[
    CASE WHEN NOT EXISTS (SELECT FROM dataset WHERE id = given.dataset) THEN 'unknown-dataset' END,
    CASE WHEN accepted_by IS NOT NULL AND num_nonnulls(named.depositor, named.eperson) > 0
        AND NOT EXISTS (
            SELECT FROM agreement_party WHERE dataset = given.dataset AND lower(accepted_by) IN (
                eperson::text, lower(depositor), lower(split_part(depositor, ' <', 1)),
                lower(substring(depositor FROM '<([^<]*)>$'))))
        AND NOT EXISTS (
            SELECT FROM dataset_key, jsonb_path_query(value, 'lax $[*]') party
            WHERE dataset = given.dataset AND key IN ('depositor', 'coDepositors')
                AND accepted_by IN (party ->> 'uid', party ->> 'eperson'))
        THEN 'not-depositor' END,
    -- A bare day is stored as its midnight, which in every zone is on a quarter of an hour.
    CASE WHEN given.number > 1 AND accepted_at < named.created_at
        - CASE WHEN extract(epoch FROM accepted_at)::numeric % 900 = 0
            THEN interval '1 day' ELSE interval '5 minutes' END
        THEN 'before-version' END
], NULL) AS doubts
FROM agreement_acceptance given LEFT JOIN agreement named USING (dataset, number);

-- What drafting a dataset's agreement has found. Datasets without such findings have no row.
CREATE TABLE agreement_finding (
    dataset  text COLLATE "C" PRIMARY KEY,
    findings jsonb NOT NULL
);

CREATE VIEW dataset_finding AS
SELECT dataset, coalesce(form, '') AS form,
    coalesce(form_finding.findings, '[]') || coalesce(agreement_finding.findings, '[]') AS findings,
    CASE WHEN agreement_finding.findings IS NULL THEN expires END AS expires
FROM form_finding FULL JOIN agreement_finding USING (dataset);

-- As before, but a title's term may end in a language tag.
CREATE OR REPLACE VIEW record_facts AS
SELECT id AS dataset,
    (SELECT left(btrim(text), 1000)
     FROM dataset_key, jsonb_each(value) term,
        array_position(
            ARRAY['dc.title', 'eas.title', 'dcterms.title', 'dcterms.alternative', 'dc.title.alternative'],
            replace(lower(btrim(regexp_replace(term.key, '\[[^[]*\]\s*$', ''))), ':', '.')) preference,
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
