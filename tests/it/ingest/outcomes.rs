//! `replyto`, and `rightsd publish --wait`.

use lapin::types::{AMQPValue, FieldTable};
use serde_json::{Value, json};

use super::{FORMS, closing, slip};
use crate::documents::{document, objections};
use crate::support::events::{
    accepted, by_reference, changed, deleted, event, file_of, group, ingested, record, titled, with,
};
use crate::support::{Connection, Sandbox, World, assert_has, column, wait_for, wait_until};

fn asking(event: Value) -> Value {
    with(event, json!({ "replyto": "ingest" }))
}

fn next_outcome(world: &World) -> Value {
    let amqp = world.amqp();
    let mut outcomes = wait_for("an outcome", || {
        Some(amqp.take("ingest")).filter(|all| !all.is_empty())
    });
    assert_eq!(outcomes.len(), 1, "{outcomes:?}");
    outcomes.remove(0)
}

#[test]
fn every_event_is_told_what_became_of_it() {
    let world = World::new();
    let _worker = world.worker();
    world.amqp().listen("ingest", FieldTable::default());
    let payload = record("large", 1, json!({})).to_string();
    let url = format!(
        "file://{}",
        world.write("rightsd-data/inbox/large.json", &payload)
    );
    let (ingest, doi) = (
        ingested("d", 5, json!({})),
        changed("d", 6, json!({ "doi": "10.5072/d" })),
    );
    let refusal = |field: &str, held: bool| json!({ "field": field, "held": held });
    let all_keys = json!({ "missing": ["metadata", "depositor", "access", "files"] });
    let cases = [
        (doi.clone(), "waiting", all_keys.clone()),
        (ingest.clone(), "applied", json!({})),
        (ingest, "applied", json!({})),
        (
            changed("d", 7, json!({ "language": "nl" })),
            "applied",
            json!({}),
        ),
        (doi, "applied", json!({})),
        (
            ingested("d", 4, json!({})),
            "skipped",
            json!({ "storedVersion": 7 }),
        ),
        (
            changed("d", 8, slip()),
            "refused",
            refusal("data.access.category", true),
        ),
        (
            changed("d", 7, closing()),
            "refused",
            refusal("data.version", true),
        ),
        (
            ingested("first", 1, slip()),
            "refused",
            refusal("data.access.category", false),
        ),
        (
            event("dataset.renamed", json!({})),
            "refused",
            refusal("type", false),
        ),
        (accepted("d", 1, json!({})), "applied", json!({})),
        (
            accepted("d", 9, json!({})),
            "waiting",
            json!({ "missing": ["agreement"] }),
        ),
        (
            by_reference("dataset.ingested", &url, &payload),
            "applied",
            json!({}),
        ),
        (deleted("dataset", "large", 2), "applied", json!({})),
        (
            changed("large", 3, json!({ "doi": null })),
            "waiting",
            all_keys,
        ),
        (group("g", 2, &["a"], &[]), "applied", json!({})),
        (group("g", 2, &["a"], &[]), "applied", json!({})),
        (
            group("g", 1, &[], &[]),
            "skipped",
            json!({ "storedVersion": 2 }),
        ),
        (
            event("form.updated", json!({ "version": 1, "xml": FORMS })),
            "applied",
            json!({}),
        ),
    ];
    let mut documented = Vec::new();
    for (sent, expected, details) in cases {
        if sent["type"] == "agreement.accepted" {
            world.settle();
        }
        world.publish([&asking(sent.clone())]);
        let outcome = next_outcome(&world);
        assert_eq!(
            outcome["type"],
            format!("event.{expected}"),
            "{sent}: {outcome}"
        );
        let data = with(details, json!({ "event": sent["id"], "source": "/tests" }));
        assert_eq!(
            with(outcome["data"].clone(), data),
            outcome["data"],
            "{sent}"
        );
        if expected == "refused" {
            let letter = world.json(&format!("dead show {}", outcome["data"]["letter"]));
            assert_eq!(letter["reason"], outcome["data"]["reason"]);
        }
        documented.push((
            document(&format!("event.{expected}.json")),
            outcome["data"].clone(),
        ));
    }
    assert_eq!(objections(&world, &documented).concat(), "");
    world.apply(&[titled("quiet", "No outcome is asked for")]);
    assert_eq!(world.amqp().take("ingest"), [Value::Null; 0]);
}

