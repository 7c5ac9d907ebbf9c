//! From an event to a stored and announced agreement.

use std::path::Path;

use serde_json::json;
use sha2::{Digest, Sha256};

use crate::support::events::{changed, deleted, file_of, id, ingested, titled};
use crate::support::{
    Connection, Service, World, assert_has, assert_lacks, column, project_file, wait_until,
};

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
fn regenerating_follows_the_templates_and_keeps_an_embargo_that_has_ended() {
    let mut world = World::new();
    world.set_clock("2030-01-01 12:00:00");
    let worker = world.worker();
    let embargoed = json!({ "access": { "category": "OPEN_ACCESS", "available": "2030-02-01" } });
    world.apply(&[
        ingested("english", 1, embargoed),
        ingested("dutch", 1, json!({ "language": "nl" })),
    ]);
    world.set_clock("2031-01-01 12:00:00");
    assert_has(
        &world.cli("agreements regenerate --all --wait").succeeds(),
        &["2 datasets: 0 new versions"],
    );
    drop(worker);

    world.write("own/en/texts.properties", "heading = Deposit agreement");
    world.set("agreement.templates", "own");
    let _worker = world.worker();
    assert_has(
        &world.cli("agreements regenerate --all --wait").succeeds(),
        &["2 datasets: 1 new version."],
    );
    assert_eq!(
        world.agreements("english")[1]["changed"],
        json!(["template"])
    );
    assert_has(
        &world.agreement_text("english"),
        &[
            "Deposit agreement",
            "embargo until 2030-02-01",
            "created on 2031-01-01",
        ],
    );
    world
        .cli("agreements get english --number 1 -o first.pdf")
        .succeeds();
    assert_lacks(
        &crate::support::pdf::text(&world.path("first.pdf")),
        &["Deposit agreement"],
    );
    assert_has(
        &world.cli("agreements regenerate unknown").fails(1),
        &["no dataset is named unknown"],
    );
}

