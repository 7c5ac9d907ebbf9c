//! What DSpace cannot tell its administrators.

use serde_json::json;

use super::site;
use crate::support::dspace::uuid;
use crate::support::events::{id, ingested};
use crate::support::{World, assert_has, column};

#[test]
fn who_lists_each_way_in_with_its_groups_and_days() {
    let (world, dspace) = site(2);
    dspace.sql(
        "UPDATE resourcepolicy SET start_date = '9000-01-01' WHERE dspace_object = id('item 2')
             AND action_id = 0;
         INSERT INTO resourcepolicy VALUES (id('item 2'), 0, id('Staff'), NULL, NULL,
             '8000-01-01'),
             (id('community 1'), 11, NULL, id('person 5'), NULL, NULL);
         INSERT INTO group2group VALUES (id('Curators'), id('Staff'))",
    );
    let _worker = world.worker();
    world.sync();
    let who = world.json("authz who --object https://hdl.handle.net/123456789/2");
    let (group, ways) = (|name| format!("group:{}", uuid(name)), &who["ways"]);
    let person = |name| format!("eperson:{}", uuid(name));
    assert_eq!(
        column(ways, "principal"),
        json!([
            "Anonymous",
            group("Staff"),
            person("person 5"),
            group("Administrator")
        ])
    );
    assert_eq!(
        column(ways, "obstacle"),
        json!(["it has not begun", null, null, null])
    );
    assert_eq!(
        (&ways[0]["from"], &ways[1]["until"]),
        (&json!("9000-01-01"), &json!("8000-01-01"))
    );
    assert_eq!(
        ways[1]["members"][1],
        json!({ "principal": person("person 2"), "through": [group("Curators"), group("Staff")] })
    );
    let said = world
        .cli(&format!("authz who --object {}", uuid("item 2")))
        .succeeds();
    assert_has(
        &said,
        &[
            "person2@example.org",
            "in Curators → Staff",
            "ADMIN on core.community",
        ],
    );

    let explain = format!(
        "authz explain --feature administratorOf --object 123456789/2 --eperson {}",
        uuid("person 1")
    );
    assert_has(
        &world.cli(&explain).succeeds(),
        &["yes:", "site administrator"],
    );
    assert_has(
        &world.cli("authz who --object 123456789/99").fails(1),
        &["nothing is known as `123456789/99`"],
    );
}

#[test]
fn who_also_knows_datasets_and_their_handles() {
    let world = World::new();
    let _worker = world.worker();
    let access = json!({ "category": "REQUEST_PERMISSION", "granted": [id("reader")] });
    world.apply(&[ingested(
        "d",
        1,
        json!({ "access": access, "handle": "https://example.org/handle/1/2" }),
    )]);
    let said = world
        .cli("authz who --dataset d --path data.csv")
        .succeeds();
    assert_has(&said, &[&id("reader"), "the depositor"]);
    assert_has(
        &world.cli("authz who --object 1/2").succeeds(),
        &["core.item", "everyone"],
    );
}

#[test]
fn status_reports_exposed_files_and_what_ends_soon() {
    let (mut world, dspace) = site(4);
    dspace.sql(
        "DELETE FROM resourcepolicy WHERE dspace_object IN (SELECT uuid FROM bitstream);
         INSERT INTO group2group VALUES (id('Students'), id('Anonymous'));
         UPDATE item SET withdrawn = true, in_archive = false WHERE uuid = id('item 1');
         UPDATE resourcepolicy SET start_date = '2030-01-31' WHERE dspace_object = id('item 2');
         INSERT INTO resourcepolicy VALUES (id('file 1.1'), 0, id('Anonymous'), NULL, NULL, NULL),
             (id('file 1.2'), 12, id('Anonymous'), NULL, NULL, NULL),
             (id('file 2.0'), 0, id('Students'), NULL, NULL, NULL),
             (id('file 2.2'), 0, id('Staff'), NULL, '2030-02-01', NULL),
             (id('file 3.1'), 0, id('Anonymous'), NULL, '2030-01-01', '2030-01-01'),
             (id('file 3.2'), 0, id('Anonymous'), NULL, NULL, '2029-12-31')",
    );
    world.set_clock("2030-01-01 12:00:00");
    let _worker = world.worker();
    world.sync();
    let status = world.json("dspace status");
    assert_eq!(
        column(&status["exposedFiles"], "file"),
        json!([uuid("file 1.1"), uuid("file 2.0")])
    );
    let ending = &status["endingSoon"];
    assert_eq!(
        (column(ending, "what"), column(ending, "object")),
        (
            json!(["lease", "embargo"]),
            json!([uuid("file 3.1"), uuid("item 2")])
        )
    );
    assert_has(
        &world.cli("dspace status").succeeds(),
        &[
            "2 files that the public can download",
            "in the withdrawn item",
            "2030-01-31  embargo",
        ],
    );
}