#[test]
fn an_outcome_comes_after_a_crash_a_retry_and_a_corrected_replay() {
    let world = World::new();
    let (mut worker, amqp) = (world.worker(), world.amqp());
    amqp.listen("ingest", FieldTable::default());
    world.apply(&[titled("d", "First")]);
    let other = Connection::open(&world.postgres_url);
    other.sql("BEGIN; SELECT id FROM dataset FOR UPDATE");
    let revocation = asking(changed("d", 2, closing()));
    world.publish([&revocation]);
    wait_until("a retry", || worker.jobs("record", "handed_back") > 0);
    worker.kill();
    other.sql("COMMIT");
    let _worker = world.worker();
    world.settle();
    // The crash may have come between a delay and its acknowledgement, which makes two messages.
    let mut outcomes = Vec::from_iter(
        amqp.take("ingest")
            .iter()
            .map(|it| json!([it["type"], it["data"]["event"]])),
    );
    outcomes.dedup();
    assert_eq!(outcomes, [json!(["event.applied", revocation["id"]])]);

    // The JSON breaks off after the attributes, and the correction has none of them.
    let broken =
        r#"{"specversion":"1.0","id":"cut","source":"/t","replyto":"ingest","data":{"id":"d","#;
    amqp.publish_raw([(
        "dataset.metadata-changed",
        broken.into(),
        Default::default(),
    )]);
    let refusal = next_outcome(&world);
    assert_eq!(
        json!([
            refusal["type"],
            refusal["subject"],
            refusal["data"]["event"]
        ]),
        json!(["event.refused", "d", "cut"])
    );
    world.cli("dead replay 1").succeeds();
    assert_eq!(next_outcome(&world)["type"], "event.refused");
    world.write("mended.json", json!({ "type": "dataset.metadata-changed", "data": { "id": "d", "version": 3, "doi": null } }).to_string());
    world.cli("dead replay 1 --edit mended.json").succeeds();
    let outcome = next_outcome(&world);
    assert_eq!(
        json!([outcome["type"], outcome["data"]["event"]]),
        json!(["event.applied", "cut"])
    );
}

#[test]
fn a_publishers_missing_or_full_queue_stops_no_revocation() {
    let world = World::new();
    let worker = world.worker();
    world.apply(&[
        asking(titled("d", "D")),
        with(titled("odd", "Odd"), json!({ "replyto": { "no": "key" } })),
    ]);
    let mut full = FieldTable::default();
    full.insert("x-max-length".into(), AMQPValue::LongInt(0));
    full.insert(
        "x-overflow".into(),
        AMQPValue::LongString("reject-publish".into()),
    );
    world.amqp().listen("ingest", full);
    world.apply(&[asking(changed("d", 2, closing()))]);
    assert!(!worker.may_download("anon", &file_of("d", "data.csv")));
    assert!(worker.may_download("anon", &file_of("odd", "data.csv")));
    assert_eq!(
        (
            worker.metric("rightsd_outcomes_rejected_total"),
            worker.subscriptions("record")
        ),
        (1.0, 1)
    );
}

#[test]
fn publish_waits_for_each_outcome_and_fails_on_a_refusal() {
    let world = World::new();
    let lines =
        |events: &[Value]| String::from_iter(events.iter().map(|event| format!("{event}\n")));
    let same_id = |event| with(event, json!({ "id": "same" }));
    world.write(
        "good.jsonl",
        lines(&[
            same_id(titled("a", "A")),
            same_id(changed("b", 2, closing())),
            asking(group("g", 1, &[], &[])),
        ]),
    );
    assert_has(
        &world.cli("publish --wait --timeout 1s good.jsonl").fails(1),
        &["3 of 3 events published, but with no outcome yet"],
    );

    let _worker = world.worker();
    let told = world.json("publish --wait good.jsonl");
    assert_eq!(
        column(&told, "outcome"),
        json!(["event.applied", "event.waiting", "event.applied"])
    );
    world.write(
        "bad.jsonl",
        lines(&[ingested("a", 1, closing()), ingested("a", 0, json!({}))]),
    );
    assert_has(
        &world.cli("publish --wait --bulk bad.jsonl").fails(1),
        &[
            "refused  letter 1, on hold: data.version",
            "skipped  version 1 is stored",
            "1 of 2 events refused",
        ],
    );
}

#[test]
fn publish_checks_without_any_server() {
    let sandbox = Sandbox::new();
    sandbox.write("good.json", titled("a", "A").to_string());
    sandbox.write("bad.json", ingested("a", 1, slip()).to_string());
    assert_has(
        &sandbox.cli("publish --check good.json").succeeds(),
        &["1 event: all are valid"],
    );
    assert_has(
        &sandbox.cli("publish --check good.json bad.json").fails(1),
        &["bad.json, line 1: data.access.category"],
    );
}
