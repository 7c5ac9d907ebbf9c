-- The files of each asked dataset or object that could be open to a viewer, each with a class. The
-- rules let a viewer download all files of a class or none, since it has all that they read about a
-- file, its bundle and its item. A file has no class if any of the three is on hold, or is not
-- described by exactly one object or claim.
--
-- - `$1`, `$2`: the datasets or the objects. `$3`: how many files each gives at most.
-- - `$4`: the viewer's principals. `$5`: today, in the zone where it is latest.
-- - `$6`: whether the viewer is any kind of administrator. Anyone else needs a grant that has begun.
-- - `$7`: whether they administer some object, so that what lies above a file counts.
--
-- `line` has a file, its bundle and its item.
-- An exact start tells classes apart only for a few days, after which it has come in every zone.
-- `|| ''` keeps Postgres from choosing another index, or searching one once for each principal.
SELECT position, id, CASE WHEN NOT EXISTS (SELECT FROM authz_hold WHERE subject = found.dataset OFFSET 0)
    AND (NOT EXISTS (SELECT FROM authz_hold WHERE kind = 'object')
        OR NOT EXISTS (SELECT FROM authz_hold WHERE subject = ANY(line::text[]))) THEN class END AS class
FROM unnest($1::text[], $2::uuid[]) WITH ORDINALITY asked (dataset, object, position), LATERAL (
    -- The files that a record names. Claims of format 1 do not list their levels.
    SELECT file.id, line, named.dataset, CASE
        WHEN NOT EXISTS (SELECT FROM authz_object WHERE id = ANY(line))
            AND NOT EXISTS (SELECT FROM authz_claim WHERE id = ANY(line) AND dataset <> named.dataset)
        THEN concat('claimed', CASE WHEN $7 THEN item.parent END, readers) END AS class
    FROM (SELECT asked.dataset COLLATE "C", NULL::uuid AS file, NULL::uuid AS bundle, NULL AS level WHERE asked.dataset IS NOT NULL
          UNION ALL SELECT dataset, CASE type WHEN 'core.bitstream' THEN id END, parent, audience
          FROM authz_claim WHERE id = asked.object) named,
        LATERAL (SELECT id, parent, levels FROM authz_claim
                 WHERE (dataset, audience, type || '') = (named.dataset, 'ITEM', 'core.item') LIMIT 1) item,
        LATERAL (SELECT level, ARRAY(
                     SELECT (principal, depositor, CASE WHEN first_day > $5::date - 4 THEN concat(first_day, start) END) FROM authz_reader
                     WHERE (dataset, audience) = (named.dataset, level)
                         AND principal || '' = ANY($4) AND first_day <= $5) AS readers
                 FROM (SELECT unnest(CASE WHEN named.file IS NOT NULL THEN ARRAY[named.level] ELSE coalesce(item.levels,
                     ARRAY(SELECT DISTINCT audience FROM authz_claim WHERE dataset = named.dataset)) END)) levels (level)
                 WHERE level <> 'ITEM' OFFSET 0) given,
        LATERAL (SELECT id, ARRAY[id, parent, item.id] AS line FROM authz_claim
                 WHERE named.file IS NULL AND (dataset, audience) = (named.dataset, given.level)
                 UNION ALL SELECT named.file, ARRAY[named.file, named.bundle, item.id] WHERE named.file IS NOT NULL) file
    WHERE $6 OR readers <> '{}'
    UNION ALL
    -- The files that were published as objects. A claim may give one of them readers.
    SELECT file.id, line, NULL, CASE
        WHEN (bundle.type, item.type) = ('core.bundle', 'core.item')
            AND NOT EXISTS (SELECT FROM authz_claim WHERE id = ANY(line))
            AND NOT EXISTS (SELECT FROM authz_released WHERE EXISTS (SELECT FROM authz_released) AND id = file.id OFFSET 0)
        THEN concat_ws(' ', file.state, bundle.state, item.state, CASE WHEN $7 THEN item.id END, grants) END
    FROM (SELECT * FROM (SELECT id, parent, state, ARRAY(
              SELECT (principal, action, last_day, custom, CASE WHEN first_day > $5::date - 4 THEN concat(first_day, start) END) FROM authz_grant
              WHERE object = own.id AND principal || '' = ANY($4) AND first_day <= $5) AS grants
          FROM (SELECT id, parent, state FROM authz_object WHERE id = asked.object AND type || '' = 'core.bitstream'
                UNION ALL SELECT inside.* FROM (
                    SELECT id FROM authz_object WHERE (type, parent) = ('core.bundle', asked.object)
                    UNION ALL SELECT id FROM authz_claim WHERE (type, parent) = ('core.bundle', asked.object)
                    UNION ALL SELECT asked.object) holder,
                    LATERAL (SELECT id, parent, state FROM authz_object
                             WHERE (type, parent) = ('core.bitstream', holder.id) OFFSET 0) inside) own OFFSET 0) own
          WHERE $6 OR grants <> '{}' OR EXISTS (SELECT FROM authz_claim WHERE id = own.id OFFSET 0) OFFSET 0) file
        LEFT JOIN LATERAL (SELECT id, type, parent, state FROM authz_object WHERE id = file.parent LIMIT 1) bundle ON true
        LEFT JOIN LATERAL (SELECT id, type, parent, state FROM authz_object WHERE id = bundle.parent LIMIT 1) item ON true,
        LATERAL (SELECT ARRAY[file.id, bundle.id, item.id]) whole (line)
    WHERE asked.object IS NOT NULL
    LIMIT $3) found
