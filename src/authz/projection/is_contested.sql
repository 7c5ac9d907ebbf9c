-- Whether the row `claim` is contested. A file's claim has the dataset's bundle as its parent,
-- and that bundle's claim has the item.
EXISTS (SELECT FROM authz_claim WHERE id = claim.id AND dataset <> claim.dataset OFFSET 0)
OR EXISTS (
    SELECT FROM authz_object published WHERE published.id = claim.id AND (
        published.type <> claim.type
        OR claim.type = 'core.bitstream' AND published.parent <> claim.parent AND NOT EXISTS (
            SELECT FROM authz_claim bundle
            WHERE (bundle.id, bundle.dataset) = (claim.parent, claim.dataset)
                AND bundle.parent IN (
                    published.parent,
                    (SELECT parent FROM authz_object WHERE id = published.parent))
            OFFSET 0))
    OFFSET 0)
