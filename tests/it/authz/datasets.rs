//! The permissions that follow from a dataset's record.

use serde_json::json;

use super::{Site, USERS, about, personal, public, readers};
use crate::support::assert_has;
use crate::support::events::{changed, deleted, file_of, group, id, ingested, item_of, part_of};

#[test]
fn a_files_access_says_who_reads_it() {
    let site = Site::new(&[]);
    let levels = [
        "ANONYMOUS",
        "KNOWN",
        "RESTRICTED_GROUP",
        "RESTRICTED_REQUEST",
        "NONE",
    ];
    let mut files: Vec<_> = levels
        .map(|level| json!({ "path": level, "access": level }))
        .into();
    files.extend([
        json!({ "path": "default" }),
        json!({ "path": "twice", "access": "ANONYMOUS" }),
        json!({ "path": "twice", "access": "NONE" }),
    ]);
    let access =
        json!({ "category": "GROUP_ACCESS", "groups": [id("g")], "granted": [id("granted")] });
    site.apply(&[
        ingested(
            "d",
            1,
            json!({ "access": access, "files": files, "collection": id("X") }),
        ),
        group("g", 1, &["member"], &[]),
    ]);
    for (path, expected) in [
        ("ANONYMOUS", "anon u member granted depositor admX root"),
        ("KNOWN", "u member granted depositor admX root"),
        ("RESTRICTED_GROUP", "member depositor admX root"),
        ("default", "member depositor admX root"),
        ("RESTRICTED_REQUEST", "granted depositor admX root"),
        ("NONE", "depositor admX root"),
        ("twice", "depositor admX root"),
    ] {
        assert_eq!(readers(&site, &file_of("d", path)), expected, "{path}");
    }
    assert!(
        site.worker
            .grants("anon", "canRequestACopy", "item", &item_of("d"))
    );
    assert!(site.worker.grants(
        "admX",
        "canCreateBitstream",
        "bundle",
        &part_of(&item_of("d"), "bundle:ORIGINAL")
    ));

    site.apply(&[changed(
        "d",
        2,
        json!({ "files": [{ "path": "KNOWN", "access": "KNOWN" }], "published": false }),
    )]);
    assert_eq!(
        [
            readers(&site, &file_of("d", "ANONYMOUS")),
            readers(&site, &file_of("d", "KNOWN"))
        ],
        ["", "depositor admX root"]
    );
    let sees_item = |user| {
        site.worker
            .grants(user, "canSeeVersions", "item", &item_of("d"))
    };
    assert_eq!([sees_item("u"), sees_item("depositor")], [false, true]);

    // A record that has lost its category grants nothing, rather than what it did.
    site.apply(&[changed(
        "d",
        3,
        json!({ "access": null, "published": true }),
    )]);
    assert_eq!(readers(&site, &file_of("d", "KNOWN")), "");
}

#[test]
fn an_embargo_ends_on_its_day_with_no_event() {
    let mut site = Site::new(&[]);
    site.world.set_clock("2030-05-31 23:59:59");
    site.worker = site.world.worker_for("record");
    site.apply(&[ingested(
        "d",
        1,
        json!({ "access": { "category": "OPEN_ACCESS", "available": "2030-06-01" } }),
    )]);
    let file = file_of("d", "data.csv");
    assert_eq!(readers(&site, &file), "depositor root");
    assert_has(
        &site
            .world
            .cli(&format!(
                "authz explain --feature canDownload --object {file}"
            ))
            .succeeds(),
        &["from 2030-06-01", "it has not begun"],
    );
    site.world.set_clock("2030-06-01 00:00:00");
    assert_eq!(readers(&site, &file), USERS.join(" "));
}

#[test]
fn an_objects_own_events_add_no_read_and_can_suspend_it() {
    let site = Site::new(&[]);
    let (item, file) = (item_of("d"), file_of("d", "data.csv"));
    site.apply(&[
        about(
            &file,
            1,
            "core.bitstream",
            json!({ "policies": [public(), personal("WRITE", "u")] }),
        ),
        ingested("d", 1, json!({ "access": { "category": "NO_ACCESS" } })),
    ]);
    assert_eq!(readers(&site, &file), "depositor root");
    assert!(
        site.worker
            .grants("u", "canEditMetadata", "bitstream", &file)
    );

    site.apply(&[
        changed("d", 2, json!({ "access": { "category": "OPEN_ACCESS" } })),
        about(&item, 1, "core.item", json!({ "state": "withdrawn" })),
    ]);
    assert_eq!(readers(&site, &file), "root");
    site.apply(&[about(&item, 2, "core.item", json!({}))]);
    assert_eq!(readers(&site, &file), USERS.join(" "));
    site.apply(&[deleted("object", &item, 3)]);
    assert_eq!(readers(&site, &file), "");
}

#[test]
fn a_uuid_that_two_datasets_claim_gets_nothing_and_is_reported() {
    let site = Site::new(&[]);
    let files = json!({ "files": [{ "path": "shared", "uuid": id("shared") }, { "path": "own" }] });
    site.apply(&[ingested("a", 1, files.clone()), ingested("b", 1, files)]);
    assert_eq!(
        [
            readers(&site, &id("shared")),
            readers(&site, &file_of("a", "own"))
        ],
        ["root".into(), USERS.join(" ")]
    );
    assert_eq!(
        site.world.json("status")["contests"],
        json!([{ "uuid": id("shared"), "datasets": ["a", "b"] }])
    );
    assert_eq!(site.worker.metric("rightsd_contested_uuids"), 1.0);

    site.apply(&[deleted("dataset", "b", 2)]);
    assert_eq!(
        (
            readers(&site, &id("shared")),
            site.worker.metric("rightsd_contested_uuids")
        ),
        (USERS.join(" "), 0.0)
    );
}

#[test]
fn leaving_a_record_never_opens_a_file_in_any_order() {
    let site = Site::new(&[]);
    let closed = |dataset| ingested(dataset, 1, json!({ "access": { "category": "NO_ACCESS" } }));
    let datasets = ["deleted", "dropped", "late"];
    site.apply(&datasets.map(|dataset| {
        about(
            &file_of(dataset, "data.csv"),
            1,
            "core.bitstream",
            json!({ "policies": [public()] }),
        )
    }));
    site.apply(&[
        closed("deleted"),
        closed("dropped"),
        deleted("dataset", "late", 2),
    ]);
    site.apply(&[
        deleted("dataset", "deleted", 2),
        changed("dropped", 2, json!({ "files": [] })),
        closed("late"),
    ]);
    assert_eq!(
        datasets.map(|dataset| readers(&site, &file_of(dataset, "data.csv"))),
        ["root"; 3]
    );
}

#[test]
fn a_record_neither_takes_over_a_collection_nor_shows_a_draft() {
    let site = Site::new(&[]);
    site.apply(&[
        ingested("mistaken", 1, json!({ "uuid": id("X") })),
        ingested("draft", 1, json!({ "published": false })),
    ]);
    site.check("administratorOf", "admX admA", "X i1", "");
    assert_eq!(readers(&site, &part_of(&id("X"), "file:data.csv")), "root");
    assert!(!site.worker.grants(
        "anon",
        "canRequestACopy",
        "bitstream",
        &file_of("draft", "data.csv")
    ));
}
