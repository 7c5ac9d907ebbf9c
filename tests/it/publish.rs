//! `rightsd publish`

use serde_json::json;

use crate::support::events::{changed, ingested};
use crate::support::{World, assert_has};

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
