//! `rightsd dead`

use std::process::Stdio;

use lapin::BasicProperties;
use lapin::types::{AMQPValue, FieldTable};
use serde_json::{Value, json};

use crate::support::events::{ingested, object};
use crate::support::{World, assert_has, assert_lacks, column, run, wait_until};

fn mistyped(dataset: &str) -> Value {
    ingested(dataset, 1, json!({ "access": { "category": "OPEN" } }))
}

#[test]
fn a_letter_keeps_its_exact_bytes_and_properties() {
    let world = World::new();
    let _worker = world.worker_for("record,dead-letters");
    let bytes = b"\x00\xff\xfe{\x1b[2J\x80".to_vec();
    let mut headers = FieldTable::default();
    headers.insert(
        "tenant".into(),
        AMQPValue::LongString(b"a\x00b".to_vec().into()),
    );
    headers.insert("count".into(), AMQPValue::LongInt(7));
    let properties = BasicProperties::default()
        .with_app_id("sword".into())
        .with_user_id("guest".into())
        .with_headers(headers);
    world.amqp().publish_raw([
        ("dataset.ingested", bytes.clone(), properties.clone()),
        ("dataset.ingested", bytes.clone(), properties),
    ]);
    world.settle();

    let [letter] = &world.dead_letters()[..] else {
        panic!("the same bytes are one letter")
    };
    let number = &letter["id"];
    assert_eq!(
        world.cli(&format!("dead show {number} --body")).stdout,
        bytes
    );
    let shown = world.json(&format!("dead show {number}"));
    assert_eq!(
        (&shown["job"], &shown["class"], &shown["type"]),
        (
            &json!("record"),
            &json!("invalid"),
            &json!("dataset.ingested")
        )
    );
    for (name, value) in [
        ("app_id", json!("sword")),
        ("header tenant", json!("a\0b")),
        ("header count", json!(7)),
        ("header rightsd-user-id", json!("guest")),
    ] {
        assert_eq!(shown["properties"][name], value, "{name}");
    }
    assert_lacks(
        &world.cli(&format!("dead show {number}")).succeeds(),
        &["\x1b", "\0"],
    );
}

#[test]
fn letters_are_grouped_filtered_and_discarded_with_a_reason() {
    let world = World::new();
    let worker = world.worker_for("record,authz,dead-letters");
    world.apply(&[
        mistyped("a"),
        mistyped("b"),
        object("o", 1, "folder", json!({})),
        crate::support::events::event("no.such", json!({})),
    ]);
    let listing = world.cli("dead list").succeeds();
    assert_has(
        &listing,
        &[
            "2 × invalid data.access.category (job record, class invalid)",
            "1 × invalid data.type",
            "4 dead letters.",
        ],
    );
    for (filter, count) in [
        ("--type dataset.ingested", 2),
        ("--class unroutable", 1),
        ("--subject b", 1),
        ("--since 1h", 4),
        ("--until 2020-01-01", 0),
    ] {
        assert_eq!(
            world
                .json(&format!("dead list {filter}"))
                .as_array()
                .unwrap()
                .len(),
            count,
            "{filter}"
        );
    }
    assert_eq!(
        worker.metric("rightsd_dead_letters_open{class=\"invalid\",kind=\"record\"}"),
        2.0
    );

    world.cli("dead discard --job record").fails(2);
    world.cli("dead replay").fails(2);
    assert_has(
        &world
            .cli("dead discard --job record --reason obsolete")
            .fails(1),
        &["Really discard 2 dead letters?", "nothing was done"],
    );
    assert_has(
        &world.cli("dead replay --all --dry-run").succeeds(),
        &["Would replay 4 dead letters"],
    );
    assert_has(
        &world.cli("dead reopen 1 --dry-run").succeeds(),
        &["Would reopen 0 dead letters"],
    );
    assert_has(
        &world.cli("dead discard 1 --reason=").fails(2),
        &["--reason is blank"],
    );
    assert_has(
        &world.cli("dead replay 999").fails(1),
        &["no dead letter 999"],
    );
    let yes = std::fs::File::open(world.write("answer", "y\n")).unwrap();
    run(world
        .command("dead discard --job record --reason obsolete --actor ada")
        .stdin(yes))
    .succeeds();

    assert_eq!(
        column(&world.dead_letters().into(), "failures"),
        json!([1, 1])
    );
    let discarded = world.json(&format!(
        "dead show {}",
        world.json("dead list --state discarded")[0]["id"]
    ));
    assert_eq!(
        [
            &discarded["history"][0]["actor"],
            &discarded["history"][0]["note"]
        ],
        ["ada", "obsolete"]
    );
    assert_eq!(
        worker.metric("rightsd_dead_letters_open{class=\"invalid\",kind=\"record\"}"),
        0.0
    );
}

