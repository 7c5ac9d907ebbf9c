//! What the first release stored must open in this one. The fixture is never written again.

use serde_json::json;

use crate::support::events::{file_of, id, ingested};
use crate::support::{World, assert_has, column, project_file};

#[test]
fn a_database_of_the_first_release_opens_whole() {
    let mut world = World::new();
    world.sql(
        &std::fs::read_to_string(project_file("tests/fixtures/first-release/database.sql"))
            .unwrap(),
    );
    world.set("archive.address", "1 Example Street, Example City");
    // Fails if a migration that has been applied there was edited since.
    world.cli("migrate").succeeds();
    let worker = world.worker();

    world.cli("authz verify").succeeds();
    assert_eq!(
        [
            worker.may_download("anon", &file_of("open", "a.csv")),
            worker.may_download("anon", &file_of("open", "b.csv"))
        ],
        [true, false]
    );
    let token = World::token(&id("u"));
    assert_eq!(
        worker
            .get("/api/config/submissionforms/cores", Some(&token))
            .ok()["rows"][1]["fields"][0]["label"],
        "Greatest depth"
    );
    assert_eq!(
        column(&world.json("forms findings"), "rule"),
        json!(["regex"])
    );
    // The fetched catalogue serves for as long as a source is set.
    let mut with_source = world.command("cc status --json");
    let status = crate::support::run(with_source.env("RIGHTSD_CC__SOURCE", "http://127.0.0.1:9/"))
        .succeeds();
    assert_eq!(
        serde_json::from_str::<serde_json::Value>(&status).unwrap()["licenses"],
        8
    );
    let unset = world.json("cc status");
    assert!(unset["source"] == "built-in" && unset["licenses"].as_u64() > Some(100));
    assert_eq!(world.json("status")["waitingRecords"]["count"], 1);

    // The same events are repeats, and the same records print the same.
    world
        .cli(&format!(
            "publish {}",
            project_file("tests/fixtures/first-release/events.jsonl").display()
        ))
        .succeeds();
    world.cli("agreements regenerate --all --wait").succeeds();
    assert_eq!(
        worker.jobs("record", "done") + worker.jobs("authz", "done"),
        0
    );
    let made_now = "SELECT DISTINCT changed FROM agreement WHERE templates IS NOT NULL";
    assert_eq!(world.sql(made_now), ["{template}"]);

    let [letter] = &world.dead_letters()[..] else {
        panic!("not the one stored letter")
    };
    assert_has(
        &world.cli(&format!("dead show {}", letter["id"])).succeeds(),
        &["content_type", "same version"],
    );
    world.cli("dead replay --all --yes").succeeds();
    world.settle();
    assert_eq!(column(&world.dead_letters().into(), "failures"), json!([2]));
}

/// Fingerprints are stored, so computing one differently makes versions name changes that did not
/// happen. Only `template` may change here, and only together with the built-in templates.
#[test]
fn the_fingerprint_and_the_digest_of_a_record_stay_the_same() {
    let world = World::new();
    let _worker = world.worker();
    let files =
        json!([{ "path": "a.csv", "sha1": "a".repeat(40) }, { "path": "b.csv", "access": "NONE" }]);
    let keys = json!({
        "metadata": { "dc.title": "Cores", "dc.creator": ["Vos, A.", "Dam, B."], "local.depth": "4 m" },
        "doi": "10.5072/cores",
        "submitted": "2026-01-02",
        "access": { "category": "GROUP_ACCESS", "available": "9000-01-01", "groups": [id("g")] },
        "license": "https://creativecommons.org/licenses/by/4.0/",
        "files": files,
    });
    world.apply(&[ingested("pinned", 1, keys)]);
    let stored = world.sql(
        "SELECT key || ' ' || value FROM agreement, jsonb_each_text(fingerprint) ORDER BY key;
         SELECT 'file ' || substring(url FROM 'agreements/.*') FROM agreement;
         SELECT 'record ' || (basis ->> 'record') FROM agreement;
         SELECT 'event ' || encode(digest, 'hex') FROM dataset_event",
    );
    insta::assert_snapshot!(stored.join("\n"));
}
