-- The files of the item $1. Files of one dataset that have the same access level, and no
-- events or rival claims of their own, all get the same answer, so only one of them is returned.
-- A hold may close single files, so a dataset that has one gives them all.
WITH bundle AS (
    SELECT id FROM authz_object WHERE type = 'core.bundle' AND parent = $1
    UNION SELECT id FROM authz_claim WHERE type = 'core.bundle' AND parent = $1
)
SELECT file.id FROM bundle, LATERAL (
    SELECT id FROM authz_object WHERE type = 'core.bitstream' AND parent = bundle.id
    UNION ALL SELECT DISTINCT ON (dataset, audience, CASE WHEN
            EXISTS (SELECT FROM authz_object WHERE id = claim.id OFFSET 0)
            OR EXISTS (SELECT FROM authz_hold
                WHERE (subject, kind) = (claim.dataset, 'dataset') OFFSET 0)
            OR EXISTS (SELECT FROM authz_claim
                WHERE id = claim.id AND dataset <> claim.dataset OFFSET 0) THEN id END) id
        FROM authz_claim claim WHERE type = 'core.bitstream' AND parent = bundle.id
            OFFSET 0) file
