//! A database and a bucket that the first release wrote. The fixture is never written again.

use std::fs;
use std::process::Command;

use serde_json::{Value, json};

use super::{Archive, in_both_stores};
use crate::support::events::id;
use crate::support::{World, assert_has, column, project_file, run};

in_both_stores!(it_opens_whole, its_pdfs_alone_give_the_index_back);

fn fixture(name: &str) -> std::path::PathBuf {
    project_file("tests/fixtures/first-release/register").join(name)
}

fn unpack(archive: &Archive) {
    fs::create_dir_all(&archive.root).unwrap();
    run(Command::new("tar")
        .arg("xzf")
        .arg(fixture("agreements.tar.gz"))
        .arg("-C")
        .arg(&archive.root))
    .succeeds();
}

fn load_database(archive: &Archive) {
    archive.sql(&fs::read_to_string(fixture("database.sql")).unwrap());
    archive.cli("migrate").succeeds();
}

fn events() -> Vec<Value> {
    let lines = fs::read_to_string(fixture("events.jsonl")).unwrap();
    lines
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect()
}

fn it_opens_whole(archive: Archive) {
    unpack(&archive);
    load_database(&archive);
    assert_has(
        &archive.cli("agreements verify").succeeds(),
        &["Checked 4 agreements"],
    );
    assert_has(&archive.agreement_text("cores:1"), &["Peat cores"]);
    assert_eq!(
        column(&archive.json("agreements list --license CC0-1.0"), "number"),
        json!([1])
    );
    assert_eq!(
        column(
            &archive.json("datasets list --text veenk --depositor proef"),
            "id"
        ),
        json!(["veen"])
    );
    assert_has(
        &archive.cli("agreements diff cores:1 1 2").succeeds(),
        &["- CC0 1.0", "+ Creative Commons Attribution 4.0"],
    );
    let worker = archive.worker_for("api");
    assert_eq!(
        worker
            .get("/api/agreements", Some(&World::token(&id("depositor"))))
            .ok()["page"]["totalElements"],
        3
    );
    drop(worker);

    // From now on storage has all that the rows have, the announcements' ids included.
    archive.cli("agreements recover").succeeds();
    let before = archive.json("agreements list");
    assert_eq!(
        column(&before, "category"),
        json!([
            "OPEN_ACCESS",
            "OPEN_ACCESS",
            "REQUEST_PERMISSION",
            "NO_ACCESS"
        ])
    );
    archive.lose_postgres();
    archive.cli("agreements recover").succeeds();
    let recovered = archive.json("agreements list");
    for field in [
        "sha256",
        "eventId",
        "createdAt",
        "datasetVersion",
        "changed",
        "title",
        "depositor",
        "license",
    ] {
        assert_eq!(column(&recovered, field), column(&before, field), "{field}");
    }

    let _worker = archive.worker();
    events().chunks(1).for_each(|event| archive.apply(event));
    assert_eq!(archive.numbers("cores:1"), json!([1, 2, 3]));
    archive
        .cli("agreements regenerate cores:1 --wait")
        .succeeds();
    assert_eq!(
        archive.agreements("cores:1")[3]["changed"],
        json!(["template"])
    );
    assert_has(
        &archive.agreement_text("cores:1"),
        &[
            "Agreement version 4. It replaces version 3 of 2026-12-21",
            "request permission",
        ],
    );
    assert_eq!(archive.problems(), json!([]));
}

fn its_pdfs_alone_give_the_index_back(archive: Archive) {
    let rows = "SELECT (dataset, number, file, sha256, bytes, changed, fingerprint - \
                'template')::text FROM agreement ORDER BY 1";
    load_database(&archive);
    let original = archive.sql(rows);
    archive.lose_postgres();
    unpack(&archive);
    // The first release could leave a second PDF under a number.
    let older = &archive.files(".pdf")[0];
    fs::copy(older, older.with_file_name("0002-0123456789abcdef.pdf")).unwrap();

    assert_has(
        &archive.cli("agreements recover").fails(1),
        &["took in 4 agreements", "0002-0123456789abcdef.pdf"],
    );
    assert_eq!(
        (archive.sql(rows), archive.problems()),
        (original, json!(["surplus"]))
    );
    archive.cli("agreements recover --set-aside").succeeds();

    // The events come again, oldest first. None of the states that they pass gets a version.
    let _worker = archive.worker();
    events().chunks(1).for_each(|event| archive.apply(event));
    assert_eq!(
        column(&archive.agreements("cores:1"), "datasetVersion"),
        json!([0, 0, 0])
    );
    assert_eq!(archive.problems(), json!([]));
}

#[test]
fn a_worker_goes_on_after_pdfs_that_nobody_has_recovered() {
    let archive = Archive::in_a_folder();
    unpack(&archive);
    let _worker = archive.worker();
    archive.apply(&events()[3..]);
    archive.cli("agreements regenerate veen --wait").succeeds();
    assert_eq!(
        (archive.numbers("veen"), archive.files("/0001.pdf").len()),
        (json!([1, 2]), 0)
    );
}
