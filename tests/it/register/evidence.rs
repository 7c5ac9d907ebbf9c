//! The register says no more than is true.

use serde_json::json;

use super::{Archive, in_both_stores};
use crate::support::events::{accepted, id, ingested};
use crate::support::{Connection, assert_has, assert_lacks, column, run, wait_until};

const ERASE: &str = "datasets erase d --pdfs --yes --reason asked";

in_both_stores!(recover_keeps_the_digest_of_a_replaced_pdf);

fn recover_keeps_the_digest_of_a_replaced_pdf(archive: Archive) {
    use sha2::Digest;
    let _worker = archive.worker();
    archive.apply(&[ingested("d", 1, json!({}))]);
    let recorded = archive.agreements("d")[0]["sha256"]
        .as_str()
        .unwrap()
        .to_owned();
    let [pdf, entry] = [".pdf", "0001.json"].map(|ending| archive.files(ending).remove(0));
    let forged = [std::fs::read(&pdf).unwrap(), b"% forged\n".into()].concat();
    let digest = hex::encode(sha2::Sha256::digest(&forged));
    std::fs::write(pdf, forged).unwrap();
    std::fs::write(
        &entry,
        std::fs::read_to_string(&entry)
            .unwrap()
            .replace(&recorded, &digest),
    )
    .unwrap();

    assert_has(
        &archive.cli("agreements recover").fails(1),
        &["0001.json", &recorded],
    );
    assert_eq!(archive.agreements("d")[0]["sha256"], recorded);
    assert_eq!(archive.problems(), json!(["damaged"]));
}

#[test]
fn an_erasure_deletes_what_a_killed_worker_left() {
    let archive = Archive::in_a_folder();
    let _worker = archive.worker();
    archive.apply(&[ingested("d", 1, json!({}))]);
    let pdf = archive.files(".pdf").remove(0);
    let unfinished = pdf.with_file_name(".tmpA1b2C3");
    std::fs::copy(&pdf, &unfinished).unwrap();
    assert_has(&archive.cli(ERASE).succeeds(), &["Deleted 2 of 2 files"]);
    assert!(!unfinished.exists() && !pdf.exists());
}

#[test]
fn a_refused_repeat_that_comes_during_an_erasure_keeps_no_name() {
    let archive = Archive::in_a_folder();
    let _worker = archive.worker();
    archive.apply(&[ingested("d", 1, json!({}))]);
    // The summary is the last thing that an erasure locks.
    let blocker = Connection::open(&archive.postgres_url);
    blocker.sql("BEGIN; SELECT 1 FROM dataset_summary FOR UPDATE");
    let mut erase = archive.command(ERASE);
    let erasing = std::thread::spawn(move || run(&mut erase).succeeds());
    let waiting = "SELECT 1 FROM pg_stat_activity WHERE wait_event_type = 'Lock' AND datname = current_database()";
    wait_until("the erasure to wait", || !archive.sql(waiting).is_empty());
    archive.publish([&ingested("d", 1, json!({ "submitted": "2026-02-30" }))]);
    wait_until("the letter", || archive.dead_letters().len() == 1);

    blocker.sql("COMMIT");
    assert_has(&erasing.join().unwrap(), &["emptied 1 dead letter"]);
    assert_eq!(
        archive.sql("SELECT length(body) FROM dead_letter UNION SELECT count(*) FROM authz_hold"),
        ["0"]
    );
}

#[test]
fn an_acceptance_that_cannot_be_true_is_a_letter_and_a_doubtful_one_is_flagged() {
    let archive = Archive::in_a_folder();
    let worker = archive.worker();
    let at = |dataset, number, at: &str| accepted(dataset, number, json!({ "at": at }));
    let by = |by: &str| accepted("d", 1, json!({ "by": by }));
    let deposit =
        |dataset, version| ingested(dataset, version, json!({ "submitted": "2026-03-01" }));
    let doubts = || {
        column(
            &archive.json("status")["doubtfulAcceptances"]["first"],
            "doubts",
        )
    };

    archive.apply(&[at("early", 1, "1998-01-01")]);
    assert_eq!(doubts(), json!([["unknown-dataset"]]));
    archive.apply(&[deposit("early", 1), deposit("d", 1)]);
    archive.apply(&[at("d", 1, "1998-01-01"), at("d", 1, "2098-01-01")]);
    assert_eq!(
        column(&archive.dead_letters().into(), "cause"),
        json!(vec!["invalid data.at"; 3])
    );
    assert_eq!(
        column(&archive.json("datasets list"), "lastAccepted"),
        json!([null, null])
    );

    archive.apply(&["dora depositor", "Dora@example.org", &id("depositor")].map(by));
    assert_eq!(doubts(), json!([]));
    archive.apply(&[deposit("d", 2), by("Someone Else")]);
    archive.apply(&[
        at("d", 2, "2026-03-03"),
        at("d", 2, &jiff::Timestamp::now().to_string()),
    ]);
    assert_eq!(doubts(), json!([["before-version"], ["not-depositor"]]));
    assert_eq!(worker.metric("rightsd_acceptances_doubtful"), 2.0);
    assert_eq!(archive.agreements("d")[1]["lastAccepted"], 2);
    assert_has(
        &archive.cli("datasets show d").succeeds(),
        &["Someone Else (doubtful: not-depositor)"],
    );
}

#[test]
fn no_output_steers_a_terminal() {
    let archive = Archive::in_a_folder();
    let _worker = archive.worker();
    let name = "a\u{9b}2J\u{202e}b\u{1b}[0m\u{7f}";
    archive.apply(&[ingested(
        "d",
        1,
        json!({ "metadata": { "dc.title": name } }),
    )]);
    archive.apply(&[
        accepted("d", 1, json!({ "by": name })),
        ingested("d", 2, json!({ "access": name })),
    ]);
    archive.cli("agreements export d -o bag").succeeds();
    let commands = [
        "agreements list",
        "datasets list",
        "datasets show d",
        "dead list",
        "dead show 1",
    ];
    let printed = commands.map(|line| archive.cli(&format!("{line} --json")).succeeds());
    let indexes = ["csv", "jsonl"].map(|kind| {
        std::fs::read_to_string(archive.path(&format!("bag/data/index.{kind}"))).unwrap()
    });
    assert_lacks(
        &(printed.concat() + &indexes.concat()),
        &["\u{9b}", "\u{202e}", "\u{1b}", "\u{7f}"],
    );
    assert_eq!(archive.agreements("d")[0]["acceptances"][0]["by"], name);
}
