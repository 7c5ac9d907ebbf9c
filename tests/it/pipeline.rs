//! From an event to a stored and announced agreement.

use serde_json::json;
use sha2::{Digest, Sha256};

use crate::support::events::{changed, deleted, file_of, id, ingested, titled};
use crate::support::{Connection, Service, World, assert_has, column, project_file, wait_until};

#[test]
fn an_event_becomes_an_agreement_in_s3_and_is_announced() {
    let s3 = Service::started("s3");
    let mut world = World::new();
    world.store_in(&s3);
    // Published before any worker has run.
    world
        .cli(&format!(
            "publish {}",
            project_file("examples/events/1-dataset-ingested.json").display()
        ))
        .succeeds();
    let _worker = world.worker();
    world.settle();

    let version = &world.agreements("easy-dataset:1042")[0];
    let key = version["url"]
        .as_str()
        .unwrap()
        .strip_prefix("s3://agreements/archive/")
        .unwrap();
    let stored = std::fs::read(s3.folder.join("data/agreements/archive").join(key)).unwrap();
    assert_eq!(
        (&version["sha256"], &version["bytes"]),
        (
            &json!(hex::encode(Sha256::digest(&stored))),
            &json!(stored.len())
        )
    );
    assert_has(
        &world.agreement_text("easy-dataset:1042"),
        &["Súdwest-Fryslân", "Anna van Voorbeeld"],
    );

    let [announced] = &world.amqp().results()[..] else {
        panic!("not one announcement")
    };
    assert_eq!(
        (&announced["type"], &announced["id"]),
        (&json!("agreement.generated"), &version["eventId"])
    );
    for key in [
        "dataset",
        "datasetVersion",
        "number",
        "url",
        "sha256",
        "bytes",
        "changed",
    ] {
        assert_eq!(announced["data"][key], version[key], "{key}");
    }
    assert_has(
        &world.cli("doctor").succeeds(),
        &["s3://agreements/archive can be written"],
    );
    assert_has(
        &world
            .env("AWS_SECRET_ACCESS_KEY", "wrong")
            .cli("doctor")
            .fails(1),
        &["access is denied"],
    );
}

#[test]
fn only_a_change_in_print_makes_a_version() {
    let world = World::new();
    let worker = world.worker();
    let first = ingested(
        "d",
        1,
        json!({ "access": { "category": "REQUEST_PERMISSION" } }),
    );
    world.apply(&[first.clone(), first]);
    world.apply(&[
        changed(
            "d",
            2,
            json!({ "access": { "category": "REQUEST_PERMISSION", "granted": [id("reader")] }, "collection": id("c") }),
        ),
        changed("d", 3, json!({ "metadata": { "DC.TITLE": ["Title 1"] }, "published": false, "extra": { "own": 1 } })),
    ]);
    assert_eq!(column(&world.agreements("d"), "number"), json!([1]));
    assert_eq!(
        (
            worker.jobs("record", "done"),
            worker.jobs("record", "obsolete")
        ),
        (3, 1)
    );

    world.apply(&[changed(
        "d",
        4,
        json!({ "doi": "10.5072/d", "access": { "category": "NO_ACCESS" } }),
    )]);
    world.apply(&[changed("d", 5, json!({ "doi": null }))]);
    // The file's row prints the access that the category implies.
    let versions = world.agreements("d");
    assert_eq!(
        (&versions[1]["changed"], &versions[2]["changed"]),
        (&json!(["access", "doi", "files"]), &json!(["doi"]))
    );
    assert_eq!(column(&versions, "datasetVersion"), json!([1, 4, 5]));
    assert_eq!(world.amqp().results().len(), 3);
}

#[test]
fn versions_3_1_2_end_at_3_and_a_repeat_with_other_content_is_refused() {
    let world = World::new();
    let _worker = world.worker();
    for version in [3, 1, 2] {
        world.apply(&[ingested("d", version, json!({}))]);
    }
    assert_eq!(column(&world.agreements("d"), "datasetVersion"), json!([3]));

    let other = json!({ "doi": "10.5072/other" });
    world.apply(&[ingested("d", 3, other.clone()), ingested("d", 1, other)]);
    let [letter] = &world.dead_letters()[..] else {
        panic!("not one dead letter")
    };
    assert_has(&letter.to_string(), &["conflict", "the same version (3)"]);
    assert_has(&world.agreement_text("d"), &["Title 3", "DOI not recorded"]);
}

