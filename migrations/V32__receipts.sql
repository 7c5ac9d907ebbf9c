ALTER TABLE dspace_site ADD fork text;

-- When the item was last seen to change. Its record is built once that is long enough ago.
ALTER TABLE dspace_pending ADD noted_at timestamptz NOT NULL DEFAULT now();

-- The follower reads this for what DSpace has forgotten: a deleted account, or a former licence's words.
CREATE VIEW arrived_deposit AS
SELECT dataset AS id, (array_agg(value) FILTER (WHERE key = 'depositor'))[1] AS depositor,
    max(value ->> 'text') FILTER (WHERE key = 'accepted') AS licence
FROM dataset_key WHERE key IN ('depositor', 'accepted') GROUP BY dataset;

ALTER TABLE dspace_difference ADD first_seen_at timestamptz, ADD closed_at timestamptz;
UPDATE dspace_difference SET first_seen_at = seen_at;
ALTER TABLE dspace_difference ALTER first_seen_at SET DEFAULT now(), ALTER first_seen_at SET NOT NULL;