#[test]
fn an_agreement_that_lacked_a_font_is_made_again_once_it_is_installed() {
    let mut world = World::new();
    let fonts = |folder| {
        format!(
            "<fontconfig><dir>{folder}</dir><cachedir>/var/cache/fontconfig</cachedir></\
             fontconfig>"
        )
    };
    let config = world.write("fonts.conf", fonts("/usr/share/fonts/truetype/noto"));
    world.env("FONTCONFIG_FILE", config);
    let mut worker = world.worker();
    world.apply(&[titled("d", "数据")]);
    assert_has(
        &world.cli("agreements regenerate d --wait").succeeds(),
        &["0 new versions"],
    );
    worker.terminate();
    worker.exit_code();

    world.write("fonts.conf", fonts("/usr/share/fonts"));
    let _worker = world.worker();
    world.cli("agreements regenerate d d --wait").succeeds();
    assert_eq!(
        column(&world.agreements("d"), "changed")
            .as_array()
            .unwrap()[1..],
        [json!(["fonts"])]
    );
    assert_has(&world.agreement_text("d"), &["数据"]);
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

#[test]
fn verify_finds_what_is_missing_or_damaged_and_ids_stay_in_their_folder() {
    let world = World::new();
    let _worker = world.worker();
    let ids = ["../../outside", "a/b", "a:b"];
    world.apply(&ids.map(|id| ingested(id, 1, json!({}))));
    assert_has(
        &world.cli("agreements verify").succeeds(),
        &["Checked 3 agreements"],
    );

    let [missing, damaged, _] = ids.map(|id| {
        world.agreements(id)[0]["url"]
            .as_str()
            .unwrap()
            .replace("file://", "")
    });
    assert_eq!(
        Path::new(&missing).ancestors().nth(2).unwrap(),
        world
            .path("rightsd-data/agreements")
            .canonicalize()
            .unwrap()
    );
    std::fs::remove_file(missing).unwrap();
    std::fs::write(damaged, "%PDF-1.7 %%EOF").unwrap();
    assert_has(
        &world.cli("agreements verify").fails(1),
        &[
            "is not there",
            "SHA-256 is not the recorded one",
            "2 of 3 agreements",
        ],
    );
    assert_has(
        &world.cli("agreements get a/b -o out.pdf").fails(1),
        &["SHA-256"],
    );
}

#[test]
fn sigterm_finishes_the_work_in_hand_or_hands_it_back() {
    let mut world = World::new();
    world.sabotage().set("worker.shutdown_grace", "100ms");
    let mut impatient = world.worker();
    world.publish([&titled("d", "sabotage:hang")]);
    world.wait_for_hanging_render();
    impatient.terminate();
    assert_eq!(impatient.exit_code(), Some(0));
    assert_eq!(
        (world.agreements("d"), world.dead_letters().len()),
        (json!([]), 0)
    );

    world.set("worker.shutdown_grace", "2m");
    let mut patient = world.worker();
    world.wait_for_hanging_render();
    patient.terminate();
    wait_until("the worker to stop taking work", || {
        patient.readiness().status == 503
    });
    world.end_sabotage();
    assert_eq!(patient.exit_code(), Some(0));
    assert_eq!(column(&world.agreements("d"), "number"), json!([1]));
    world.settle();
}

#[test]
fn renderers_are_recycled_and_replaced_and_never_outlive_their_worker() {
    let mut world = World::new();
    // The two documents that a worker prints at its start must not use a renderer up.
    world.sabotage().set("renderer.recycle_after", 3);
    let mut worker = world.worker();
    let first = worker.renderer_pids();
    world.apply(&[titled("a", "A")]);
    assert_eq!(worker.renderer_pids(), first);
    world.apply(&[titled("b", "B"), titled("c", "C"), titled("e", "E")]);
    assert_eq!(
        worker.metric("rightsd_renderer_restarts_total{reason=\"recycled\"}"),
        1.0
    );

    crate::support::run(
        std::process::Command::new("kill").args(["-KILL", &worker.renderer_pids()[0].to_string()]),
    )
    .succeeds();
    world.publish([&titled("d", "sabotage:hang")]);
    world.wait_for_hanging_render();
    assert_eq!(
        worker.metric("rightsd_renderer_restarts_total{reason=\"crashed\"}"),
        1.0
    );

    let renderers = worker.renderer_pids();
    worker.kill();
    let is_gone = |pid: &u32| {
        std::fs::read_to_string(format!("/proc/{pid}/stat"))
            .map_or(true, |stat| stat.contains(") Z "))
    };
    wait_until("the renderer to end in mid-render", || {
        !renderers.is_empty() && renderers.iter().all(is_gone)
    });
}

#[test]
fn publish_takes_all_or_nothing_and_fills_in_the_envelope() {
    let world = World::new();
    let _worker = world.worker();
    let bare = |dataset| json!({ "type": "dataset.ingested", "data": ingested(dataset, 1, json!({}))["data"] });
    world.write(
        "events.jsonl",
        format!(
            "{}\n\n{}\n",
            bare("a"),
            changed("b", 1, json!({ "acces": null }))
        ),
    );
    assert_has(
        &world.cli("publish events.jsonl").fails(1),
        &["events.jsonl, line 3: data.acces", "did you mean `access`"],
    );

    world.write(
        "list.json",
        &crate::support::unicode_variants(&format!("{:#}", json!([bare("c")])))[1],
    );
    let piped = std::fs::File::open(world.write("piped", bare("d").to_string())).unwrap();
    assert_has(
        &crate::support::run(world.command("publish list.json -").stdin(piped)).succeeds(),
        &["Published 2 events"],
    );
    world.settle();
    assert_eq!(
        world.sql("SELECT dataset FROM agreement ORDER BY 1"),
        ["c", "d"]
    );
}
