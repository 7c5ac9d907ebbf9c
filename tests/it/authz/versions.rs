//! Versions in the wrong unit, and what is logged and counted about versions.

use serde_json::json;

use super::{Site, public, readers};
use crate::support::events::{changed, deleted, event, file_of, group, id, ingested, object};
use crate::support::{World, assert_has, column, wait_until};

const MILLIS: u64 = 1_800_000_000_000;
const NANOS: u64 = MILLIS * 1_000_000;

#[test]
fn a_version_far_below_the_stored_one_is_held_until_an_operator_resets() {
    let site = Site::new(&[]);
    let file = |version, policies| {
        object(
            "file",
            version,
            "bitstream",
            json!({ "policies": policies }),
        )
    };
    let jumps = [
        ingested("d", NANOS, json!({})),
        file(NANOS, json!([public()])),
    ];
    site.send(&[ingested("d", MILLIS, json!({}))]);
    site.send(&jumps);
    // The later change comes first, and is replayed first.
    site.send(&[changed("d", MILLIS + 2, json!({ "doi": "10.5072/x" }))]);
    site.send(&[
        changed(
            "d",
            MILLIS + 1,
            json!({ "access": { "category": "NO_ACCESS" } }),
        ),
        file(MILLIS, json!([])),
    ]);
    let both = || {
        [
            readers(&site, &file_of("d", "data.csv")),
            readers(&site, &id("file")),
        ]
    };
    assert_eq!(
        (both(), site.holds()),
        (["depositor root".into(), "root".into()], 2.0)
    );
    let letters = site.world.dead_letters();
    assert_has(
        letters[0]["reason"].as_str().unwrap(),
        &[&NANOS.to_string(), "--reset-version"],
    );

    site.replay(3, "--all --yes");
    assert_eq!(
        column(&site.world.dead_letters().into(), "failures"),
        json!([2, 2, 2])
    );
    site.replay(3, "--all --yes --reset-version --actor Vos --rate 5");
    assert_eq!(
        (both(), site.holds()),
        (["depositor root".into(), "root".into()], 0.0)
    );
    assert_eq!(site.world.dead_letters().len(), 0);
    assert_has(
        &site
            .world
            .cli(&format!("dead show {}", letters[0]["id"]))
            .succeeds(),
        &["Vos", "resetting the version"],
    );

    // A repeat of the mistaken event reopens nothing, and the sequence goes on in milliseconds.
    site.send(&jumps.map(|jump| event(jump["type"].as_str().unwrap(), jump["data"].clone())));
    assert_eq!(both(), ["depositor root", "root"]);
    site.send(&[
        ingested("d", MILLIS + 3, json!({})),
        file(MILLIS + 1, json!([public()])),
    ]);
    assert!(both().iter().all(|readers| readers.starts_with("anon")));
}

#[test]
fn after_a_reset_a_later_event_supersedes_the_other_letters() {
    let site = Site::new(&[]);
    let closed = |version| {
        changed(
            "d",
            version,
            json!({ "access": { "category": "NO_ACCESS" } }),
        )
    };
    site.send(&[ingested("d", NANOS, json!({}))]);
    site.send(&[closed(MILLIS + 1)]);
    let first = site.world.dead_letters()[0]["id"].clone();
    site.send(&[closed(MILLIS + 2)]);
    site.replay(1, &format!("{first} --reset-version"));
    assert_eq!(site.world.dead_letters().len(), 1);
    site.send(&[closed(MILLIS + 3)]);
    assert_eq!((site.world.dead_letters().len(), site.holds()), (0, 0.0));
}

#[test]
fn a_publisher_that_always_uses_nanoseconds_is_left_alone() {
    let site = Site::new(&[]);
    let closed = json!({ "access": { "category": "NO_ACCESS" } });
    site.send(&[
        ingested("d", NANOS, json!({})),
        group("g", NANOS / 1000, &[], &[]),
    ]);
    site.send(&[
        ingested("d", NANOS - 1, closed),
        group("g", NANOS / 1000 - 1, &[], &[]),
    ]);
    assert!(site.worker.may_download("anon", &file_of("d", "data.csv")));
    assert_eq!(site.world.dead_letters().len(), 0);

    wait_until("the log", || {
        site.worker.log().matches(r#""outcome":"obsolete""#).count() == 2
    });
    let lines = site.worker.log_lines();
    let obsolete = lines.iter().filter(|line| line["outcome"] == "obsolete");
    let mut versions: Vec<_> = obsolete
        .map(|line| [&line["version"], &line["stored_version"]].map(|n| n.as_u64().unwrap()))
        .collect();
    versions.sort();
    assert_eq!(
        versions,
        [[NANOS / 1000 - 1, NANOS / 1000], [NANOS - 1, NANOS]]
    );
}

#[test]
fn forms_in_the_wrong_unit_are_refused_too() {
    let world = World::new();
    let _worker = world.worker();
    let forms = crate::support::project_file("examples/submission-forms.xml");
    for version in [NANOS, MILLIS] {
        world
            .cli(&format!(
                "forms publish {} --version {version}",
                forms.display()
            ))
            .succeeds();
        world.settle();
    }
    assert_eq!(
        column(&world.dead_letters().into(), "class"),
        json!(["conflict"])
    );
    world
        .cli("dead replay --all --yes --reset-version")
        .succeeds();
    world.settle();
    assert_eq!(
        world.sql("SELECT version FROM form_configuration"),
        [MILLIS.to_string()]
    );
}

#[test]
fn deletions_of_unknown_ids_are_counted() {
    let site = Site::new(&[]);
    site.send(&[ingested("known", 1, json!({}))]);
    site.send(&[
        deleted("dataset", "known", 2),
        deleted("dataset", "unknown", 2),
        deleted("object", &id("f1"), 9),
        deleted("object", &id("unknown"), 9),
        deleted("object", &id("also unknown"), 9),
        deleted("group", &id("X admins"), 9),
    ]);
    let count = |kind| {
        site.worker.metric(&format!(
            "rightsd_unknown_deletions_total{{subject=\"{kind}\"}}"
        ))
    };
    assert_eq!(["dataset", "object", "group"].map(count), [1.0, 2.0, 0.0]);
}
