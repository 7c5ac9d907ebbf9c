WITH erasure AS (
    SELECT max(through_number) AS number,
        coalesce(max(through_number) FILTER (WHERE pdfs), 0) AS pdfs
    FROM dataset_erasure WHERE dataset = $1),
acceptances AS (
    UPDATE agreement_acceptance given SET accepted_by = NULL, event = NULL FROM erasure
    WHERE dataset = $1 AND (given.number <= erasure.number OR name IN (
        SELECT unnest(early_acceptances) FROM dataset_erasure WHERE dataset = $1)))
UPDATE agreement SET title = NULL, depositor = NULL, eperson = NULL,
    erased = agreement.number <= erasure.pdfs
FROM erasure WHERE dataset = $1 AND agreement.number <= erasure.number
