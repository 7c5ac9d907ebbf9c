//! Changes that DSpace's own time stamp misses. No whole sweep is asked for after the first.

use serde_json::json;

use super::{assert_answers_as_dspace, site};
use crate::support::dspace::uuid;
use crate::support::events::{group, id, object};
use crate::support::{Connection, column, wait_until};

#[test]
fn each_kind_of_change_shows_by_itself() {
    let (world, dspace) = site(6);
    let worker = world.worker();
    // A sweep that begins while the first one's events are in hand may publish them again.
    wait_until("the first sweep", || worker.jobs("authz", "done") == 53);
    world.sync();
    let published = worker.metric("rightsd_dspace_events_total");
    assert_eq!(published, 6.0 * 7.0 + 6.0 + 5.0);
    dspace.sql(
        "UPDATE resourcepolicy SET policy_id = -policy_id; UPDATE item SET last_modified = now()",
    );
    world.sync();
    assert_eq!(worker.metric("rightsd_dspace_events_total"), published);

    let policy = |values| format!("INSERT INTO resourcepolicy VALUES ({values})");
    for (change, user, file, opens) in [
        (
            "UPDATE resourcepolicy SET start_date = '9000-01-01' WHERE dspace_object = id('file \
             1.1')",
            "anon",
            "file 1.1",
            false,
        ),
        (
            &policy("id('file 1.1'), 0, id('Staff')"),
            "person 2",
            "file 1.1",
            true,
        ),
        ("DELETE FROM group2group", "person 2", "file 1.1", false),
        (
            "INSERT INTO epersongroup2eperson VALUES (id('Staff'), id('person 3'))",
            "person 3",
            "file 1.1",
            true,
        ),
        (
            "DELETE FROM epersongroup WHERE name = 'Staff'; DELETE FROM epersongroup2eperson \
             WHERE eperson_group_id = id('Staff')",
            "person 3",
            "file 1.1",
            false,
        ),
        (
            &policy("id('community 2'), 11, id('Students')"),
            "person 1",
            "file 1.1",
            true,
        ),
        (
            "UPDATE item SET owning_collection = id('collection 2') WHERE uuid = id('item 1')",
            "person 3",
            "file 1.1",
            true,
        ),
        (
            "DELETE FROM community2collection WHERE community_id = id('community 2')",
            "person 3",
            "file 1.1",
            false,
        ),
        (
            "DELETE FROM resourcepolicy WHERE dspace_object = id('logo')",
            "anon",
            "logo",
            false,
        ),
        (
            "UPDATE bitstream SET deleted = true WHERE uuid = id('file 2.1')",
            "person 1",
            "file 2.1",
            false,
        ),
        (
            "DELETE FROM item WHERE uuid = id('item 3')",
            "anon",
            "file 3.1",
            false,
        ),
        (
            "INSERT INTO item VALUES (id('item 3'), true, false, NULL, id('collection 1'))",
            "anon",
            "file 3.1",
            true,
        ),
        ("TRUNCATE resourcepolicy", "anon", "file 4.1", false),
    ] {
        dspace.sql(change);
        wait_until(change, || worker.opens(user, file) == opens);
    }

    // A transaction that began before a later one, and commits after it.
    let slow = Connection::open(&dspace.url);
    slow.sql(&format!(
        "BEGIN; {}",
        policy("id('file 5.1'), 0, id('Anonymous')")
    ));
    dspace.sql(&policy("id('file 5.2'), 0, id('Anonymous')"));
    wait_until("the later one", || worker.opens("anon", "file 5.2"));
    slow.sql("COMMIT");
    wait_until("the earlier one", || worker.opens("anon", "file 5.1"));
    world.settle();
    assert_answers_as_dspace(&worker, &dspace);
    assert_eq!(world.dead_letters().len(), 0);
}

