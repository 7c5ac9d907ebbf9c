-- Whether a change has committed that the snapshot $1 did not see, and the present snapshot.
--
-- Transactions' ids mean nothing on another server or in a restored table, and a change that has been
-- trimmed cannot be found. `source` differs in each of those cases.
SELECT concat(pg_postmaster_start_time(), 'authz_change'::regclass::oid, (SELECT min(at) FROM authz_settings)) AS source,
    pg_current_snapshot()::text AS snapshot,
    EXISTS (SELECT FROM authz_change
            WHERE transaction >= pg_snapshot_xmin($1::text::pg_snapshot)
                AND transaction < pg_snapshot_xmax(pg_current_snapshot())
                AND NOT pg_visible_in_snapshot(transaction, $1::text::pg_snapshot)) AS has_changed
