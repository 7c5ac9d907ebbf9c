//! Events as the official SDKs send them.

use lapin::BasicProperties;
use lapin::types::{AMQPValue, FieldTable};
use serde_json::{Value, json};

use crate::support::events::{changed, file_of, ingested};
use crate::support::{World, assert_has, project_file, python, run, wait_until};

#[test]
fn every_mode_of_the_python_sdk_is_applied_held_and_replayed() {
    let world = World::new();
    let worker = world.worker_for("record,dead-letters");
    let send = |mode: &str, event: Value| {
        let mut python = python();
        python.arg(project_file("tests/fixtures/cloudevents-sdk.py"));
        let exchange = format!("{}.events", world.name);
        run(python.args([&world.amqp_url, &exchange, mode, &event.to_string()])).succeeds();
    };
    let modes = [
        "structured",
        "base64",
        "dataref",
        "binary",
        "amqp",
        "amqp-colon",
    ];
    let is_open = |mode: &&str| worker.may_download("anon", &file_of(mode, "data.csv"));
    for mode in modes {
        send(mode, ingested(mode, 1, json!({})));
    }
    wait_until("all to be open", || modes.iter().all(is_open));

    for mode in modes {
        send(
            mode,
            changed(mode, 2, json!({ "access": { "category": "CLOSD" } })),
        );
    }
    wait_until("the letters", || world.dead_letters().len() == modes.len());
    assert!(!modes.iter().any(is_open));
    world.cli("dead replay --all --yes").succeeds();
    wait_until("each to fail as the same letter", || {
        world.sql("SELECT count(*) FROM dead_letter WHERE failures = 2")
            == [modes.len().to_string()]
    });
    for letter in world.dead_letters() {
        assert_has(&letter.to_string(), &["data.access.category"]);
    }
}

#[test]
fn a_batch_and_bad_base64_are_named_and_repeated_headers_do_no_harm() {
    let world = World::new();
    let worker = world.worker_for("record,dead-letters");
    let mut repeated = FieldTable::default();
    repeated.insert("ce-specversion".into(), AMQPValue::LongString("1.0".into()));
    let mut encoded = ingested("encoded", 1, json!({}));
    (encoded["data"], encoded["data_base64"]) = (Value::Null, json!("not base64!"));
    world.amqp().publish_raw(
        [
            (
                json!([ingested("batch", 1, json!({}))]),
                BasicProperties::default(),
            ),
            (encoded, BasicProperties::default()),
            (
                ingested("whole", 1, json!({})),
                BasicProperties::default().with_headers(repeated),
            ),
        ]
        .map(|(body, properties)| ("dataset.ingested", body.to_string().into(), properties)),
    );
    wait_until("all three", || {
        world.dead_letters().len() == 2 && worker.jobs("record", "done") == 1
    });
    assert_has(
        &json!(world.dead_letters()).to_string(),
        &["a batch of CloudEvents", "data_base64: it is not Base64"],
    );
}
