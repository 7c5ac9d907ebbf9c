//! Making agreements again, and verifying those that are stored.

use std::path::Path;

use serde_json::json;

use crate::support::events::{ingested, titled};
use crate::support::{World, assert_has, assert_lacks, column};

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
    worker.stop();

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
