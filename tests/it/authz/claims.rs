//! Records that name UUIDs, rightly or by mistake.

use serde_json::json;

use super::{Site, USERS, about, public, readers};
use crate::support::assert_has;
use crate::support::events::{changed, deleted, id, ingested, object, part_of};

#[test]
fn a_closed_file_stays_closed_in_every_order_of_its_events() {
    let site = Site::new(&[]);
    for order in [
        [0, 1, 2],
        [0, 2, 1],
        [1, 0, 2],
        [1, 2, 0],
        [2, 0, 1],
        [2, 1, 0],
    ] {
        let dataset = format!("{order:?}");
        let file = part_of(&id(&dataset), "file:closed");
        let events = [
            ingested(&dataset, 1, json!({ "uuid": id(&dataset) })),
            changed(
                &dataset,
                2,
                json!({ "files": [{ "path": "closed", "access": "NONE" }] }),
            ),
            deleted("dataset", &dataset, 3),
        ];
        site.send(&[about(
            &file,
            1,
            "core.bitstream",
            json!({ "policies": [public()] }),
        )]);
        for n in order {
            site.send(&events[n..=n]);
        }
        assert_eq!(readers(&site, &file), "root", "{order:?}");
    }
}

#[test]
fn a_record_neither_opens_nor_closes_another_items_file() {
    let site = Site::new(&[]);
    let files = json!([{ "path": "a", "uuid": id("secret") }, { "path": "b", "uuid": id("f1"), "access": "NONE" }, { "path": "c", "uuid": id("i2") }]);
    site.send(&[ingested("slip", 1, json!({ "files": files }))]);
    let untouched = || {
        assert_eq!(
            [readers(&site, &id("secret")), readers(&site, &id("f1"))],
            ["admX root".into(), USERS.join(" ")]
        );
        site.check("canSeeVersions", "anon", "i2", "");
    };
    untouched();
    assert_eq!(site.world.json("status")["contestedUuids"], 3);
    assert_has(
        &site.explain(&id("secret")),
        &["contested", "the dataset slip"],
    );
    assert_has(
        &site
            .world
            .cli(&format!("authz release {}", id("f1")))
            .fails(1),
        &["slip names"],
    );

    site.send(&[ingested("slip", 2, json!({}))]);
    untouched();
    assert_eq!(site.world.json("status")["contestedUuids"], 0);

    // The item's own dataset does decide.
    site.send(&[ingested(
        "own",
        1,
        json!({ "uuid": id("i1"), "files": [files[0], files[1]] }),
    )]);
    assert_eq!(
        [readers(&site, &id("secret")), readers(&site, &id("f1"))],
        [USERS.join(" "), "depositor admX root".into()]
    );
}

#[test]
fn until_its_bundle_arrives_a_file_needs_both_to_agree() {
    let site = Site::new(&[]);
    let file = object("file", 1, "bitstream", json!({ "parent": id("late") }));
    site.send(&[ingested(
        "d",
        1,
        json!({ "uuid": id("i1"), "files": [{ "path": "a", "uuid": id("file") }] }),
    )]);
    site.send(&[file]);
    assert_eq!(
        (
            readers(&site, &id("file")),
            site.worker.metric("rightsd_contested_uuids")
        ),
        ("root".into(), 1.0)
    );
    site.send(&[object("late", 1, "bundle", json!({ "parent": id("i1") }))]);
    assert_eq!(
        (
            readers(&site, &id("file")),
            site.worker.metric("rightsd_contested_uuids")
        ),
        (USERS.join(" "), 0.0)
    );
}

#[test]
fn a_uuid_that_was_named_by_mistake_can_be_released() {
    let site = Site::new(&[]);
    // With the item's UUID wrong as well, nothing shows that this is a mistake.
    let slip = json!({ "uuid": id("i1"), "files": [{ "path": "a", "uuid": id("f1") }] });
    let events = [ingested("slip", 1, slip), ingested("slip", 2, json!({}))];
    site.send(&events);
    assert_eq!(readers(&site, &id("f1")), "admX root");
    assert_has(
        &site.explain(&id("f1")),
        &[
            "the dataset slip once named it",
            "a READ policy would not help",
            &format!("`rightsd authz release {}`", id("f1")),
        ],
    );

    assert_has(
        &site
            .world
            .cli(&format!("authz release {} --actor Vos", id("f1")))
            .succeeds(),
        &["Released"],
    );
    assert_eq!(
        site.world.sql("SELECT actor FROM authz_release_log"),
        ["Vos"]
    );
    site.send(&[crate::support::events::event(
        "dataset.ingested",
        events[0]["data"].clone(),
    )]);
    assert_eq!(readers(&site, &id("f1")), USERS.join(" "));
}