#[test]
fn a_partial_change_waits_for_its_ingest_and_a_late_one_still_counts() {
    let world = World::new();
    let _worker = world.worker();
    world.apply(&[changed(
        "d",
        3,
        json!({ "metadata": { "dc.title": "Newer title" } }),
    )]);
    assert_eq!(
        world.json("status")["waitingRecords"],
        json!({ "count": 1, "first": { "d": ["depositor", "access", "files"] } })
    );
    assert_eq!(world.agreements("d"), json!([]));

    world.apply(&[ingested("d", 1, json!({}))]);
    assert_has(
        &world.agreement_text("d"),
        &["Newer title", "Dora Depositor"],
    );
    assert_eq!(world.json("status")["waitingRecords"]["count"], 0);

    world.apply(&[changed(
        "d",
        2,
        json!({ "doi": "10.5072/late", "metadata": { "dc.title": "Older title" } }),
    )]);
    assert_has(&world.agreement_text("d"), &["Newer title", "10.5072/late"]);
    assert_eq!(
        column(&world.agreements("d"), "datasetVersion"),
        json!([3, 3])
    );
}

#[test]
fn a_deletion_keeps_the_agreements_and_yields_only_to_a_later_ingest() {
    let world = World::new();
    let worker = world.worker();
    world.apply(&[ingested("d", 1, json!({}))]);
    world.apply(&[deleted("dataset", "d", 5)]);
    let whole_change = changed("d", 6, crate::support::events::record("d", 6, json!({})));
    world.apply(&[ingested("d", 4, json!({})), whole_change]);
    assert!(!worker.may_download("anon", &file_of("d", "data.csv")));
    assert_has(&world.agreement_text("d"), &["Title 1"]);

    world.apply(&[ingested("d", 7, json!({}))]);
    assert!(worker.may_download("anon", &file_of("d", "data.csv")));
    assert_eq!(
        column(&world.agreements("d"), "datasetVersion"),
        json!([1, 7])
    );
}

#[test]
fn two_workers_on_one_dataset_never_put_an_older_state_on_top() {
    let mut world = World::new();
    world.sabotage();
    let _workers = [world.worker(), world.worker()];
    world.publish([&titled("d", "sabotage:hang")]);
    world.wait_for_hanging_render();
    let mut later: Vec<_> = (2..=40)
        .map(|version| ingested("d", version, json!({})))
        .collect();
    fastrand::Rng::with_seed(1).shuffle(&mut later);
    world.publish(&later);
    wait_until("the record to pass the slow render", || {
        world.sql("SELECT version FROM dataset") == ["40"]
    });
    world.end_sabotage();
    world.settle();
    assert_eq!(
        column(&world.agreements("d"), "datasetVersion"),
        json!([1, 40])
    );
    assert_has(&world.agreement_text("d"), &["Title 40"]);
}

#[test]
fn a_version_that_was_half_stored_is_finished_and_not_made_again() {
    let world = World::new();
    let _worker = world.worker();
    let event = [ingested("d", 1, json!({}))];
    world.apply(&event);
    let (version, announced) = (world.agreements("d"), world.amqp().results());

    // As after a crash between the commit and the announcement.
    world.sql("UPDATE agreement SET announced = false");
    world.apply(&event);
    assert_eq!(world.amqp().results(), announced);

    // As after a crash between the upload and the commit.
    world.sql("DELETE FROM agreement");
    world.apply(&event);
    assert_eq!(
        column(&world.agreements("d"), "sha256"),
        column(&version, "sha256")
    );
    world.cli("agreements verify").succeeds();
}

#[test]
fn two_commands_that_find_a_version_unannounced_announce_it_once() {
    let world = World::new();
    let _workers = [world.worker(), world.worker()];
    let event = ingested("d", 1, json!({}));
    world.apply(std::slice::from_ref(&event));
    let announced = world.amqp().results();
    world.sql("UPDATE agreement SET announced = false");

    // Keeps the first from marking the version until the second has come as far.
    let obstacle = Connection::open(&world.postgres_url);
    obstacle.sql("BEGIN; SELECT number FROM agreement FOR UPDATE");
    world.publish([&event, &event]);
    let held_up = "SELECT count(*) FROM pg_stat_activity
                   WHERE datname = current_database() AND wait_event IN ('transactionid', 'tuple')";
    wait_until("both commands to reach the version", || {
        world.sql(held_up) == ["2"]
    });
    obstacle.sql("ROLLBACK");
    world.settle();
    assert_eq!(world.amqp().results(), announced);
}

#[test]
fn changes_to_a_slow_dataset_leave_room_for_others() {
    let mut world = World::new();
    world.sabotage().set("renderer.processes", 2);
    let _worker = world.worker();
    world.publish([&titled("slow", "sabotage:hang")]);
    world.wait_for_hanging_render();
    world.publish(
        &(2..12)
            .map(|version| changed("slow", version, json!({ "language": "nl" })))
            .collect::<Vec<_>>(),
    );
    wait_until("the changes", || {
        world.sql("SELECT count(*) FROM dataset_event") == ["11"]
    });
    world.publish([&titled("other", "Other")]);
    wait_until("the other agreement", || {
        world.agreements("other") != json!([])
    });
    assert_eq!(world.agreements("slow"), json!([]));
}
