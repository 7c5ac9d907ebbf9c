-- Deletes the past rows that were removed by a change which is no longer kept.
WITH kept AS NOT MATERIALIZED (SELECT id AS change FROM authz_change),
objects AS (DELETE FROM authz_object_past WHERE NOT EXISTS (SELECT FROM kept WHERE change = removed)),
grants AS (DELETE FROM authz_grant_past WHERE NOT EXISTS (SELECT FROM kept WHERE change = removed)),
members AS (DELETE FROM authz_member_past WHERE NOT EXISTS (SELECT FROM kept WHERE change = removed)),
claims AS (DELETE FROM authz_claim_past WHERE NOT EXISTS (SELECT FROM kept WHERE change = removed)),
readers AS (DELETE FROM authz_reader_past WHERE NOT EXISTS (SELECT FROM kept WHERE change = removed)),
released AS (DELETE FROM authz_released_past WHERE NOT EXISTS (SELECT FROM kept WHERE change = removed)),
items AS (DELETE FROM authz_history_past WHERE NOT EXISTS (SELECT FROM kept WHERE change = removed)),
holds AS (DELETE FROM authz_hold_past WHERE NOT EXISTS (SELECT FROM kept WHERE change = removed))
DELETE FROM authz_group_past WHERE removed IS NOT NULL AND NOT EXISTS (SELECT FROM kept WHERE change = removed)
