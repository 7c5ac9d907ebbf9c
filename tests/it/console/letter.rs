//! Correcting one letter.

use serde_json::json;

use super::signed_in;
use crate::support::World;
use crate::support::events::ingested;

#[test]
fn a_payload_in_a_legacy_encoding_is_not_replayed_with_its_letters_lost() {
    let world = World::new();
    let worker = world.worker();
    let event = ingested("d", 1, json!({ "depositor": { "name": "Müller" } })).to_string();
    let latin = event.chars().map(|c| c as u8).collect();
    world
        .amqp()
        .publish_raw([("dataset.ingested", latin, Default::default())]);
    world.settle();

    let browser = signed_in(&worker, "/console/letters/1");
    browser.choose("Replay the correction");
    browser.shows("Type those again");
    browser.retype("The corrected event", "\u{FFFD}", "ü");
    browser.choose("Replay the correction");
    browser.shows("It has been replayed");
    world.settle();
    assert_eq!(world.json("datasets show d")["depositor"], "Müller");
}
