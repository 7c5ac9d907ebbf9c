//! A database and a register that format 2 wrote. The fixture is never written again.

use std::path::Path;
use std::process::Command;

use serde_json::{Value, json};

use super::{Archive, in_both_stores};
use crate::support::events::{changed, record};
use crate::support::{Sandbox, assert_has, assert_lacks, column, pdf, project_file, run};

in_both_stores!(it_opens_with_no_new_version_and_keeps_its_articles);

fn fixture(name: &str) -> String {
    std::fs::read_to_string(project_file("tests/fixtures/second-release").join(name)).unwrap()
}

fn unpack(name: &str, folder: &Path) {
    std::fs::create_dir_all(folder).unwrap();
    let archive = project_file("tests/fixtures/second-release").join(name);
    run(Command::new("tar")
        .arg("xzf")
        .arg(archive)
        .arg("-C")
        .arg(folder))
    .succeeds();
}

fn it_opens_with_no_new_version_and_keeps_its_articles(mut archive: Archive) {
    unpack("register.tar.gz", &archive.root);
    archive.sql(&fixture("database.sql"));
    // As after one more ingest of the same record, which that release had found to print the same.
    archive.sql("UPDATE dataset_key SET version = 2 WHERE dataset = 'hedges'");
    archive.write("own/en/texts.properties", "heading = Deposit agreement");
    archive.set("agreement.templates", "own");
    let events = fixture("events.jsonl");
    let events: Vec<Value> = events
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect();
    let numbers = |archive: &Archive| column(&archive.json("agreements list"), "number");

    let worker = archive.worker();
    archive.apply(&events);
    for version in [3, 4] {
        let mut exported_again = events[3..].to_vec();
        exported_again
            .iter_mut()
            .for_each(|event| event["data"]["version"] = version.into());
        archive.apply(&exported_again);
    }
    assert_eq!(
        (numbers(&archive), archive.problems()),
        (json!([1, 2, 1, 1]), json!([]))
    );
    assert_eq!(archive.agreements("cores")[1]["lastAccepted"], 2);
    // That release waived the rights in one dataset against its record. An operator corrects it.
    assert_eq!(
        column(&archive.json("forms findings"), "dataset"),
        json!(["hedges"])
    );
    let would = archive.json("agreements regenerate --all --dry-run");
    assert_eq!(
        (column(&would, "dataset"), column(&would, "changed")),
        (json!(["hedges"]), json!([["license"]]))
    );
    drop(worker);

    archive.write("own/en/texts.properties", "heading = Amended agreement");
    archive.lose_postgres();
    archive.cli("agreements recover").succeeds();
    let _worker = archive.worker();
    events.chunks(1).for_each(|event| archive.apply(event));
    assert_eq!(numbers(&archive), json!([1, 2, 1, 1]));
    archive.apply(&[changed("cores", 3, json!({ "doi": "10.5072/cores" }))]);
    assert_has(
        &archive.agreement_text("cores"),
        &["Deposit agreement", "What changed: the DOI."],
    );
    archive.cli("agreements regenerate --all --wait").succeeds();
    assert_eq!(numbers(&archive), json!([1, 2, 3, 4, 1, 2, 1]));
    assert_has(
        &archive.cli("agreements diff hedges 1 2").succeeds(),
        &["- CC0", "+ Amended agreement"],
    );
}

#[test]
fn its_template_set_keeps_working() {
    let mut sandbox = Sandbox::new();
    unpack("templates.tar.gz", &sandbox.path(""));
    sandbox.set("agreement.templates", "templates");
    let changes = json!({ "metadata": { "dc.rights": "Ask us" }, "coDepositors": [{ "name": "Kim Second" }] });
    let text = pdf::text(&sandbox.render(&record("d", 1, changes), "--number 2"));
    assert_has(
        &text,
        &["as it stands: Ask us", "Kim Second", "drew up this version"],
    );
    assert_lacks(&text, &["grants no licence", "waives copyright"]);
    assert_eq!(text.matches("It replaces version 1").count(), 1);
}
