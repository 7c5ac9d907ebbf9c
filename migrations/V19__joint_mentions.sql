-- For each of `items` and `paths`: whether it was only ever named in events that gave both an item
-- and files. Such events replace each other whole, so their items and paths are never combined.
-- An entry that is missing here counts as false.
ALTER TABLE authz_history
    ADD joint_items boolean[] NOT NULL DEFAULT '{}',
    ADD joint_paths boolean[] NOT NULL DEFAULT '{}';
