//! Versions, schemas and rights.

use super::site;
use crate::support::dspace::{Dspace, uuid};
use crate::support::{Sandbox, World, assert_has, assert_lacks};

#[test]
fn check_prints_the_grants_and_they_show_no_password() {
    let mut world = World::new();
    let dspace = Dspace::with_items(&world.postgres_url, 1);
    dspace.sql(r#"ALTER SCHEMA public RENAME TO "Our ""Site"; REVOKE ALL ON SCHEMA "Our ""Site" FROM PUBLIC"#);
    world.set("dspace.database_url", dspace.reader_url());
    assert_has(
        &world.cli("dspace check").fails(1),
        &[
            "GRANT USAGE ON SCHEMA",
            ".resourcepolicy,",
            "SELECT (uuid, email, can_log_in) ON",
        ],
    );
    assert_has(&world.cli("dspace sync --once").fails(1), &["lacks rights"]);
    dspace.connect(&mut world);
    let said = world.cli("dspace check").succeeds();
    assert_has(
        &said,
        &["DSpace 9 (schema version 9.0.2025.03.12) in the schema Our \"Site"],
    );
    assert_lacks(&said, &["warning"]);
    let worker = world.worker();
    world.sync();
    assert!(worker.opens("anon", "file 1.1"));

    dspace.sql(
        "CREATE SCHEMA second; CREATE TABLE second.resourcepolicy (policy_id int PRIMARY KEY)",
    );
    assert_has(&world.cli("dspace check").fails(1), &["set dspace.schema"]);
    world
        .set("dspace.schema", "Our \"Site")
        .set("dspace.database_url", &dspace.url);
    assert_has(
        &world.cli("dspace check").succeeds(),
        &["read the password hashes", "write to DSpace's tables"],
    );
    assert_has(
        &Sandbox::new().cli("run --roles dspace").fails(2),
        &["dspace.database_url"],
    );
}

#[test]
fn versions_6_to_10_are_told_apart_also_while_it_runs() {
    let (mut world, dspace) = site(2);
    dspace.sql(
        "DELETE FROM schema_version; INSERT INTO schema_version VALUES (1, '6.1.2017.01.03', \
         true), (2, '11.0', false);
         ALTER TABLE relationship RENAME TO later_a; ALTER TABLE relationship_type RENAME TO \
         later_b;
         ALTER TABLE cwf_workflowitem RENAME TO workflowitem;
         UPDATE item SET in_archive = false WHERE uuid = id('item 2');
         INSERT INTO workflowitem VALUES (id('item 2'), id('collection 1'));
         UPDATE resourcepolicy SET rptype = 'TYPE_CUSTOM';
         UPDATE resourcepolicy SET end_date = '2030-06-01' WHERE dspace_object = id('file 1.1')",
    );
    world.set("dspace.agreements_from", "2026-01-01");
    let worker = world.worker();
    let opens_on_its_last_day = || {
        let explained = world.json(&format!(
            "authz explain --feature canDownload --on 2030-06-01 --object {}",
            uuid("file 1.1")
        ));
        explained["granted"] == true
    };
    world.sync();
    assert_has(&world.cli("dspace check").succeeds(), &["DSpace 6 "]);
    assert!(
        !worker.opens("anon", "file 2.1")
            && worker.opens("anon", "file 1.1")
            && !opens_on_its_last_day()
    );

    dspace.sql(
        "INSERT INTO schema_version VALUES (3, '10.0.2026.02.18', true), (4, '9.0.2025.03.12', \
         true);
         ALTER TABLE later_a RENAME TO relationship; ALTER TABLE later_b RENAME TO \
         relationship_type;
         ALTER TABLE workflowitem RENAME TO cwf_workflowitem; ALTER TABLE metadatavalue ADD \
         security_level int;
         INSERT INTO metadatavalue (dspace_object_id, metadata_field_id, text_value, \
         security_level)
         VALUES (id('item 1'), field('dc.subject'), 'Secret', 1), (id('item 1'), \
         field('dc.subject'), 'Public', 0)",
    );
    world.sync();
    assert_has(&world.cli("dspace check").succeeds(), &["DSpace 10 "]);
    assert!(!worker.opens("anon", "file 2.1") && opens_on_its_last_day());
    let text = world.agreement_text(&uuid("item 1"));
    assert_has(&text, &["Public"]);
    assert_lacks(&text, &["Secret"]);
}

#[test]
fn an_unknown_layout_is_refused_by_its_column() {
    let (world, dspace) = site(1);
    for (change, named) in [
        (
            "ALTER TABLE resourcepolicy RENAME end_date TO ends",
            "public.resourcepolicy.end_date is missing",
        ),
        (
            "ALTER TABLE bitstream ALTER deleted TYPE text",
            "public.bitstream.deleted has the type text",
        ),
        (
            "UPDATE schema_version SET version = '5.8.2017'",
            "at most 5.8.2017",
        ),
        ("DROP TABLE resourcepolicy", "no table resourcepolicy"),
    ] {
        dspace.sql(change);
        for command in ["dspace check", "dspace sync --once"] {
            assert_has(&world.cli(command).fails(1), &[named]);
        }
    }
}