#[test]
fn items_have_their_states_mappings_and_submitters() {
    let (mut world, dspace) = site(6);
    dspace.sql(
        "UPDATE item SET in_archive = false WHERE uuid <> id('item 1');
         INSERT INTO collection2item VALUES (id('collection 2'), id('item 1'));
         DELETE FROM collection2item WHERE item_id IN (id('item 3'), id('item 4'), id('item 5'));
         UPDATE item SET withdrawn = true WHERE uuid = id('item 2');
         INSERT INTO workspaceitem VALUES (id('item 3'), id('collection 2'));
         INSERT INTO cwf_workflowitem VALUES (id('item 4'), id('collection 1'));
         UPDATE collection SET template_item_id = id('item 5') WHERE uuid = id('collection 2');
         INSERT INTO versionitem VALUES (id('item 6'))",
    );
    world.set("authz.submitter_can_create_version", true);
    let worker = world.worker();
    world.sync();
    let described = |n| {
        let item = uuid(&format!("item {n}"));
        world
            .sql(&format!(
                "SELECT concat_ws(' ', state, parent, mapped_to[1]) FROM authz_object WHERE id = \
                 '{item}'"
            ))
            .remove(0)
    };
    let (first, second) = (uuid("collection 1"), uuid("collection 2"));
    assert_eq!(
        (1..=6).map(described).collect::<Vec<_>>(),
        [
            format!("archived {first} {second}"),
            format!("withdrawn {second}"),
            format!("workspace {second}"),
            format!("workflow {first}"),
            format!("template {second}"),
            format!("superseded {second}"),
        ]
    );
    let has = |user, feature| {
        !worker
            .granted(&uuid(user), feature, "item", &[uuid("item 6")])
            .is_empty()
    };
    assert_eq!(
        ["canEditMetadata", "withdrawItem", "reinstateItem"]
            .map(|feature| has("person 1", feature)),
        [true, false, false]
    );
    assert_eq!(
        ["person 4", "person 3"].map(|user| has(user, "canCreateVersion")),
        [true, false]
    );
}

#[test]
fn odd_rows_are_listed_and_make_no_dead_letter() {
    let (mut world, dspace) = site(4);
    dspace.sql(
        "INSERT INTO resourcepolicy VALUES (NULL, 0, id('Staff'), NULL, NULL, NULL, NULL),
             (id('nothing'), 0, id('Staff'), NULL, NULL, NULL, NULL),
             (id('file 1.1'), 0, NULL, NULL, NULL, NULL, NULL),
             (id('file 1.1'), 99, id('Staff'), NULL, NULL, NULL, NULL),
             (id('file 1.1'), NULL, id('Staff'), NULL, NULL, NULL, '');
         UPDATE resourcepolicy SET start_date = '10000-01-01' WHERE dspace_object = id('file 2.1');
         UPDATE resourcepolicy SET start_date = '-infinity', end_date = 'infinity', rptype = 'local'
         WHERE dspace_object = id('file 2.2');
         UPDATE resourcepolicy SET end_date = '0044-03-15 BC' WHERE dspace_object = id('file 2.3');
         INSERT INTO bundle2bitstream VALUES (id('ORIGINAL 3'), id('file 1.2'));
         UPDATE item SET in_archive = NULL WHERE uuid = id('item 4');
         UPDATE bitstream SET checksum = 'oops' WHERE uuid = id('file 1.3');
         UPDATE handle SET handle = 'none' WHERE resource_id = id('item 1');
         UPDATE metadatavalue SET text_value = 'last spring'
         WHERE (dspace_object_id, metadata_field_id) = (id('item 2'), field('dc.date.accessioned'))",
    );
    world.set("dspace.agreements_from", "2026-01-01");
    let worker = world.worker();
    world.sync();
    assert_answers_as_dspace(&worker, &dspace);
    assert_eq!(
        (
            world.dead_letters().len(),
            world.json("agreements list").as_array().unwrap().len()
        ),
        (0, 2)
    );
    let counts = &world.json("dspace status")["oddRowCounts"];
    assert_eq!(
        (column(counts, "kind"), column(counts, "count")),
        (
            json!([
                "bad-value",
                "date-out-of-range",
                "no-agreement",
                "no-object",
                "no-state",
                "nobody-named",
                "several-parents",
                "unknown-action",
                "unknown-policy-type"
            ]),
            json!([2, 4, 1, 2, 1, 1, 1, 2, 1])
        )
    );
    assert_eq!(
        worker.metric("rightsd_dspace_odd_rows{oddity=\"no-object\"}"),
        2.0
    );
    dspace.sql("DELETE FROM resourcepolicy WHERE action_id = 99");
    world.sync();
    assert_eq!(
        worker.metric("rightsd_dspace_odd_rows{oddity=\"unknown-action\"}"),
        1.0
    );
}

#[test]
fn it_leaves_another_publishers_objects_and_sends_a_huge_group_through_storage() {
    let (mut world, dspace) = site(1);
    dspace.sql(
        "INSERT INTO epersongroup2eperson SELECT id('Staff'), id('member ' || n) FROM
                    generate_series(1, 999) n;
                UPDATE resourcepolicy SET epersongroup_id = id('Staff')",
    );
    world.set("limits.message_bytes", 9000);
    let worker = world.worker();
    let policies = json!({ "policies": [{ "action": "READ", "group": id("theirs") }] });
    world.apply(&[
        object("theirs", 1, "bitstream", policies),
        group("theirs", 1, &["u"], &[]),
    ]);
    wait_until("the first sweep", || worker.opens("member 999", "file 1.1"));
    world.settle();
    world.sync();
    world.sync();
    assert!(worker.may_download("u", &id("theirs")) && worker.opens("member 999", "file 1.1"));
    assert_eq!(worker.jobs("payload", "done"), 1);
}
