-- Why an acceptance that counts should be looked at.
ALTER TABLE agreement_acceptance ADD doubts text[] NOT NULL DEFAULT '{}';
CREATE INDEX agreement_acceptance_doubted ON agreement_acceptance (dataset, number) WHERE doubts <> '{}';

CREATE VIEW acceptance_doubts AS
SELECT given.dataset, name, array_remove(ARRAY[
    CASE WHEN NOT EXISTS (SELECT FROM dataset WHERE id = given.dataset) THEN 'unknown-dataset' END,
    CASE WHEN accepted_by IS NOT NULL AND num_nonnulls(named.depositor, named.eperson) > 0
        AND NOT EXISTS (
            SELECT FROM agreement WHERE dataset = given.dataset AND lower(accepted_by) IN (
                eperson::text, lower(depositor), lower(split_part(depositor, ' <', 1)),
                lower(substring(depositor FROM '<([^<]*)>$'))))
        AND NOT EXISTS (
            SELECT FROM dataset_key WHERE dataset = given.dataset AND key = 'depositor'
                AND accepted_by IN (value ->> 'uid', value ->> 'eperson'))
        THEN 'not-depositor' END,
    -- A bare day is stored as its midnight, which in every zone is on a quarter of an hour.
    CASE WHEN given.number > 1 AND accepted_at < named.created_at
        - CASE WHEN extract(epoch FROM accepted_at)::numeric % 900 = 0
            THEN interval '1 day' ELSE interval '5 minutes' END
        THEN 'before-version' END
], NULL) AS doubts
FROM agreement_acceptance given LEFT JOIN agreement named USING (dataset, number);

UPDATE agreement_acceptance given SET doubts = found.doubts FROM acceptance_doubts found
WHERE (found.dataset, found.name) = (given.dataset, given.name) AND found.doubts <> '{}';

-- One that cannot be true does not count, even if it was stored.
CREATE OR REPLACE VIEW valid_acceptance AS
SELECT dataset, number, accepted_by, accepted_at, doubts
FROM agreement_acceptance given JOIN agreement USING (dataset, number)
WHERE coalesce(given.sha256 = agreement.sha256, true)
    AND accepted_at <= now() + interval '1 day'
    AND coalesce(accepted_at >= submitted - interval '2 years', true);

UPDATE dataset_summary summary
SET accepted = (SELECT max(number) FROM valid_acceptance WHERE dataset = summary.dataset)
WHERE accepted IS NOT NULL
    AND NOT EXISTS (SELECT FROM valid_acceptance WHERE (dataset, number) = (summary.dataset, accepted));