#[test]
fn a_replay_that_fails_again_is_the_same_letter_and_an_edit_keeps_the_original() {
    let world = World::new();
    let worker = world.worker();
    let original = mistyped("d");
    world.apply(std::slice::from_ref(&original));
    let number = world.dead_letters()[0]["id"].clone();
    let replay = |options: &str| {
        let ran = world.cli(&format!("dead replay {number} --actor ada {options}"));
        world.settle();
        ran
    };
    replay("").succeeds();
    world.write("still-bad.json", mistyped("d").to_string());
    assert_has(
        &replay("--edit still-bad.json").fails(1),
        &["data.access.category"],
    );
    // Valid, but it fails in another job.
    world.write(
        "fetch.json",
        ingested("d", 1, json!({ "fetch": "easy" })).to_string(),
    );
    replay("--edit fetch.json").succeeds();
    let letters = world.dead_letters().into();
    assert_eq!(
        [
            column(&letters, "id"),
            column(&letters, "failures"),
            column(&letters, "job")
        ],
        [json!([number]), json!([3]), json!(["easy"])]
    );

    world.write("good.json", ingested("d", 1, json!({})).to_string());
    replay("--edit good.json").succeeds();
    assert_has(&world.agreement_text("d"), &["Title 1"]);
    let letter = world.json(&format!("dead show {number}"));
    assert_eq!(
        (&letter["state"], &letter["body"]["text"]),
        (&json!("replayed"), &json!(original.to_string()))
    );
    assert_has(
        letter["editedBody"]["text"].as_str().unwrap(),
        &["OPEN_ACCESS"],
    );
    assert_eq!(
        column(&letter["history"], "actor"),
        json!(["ada", "ada", "ada"])
    );

    assert_has(
        &replay("").succeeds(),
        &["Replayed 0 dead letters. 1 had been dealt with already."],
    );
    assert_eq!(worker.jobs("record", "obsolete"), 0);
}

#[test]
fn a_bulk_replay_survives_interruption_and_a_second_one_beside_it() {
    let mut world = World::new();
    world.set("limits.message_bytes", 10);
    let strict = world.worker_for("authz,dead-letters");
    world.apply(
        &(0..60)
            .map(|n| object(&n.to_string(), 1, "item", json!({})))
            .collect::<Vec<_>>(),
    );
    drop(strict);
    world.set("limits.message_bytes", 10_000);
    let worker = world.worker_for("authz,dead-letters");

    let start = |rate| {
        world
            .command(&format!("dead replay --all --yes --rate {rate}"))
            .stdout(Stdio::null())
            .spawn()
            .unwrap()
    };
    let mut slow = start(2);
    wait_until("the replay to begin", || worker.jobs("authz", "done") > 0);
    slow.kill().unwrap();
    slow.wait().unwrap();
    assert!(
        !world.dead_letters().is_empty(),
        "the rate limit did not hold"
    );

    assert!(
        [start(100), start(100)]
            .iter_mut()
            .all(|replay| replay.wait().unwrap().success())
    );
    world.settle();
    assert_eq!(
        (world.dead_letters().len(), worker.jobs("authz", "done")),
        (0, 60)
    );
    assert_eq!(world.sql("SELECT count(*) FROM dead_letter_log"), ["60"]);
}
