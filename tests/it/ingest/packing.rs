//! Events that are compressed, wrapped or encoded twice.

use std::io::Read;

use flate2::Compression;
use flate2::read::{GzEncoder, ZlibEncoder};
use lapin::BasicProperties;
use serde_json::{Value, json};

use super::{closing, slip};
use crate::support::events::{event, file_of, ingested, record, titled, with};
use crate::support::{World, assert_has, column};

const KEY: &str = "dataset.ingested";

fn all(mut reader: impl Read) -> Vec<u8> {
    let mut bytes = Vec::new();
    reader.read_to_end(&mut bytes).unwrap();
    bytes
}

fn gzip(text: impl ToString) -> Vec<u8> {
    all(GzEncoder::new(
        text.to_string().as_bytes(),
        Compression::default(),
    ))
}

fn encoded(name: &str) -> BasicProperties {
    BasicProperties::default().with_content_encoding(name.into())
}

#[test]
fn a_compressed_revocation_is_applied_or_else_held() {
    let mut world = World::new();
    world.set("limits.message_bytes", 100_000);
    let worker = world.worker();
    let datasets = ["gzip", "deflate", "huge", "cut", "slip"];
    world.apply(&datasets.map(|id| titled(id, "Open")));
    let closed = |id| ingested(id, 2, closing());
    let deflated = all(ZlibEncoder::new(
        closed("deflate").to_string().as_bytes(),
        Compression::best(),
    ));
    let huge = gzip(closed("huge").to_string() + &" ".repeat(5_000_000));
    let cut = gzip(closed("cut"))
        .split_last_chunk::<4>()
        .unwrap()
        .0
        .to_vec();
    let amqp = world.amqp();
    amqp.publish_raw([
        (KEY, gzip(closed("gzip")), encoded("gzip")),
        (KEY, deflated, encoded("deflate")),
    ]);
    for body in [huge.clone(), cut, gzip(ingested("slip", 2, slip()))] {
        amqp.publish_raw([(KEY, body, encoded("gzip"))]);
        world.settle();
    }
    for id in datasets {
        assert!(
            !worker.may_download("anon", &file_of(id, "data.csv")),
            "{id}"
        );
    }
    let letters = Value::from(world.dead_letters());
    assert_eq!(column(&letters, "subject"), json!(["huge", "cut", "slip"]));
    assert_has(
        &letters.to_string(),
        &["over limits.message_bytes (100000)", "damaged or cut short"],
    );
    assert_eq!(world.cli("dead show 1 --body").stdout, huge);
    assert_has(&world.cli("dead show 3").succeeds(), &["NO_ACESS\"}"]);

    world.write("mended.json", closed("cut").to_string());
    world.cli("dead replay 2 --edit mended.json").succeeds();
    drop(worker);
    world.set("limits.message_bytes", 6_000_000);
    let _worker = world.worker();
    world.cli("dead replay 1").succeeds();
    world.settle();
    assert_eq!(
        column(&world.json("datasets list --category NO_ACCESS"), "id"),
        json!(["cut", "deflate", "gzip", "huge"])
    );
}

#[test]
fn a_wrapped_revocation_holds_its_subject_until_it_is_sent_as_it_should_be() {
    let world = World::new();
    let worker = world.worker();
    let datasets = ["string", "twice", "nested", "bare", "one", "two"];
    world.apply(
        &[&datasets[..], &["other"]]
            .concat()
            .iter()
            .map(|id| titled(id, "Open"))
            .collect::<Vec<_>>(),
    );
    let closed = |id| ingested(id, 2, closing());
    let messages = [
        event(KEY, json!(record("string", 2, closing()).to_string())),
        json!(closed("twice").to_string()),
        event(KEY, with(closed("nested"), json!({ "id": "other" }))),
        record("bare", 2, closing()),
        json!([closed("one"), closed("two")]),
    ];
    world.amqp().publish_raw(
        messages
            .iter()
            .map(|body| (KEY, body.to_string().into(), Default::default())),
    );
    world.settle();
    let is_open = |id| worker.may_download("anon", &file_of(id, "data.csv"));
    assert_eq!(
        (datasets.map(is_open), is_open("other")),
        ([false; 6], true)
    );
    assert_eq!(world.json("status")["holds"]["count"], 6);

    world.apply(&datasets.map(|id| ingested(id, 2, json!({})))[..5]);
    assert_eq!(datasets.map(is_open), [true, true, true, true, true, false]);
    assert_has(
        &Value::from(world.dead_letters()).to_string(),
        &["a batch of CloudEvents"],
    );
    world.apply(&[closed("two")]);
    assert_eq!(world.dead_letters().len(), 0);
}
