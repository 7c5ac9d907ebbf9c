//! Bags, as the Library of Congress's `bagit` judges them.

use std::fs;

use serde_json::json;

use super::{Archive, in_both_stores};
use crate::support::events::{accepted, ingested, titled};
use crate::support::{assert_has, assert_lacks, python, run};

in_both_stores!(an_export_is_a_valid_bag_and_resumes);

fn is_valid(archive: &Archive) -> bool {
    let script = "import bagit, sys; bagit.Bag(sys.argv[1]).validate()";
    run(python().args(["-c", script]).arg(archive.path("bag"))).code == Some(0)
}

fn an_export_is_a_valid_bag_and_resumes(archive: Archive) {
    let _worker = archive.worker();
    let closed = ingested("z", 1, json!({ "access": { "category": "NO_ACCESS" } }));
    archive.apply(&[
        titled("../a %0A", "=1+1, \"é\""),
        titled("b", "B"),
        closed,
        accepted("b", 1, json!({})),
    ]);

    let absent = &archive.files(".pdf")[1];
    fs::rename(absent, archive.path("away")).unwrap();
    assert_has(
        &archive.cli("agreements export -o bag").fails(1),
        &["is not there", "not finished"],
    );
    assert!(!is_valid(&archive));
    fs::rename(archive.path("away"), absent).unwrap();
    assert_has(
        &archive.cli("agreements export -o bag").succeeds(),
        &["Exported 3 agreements", "2 of them were there"],
    );
    assert!(is_valid(&archive));

    // As after a kill in the middle of a file.
    let copy = archive
        .path("bag/data")
        .join(absent.strip_prefix(&archive.root).unwrap());
    fs::write(copy, "%PDF-").unwrap();
    archive.write("bag/data/agreements/.DS_Store", "");
    assert!(!is_valid(&archive));
    assert_has(
        &archive
            .cli("agreements export -o bag --category OPEN_ACCESS")
            .succeeds(),
        &["Exported 2 agreements", "1 of them"],
    );
    assert!(is_valid(&archive));
    let index = fs::read_to_string(archive.path("bag/data/index.csv")).unwrap();
    assert_has(
        &index,
        &[
            "\"'=1+1, \"\"é\"\"\"",
            "Dora Depositor,2026-03-02T09:30:00Z",
        ],
    );
    assert_lacks(&index, &["NO_ACCESS"]);

    archive.write("other/thesis.tex", "");
    assert_has(
        &archive.cli("agreements export -o other").fails(1),
        &["not an earlier export"],
    );
}
