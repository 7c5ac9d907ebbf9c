-- Short ways to change the made-up site. Objects and groups go by the names that `id` takes, and
-- days count from today.
CREATE FUNCTION shut(object text) RETURNS void LANGUAGE sql AS
    'DELETE FROM resourcepolicy WHERE dspace_object = id(object) AND action_id = 0';
CREATE FUNCTION also_for(object text, whom text, first int = NULL, last int = NULL, action int = 0) RETURNS void LANGUAGE sql AS
    'INSERT INTO resourcepolicy VALUES (id(object), action, id(whom), NULL, current_date + first, current_date + last)';
CREATE FUNCTION only_for(object text, whom text, first int = NULL, last int = NULL) RETURNS void LANGUAGE sql AS
    'SELECT shut(object), also_for(object, whom, first, last)';

CREATE FUNCTION say(object text, term text, words text) RETURNS void LANGUAGE sql AS $$
    INSERT INTO metadataschemaregistry (short_id) VALUES (split_part(term, '.', 1)) ON CONFLICT DO NOTHING;
    INSERT INTO metadatafieldregistry (metadata_schema_id, element, qualifier)
    SELECT metadata_schema_id, split_part(term, '.', 2), nullif(split_part(term, '.', 3), '')
    FROM metadataschemaregistry WHERE short_id = split_part(term, '.', 1) AND field(term) IS NULL;
    INSERT INTO metadatavalue VALUES (id(object), field(term), words) $$;

-- Adds the public file `added n` to a public bundle of item n.
CREATE FUNCTION add_file(n int, kind text, name text) RETURNS void LANGUAGE sql AS $$
    WITH made AS (INSERT INTO bundle VALUES (id(kind || ' ' || n)) ON CONFLICT DO NOTHING RETURNING kind || ' ' || n AS made)
    SELECT say(made, 'dc.title', kind), only_for(made, 'Anonymous') FROM made;
    INSERT INTO item2bundle VALUES (id('item ' || n), id(kind || ' ' || n)) ON CONFLICT DO NOTHING;
    INSERT INTO bitstream VALUES (id('added ' || n), false);
    INSERT INTO bundle2bitstream VALUES (id(kind || ' ' || n), id('added ' || n));
    SELECT say('added ' || n, 'dc.title', name), only_for('added ' || n, 'Anonymous') $$;

-- Leaves item n with its first deposited file alone.
CREATE FUNCTION one_file(n int) RETURNS void LANGUAGE sql AS
    $$DELETE FROM bundle2bitstream WHERE bundle_id = id('ORIGINAL ' || n) AND bitstream_order > 1;
      UPDATE bitstream SET deleted = true WHERE uuid IN (id('file ' || n || '.2'), id('file ' || n || '.3'))$$;
CREATE FUNCTION move(n int, collection text) RETURNS void LANGUAGE sql AS
    $$UPDATE item SET owning_collection = id(collection) WHERE uuid = id('item ' || n);
      UPDATE collection2item SET collection_id = id(collection) WHERE item_id = id('item ' || n)$$;

INSERT INTO epersongroup (uuid, name) SELECT id(name), name FROM unnest(ARRAY['Visitors', 'Nobody', 'Shell', 'Campus']) name;
INSERT INTO group2group VALUES (id('Visitors'), id('Anonymous')), (id('Shell'), id('Nobody'));
INSERT INTO collection (uuid) VALUES (id('Theses')), (id('Papers'));
INSERT INTO community2collection VALUES (id('community 1'), id('Theses')), (id('community 1'), id('Papers'));
SELECT say(name, 'dc.title', name), also_for(name, 'Anonymous'), also_for(name, readers, action => 9)
FROM (VALUES ('Theses', 'Staff'), ('Papers', 'Visitors')) given (name, readers);
