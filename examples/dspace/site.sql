-- A made-up site in the tables of schema.sql, with as many items as `SET site.items` says. Each item
-- has three deposited files and a deposit licence, all open, and thirty metadata values.
--
-- The two functions are not DSpace's. `id('item 1')` names a UUID, and `field('dc.title')` a field.
CREATE FUNCTION id(name text) RETURNS uuid IMMUTABLE LANGUAGE sql AS 'SELECT md5(name)::uuid';
CREATE FUNCTION field(name text) RETURNS int STABLE LANGUAGE sql AS $$
    SELECT metadata_field_id FROM metadatafieldregistry JOIN metadataschemaregistry USING (metadata_schema_id)
    WHERE concat_ws('.', short_id, element, qualifier) = name $$;

INSERT INTO metadataschemaregistry (short_id) VALUES ('eperson'), ('dc'), ('dcterms'), ('person');
INSERT INTO metadatafieldregistry (metadata_schema_id, element, qualifier)
SELECT metadata_schema_id, split_part(name, '.', 2), nullif(split_part(name, '.', 3), '')
FROM unnest(ARRAY['eperson.firstname', 'eperson.lastname', 'dc.title', 'dc.contributor.author', 'dc.subject',
    'dc.date.accessioned', 'dc.description.provenance', 'dc.identifier.uri', 'dc.rights.uri', 'dcterms.accessRights',
    'person.familyName', 'person.givenName']) name
JOIN metadataschemaregistry ON short_id = split_part(name, '.', 1);
INSERT INTO relationship_type VALUES (1, 'isAuthorOfPublication'), (2, 'isProjectOfPublication');

CREATE TEMP VIEW items AS SELECT generate_series(1, current_setting('site.items')::int) AS n;
CREATE TEMP VIEW people AS SELECT generate_series(1, current_setting('site.items')::int / 20 + 5) AS n;
CREATE TEMP VIEW files AS SELECT n, m, id('file ' || n || '.' || m) AS id FROM items, generate_series(0, 3) m;
CREATE TEMP VIEW bundles AS SELECT n, name, id(name || ' ' || n) AS id FROM items, unnest(ARRAY['ORIGINAL', 'LICENSE']) name;

INSERT INTO site VALUES (id('site'));
INSERT INTO eperson (uuid, email, can_log_in, password) SELECT id('person ' || n), 'person' || n || '@example.org', true, 'made up' FROM people;
INSERT INTO epersongroup (uuid, name) SELECT id(name), name FROM unnest(ARRAY['Anonymous', 'Administrator', 'Staff', 'Curators', 'Students']) name;
INSERT INTO group2group VALUES (id('Staff'), id('Curators'));
INSERT INTO epersongroup2eperson VALUES (id('Administrator'), id('person 1')), (id('Curators'), id('person 2')), (id('Students'), id('person 3'));

INSERT INTO community (uuid, logo_bitstream_id) VALUES (id('community 1'), id('logo')), (id('community 2'), NULL);
INSERT INTO community2community VALUES (id('community 1'), id('community 2'));
INSERT INTO collection (uuid) VALUES (id('collection 1')), (id('collection 2'));
INSERT INTO community2collection VALUES (id('community 1'), id('collection 1')), (id('community 2'), id('collection 2'));
INSERT INTO item SELECT id('item ' || n), true, false, id('person ' || n / 20 + 4), id('collection ' || 2 - n % 2), now() FROM items;
INSERT INTO collection2item SELECT owning_collection, uuid FROM item;
INSERT INTO handle SELECT id('item ' || n), '123456789/' || n FROM items;
INSERT INTO bundle SELECT id FROM bundles;
INSERT INTO item2bundle SELECT id('item ' || n), id FROM bundles;
INSERT INTO bitstream SELECT id, false, md5(id::text), 'MD5' FROM files UNION ALL SELECT id('logo'), false, NULL, NULL;
INSERT INTO bundle2bitstream SELECT id(CASE m WHEN 0 THEN 'LICENSE ' ELSE 'ORIGINAL ' END || n), id, m FROM files;

INSERT INTO resourcepolicy (dspace_object, action_id, epersongroup_id)
SELECT uuid, 0, id('Anonymous') FROM (
    SELECT uuid FROM site UNION ALL SELECT uuid FROM community UNION ALL SELECT uuid FROM collection
    UNION ALL SELECT uuid FROM item UNION ALL SELECT uuid FROM bundle UNION ALL SELECT uuid FROM bitstream) objects
UNION ALL SELECT uuid, 1, id('Curators') FROM item;

INSERT INTO metadatavalue
SELECT object, metadata_field_id, text, place FROM (
    SELECT n, id('person ' || n), name, text, 0 FROM people,
        LATERAL (VALUES ('eperson.firstname', 'Alex'), ('eperson.lastname', 'Example ' || n)) given (name, text)
    UNION ALL SELECT n, id, 'dc.title', name, 0 FROM bundles
    UNION ALL SELECT n, id, 'dc.title', CASE m WHEN 0 THEN 'license.txt' ELSE 'core-' || m || '.csv' END, 0 FROM files
    UNION ALL SELECT n, id, 'dcterms.accessRights', '2026-02-27T10:00:00Z', 0 FROM files WHERE m = 0
    UNION ALL SELECT n, id('item ' || n), 'dc.subject', 'Subject ' || (n + place) % 100, place FROM items, generate_series(0, 17) place
    UNION ALL SELECT n, id('item ' || n), name, text, 0 FROM items, LATERAL (VALUES
        ('dc.title', 'Peat cores, series ' || n),
        ('dc.contributor.author', 'Vos, A.'),
        ('dc.date.accessioned', '2026-03-0' || least(n, 9) || 'T09:00:00Z'),
        ('dc.description.provenance', 'Approved by a librarian (librarian@example.org)'),
        ('dc.identifier.uri', 'https://repository.example.org/handle/123456789/' || n)) given (name, text)
) given (n, object, name, text, place)
JOIN (SELECT metadata_field_id, concat_ws('.', short_id, element, qualifier) AS name
      FROM metadatafieldregistry JOIN metadataschemaregistry USING (metadata_schema_id)) fields USING (name)
ORDER BY n;

-- Those of DSpace's own indexes that the follower gains by.
CREATE INDEX ON resourcepolicy (dspace_object);
CREATE INDEX ON resourcepolicy (eperson_id);
CREATE INDEX ON resourcepolicy (epersongroup_id);
CREATE INDEX ON metadatavalue (dspace_object_id);
CREATE INDEX ON metadatavalue (metadata_field_id);
CREATE INDEX ON item (submitter_id);
CREATE INDEX ON collection2item (item_id);
CREATE INDEX ON item2bundle (bundle_id);
CREATE INDEX ON bundle2bitstream (bitstream_id);
CREATE INDEX ON handle (resource_id);
ANALYZE;
