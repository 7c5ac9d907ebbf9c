-- The tables of a DSpace 9 that rightsd reads, for the demo, the tests and the benchmarks. Only
-- some columns are here. The integer ids are left from version 5, and nothing may join on them.
CREATE TABLE schema_version (installed_rank int PRIMARY KEY, version varchar(50), success boolean NOT NULL);
INSERT INTO schema_version VALUES (1, NULL, true), (2, '9.0.2025.03.12', true), (3, '7.6.2026.03.25', true);

CREATE TABLE site (uuid uuid PRIMARY KEY);
CREATE TABLE eperson (uuid uuid PRIMARY KEY, eperson_id int, email varchar(64), can_log_in boolean,
    password varchar(128), salt varchar(32));
CREATE TABLE epersongroup (uuid uuid PRIMARY KEY, eperson_group_id int, name varchar(250) UNIQUE, permanent boolean);
CREATE TABLE epersongroup2eperson (eperson_group_id uuid, eperson_id uuid, PRIMARY KEY (eperson_group_id, eperson_id));
CREATE TABLE group2group (parent_id uuid, child_id uuid, PRIMARY KEY (parent_id, child_id));

CREATE TABLE community (uuid uuid PRIMARY KEY, community_id int, logo_bitstream_id uuid, admin uuid);
CREATE TABLE collection (uuid uuid PRIMARY KEY, collection_id int, template_item_id uuid, logo_bitstream_id uuid,
    admin uuid, submitter uuid);
CREATE TABLE cwf_collectionrole (collection_id uuid, group_id uuid, collectionrole_id serial PRIMARY KEY);
CREATE TABLE item (uuid uuid PRIMARY KEY, in_archive boolean, withdrawn boolean, submitter_id uuid,
    owning_collection uuid, last_modified timestamptz, item_id int);
CREATE TABLE bundle (uuid uuid PRIMARY KEY, bundle_id int);
CREATE TABLE bitstream (uuid uuid PRIMARY KEY, deleted boolean, checksum varchar(64), checksum_algorithm varchar(32),
    bitstream_id int);
CREATE TABLE community2community (parent_comm_id uuid, child_comm_id uuid, PRIMARY KEY (parent_comm_id, child_comm_id));
CREATE TABLE community2collection (community_id uuid, collection_id uuid, PRIMARY KEY (community_id, collection_id));
CREATE TABLE collection2item (collection_id uuid, item_id uuid, PRIMARY KEY (collection_id, item_id));
CREATE TABLE item2bundle (item_id uuid, bundle_id uuid, PRIMARY KEY (item_id, bundle_id));
CREATE TABLE bundle2bitstream (bundle_id uuid, bitstream_id uuid, bitstream_order int DEFAULT 0,
    PRIMARY KEY (bundle_id, bitstream_id, bitstream_order));
CREATE TABLE workspaceitem (item_id uuid, collection_id uuid, workspace_item_id serial PRIMARY KEY);
CREATE TABLE cwf_workflowitem (item_id uuid, collection_id uuid, workflowitem_id serial PRIMARY KEY);
CREATE TABLE versionitem (item_id uuid, versionitem_id serial PRIMARY KEY);

CREATE TABLE resourcepolicy (dspace_object uuid, action_id int, epersongroup_id uuid, eperson_id uuid,
    start_date date, end_date date, rptype varchar(30), resource_id int, policy_id serial PRIMARY KEY);

CREATE TABLE metadataschemaregistry (metadata_schema_id serial PRIMARY KEY, short_id varchar(32) UNIQUE);
CREATE TABLE metadatafieldregistry (metadata_field_id serial PRIMARY KEY, metadata_schema_id int, element varchar(64),
    qualifier varchar(64));
CREATE TABLE metadatavalue (dspace_object_id uuid, metadata_field_id int, text_value text, place int DEFAULT 0,
    metadata_value_id serial PRIMARY KEY);
CREATE TABLE handle (resource_id uuid, handle varchar(256), handle_id serial PRIMARY KEY);
CREATE TABLE doi (dspace_object uuid, doi varchar(256), status int, resource_id int, doi_id serial PRIMARY KEY);
CREATE TABLE relationship_type (id int PRIMARY KEY, leftward_type varchar(32));
CREATE TABLE relationship (left_id uuid, right_id uuid, type_id int, left_place int, rightward_value varchar,
    latest_version_status int DEFAULT 0, id serial PRIMARY KEY);
