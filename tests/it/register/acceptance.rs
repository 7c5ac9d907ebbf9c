//! `agreement.accepted`

use serde_json::json;

use super::{Archive, in_both_stores};
use crate::support::events::{accepted, id, ingested};
use crate::support::{assert_has, column};

in_both_stores!(it_may_come_early_or_twice_and_a_wrong_digest_is_a_letter);

fn it_may_come_early_or_twice_and_a_wrong_digest_is_a_letter(archive: Archive) {
    let _worker = archive.worker();
    let wrong = json!({ "sha256": "0".repeat(64), "by": "Someone Else" });
    archive.apply(&[accepted("d", 1, json!({})), accepted("d", 2, wrong.clone())]);
    assert_eq!(archive.dead_letters().len(), 0);
    archive.apply(&[ingested("d", 1, json!({}))]);
    archive.apply(&[accepted(
        "d",
        1,
        json!({ "at": "2026-03-02T10:30:00+01:00", "number": "1" }),
    )]);
    assert_eq!(
        archive.agreements("d")[0]["acceptances"],
        json!([{ "by": "Dora Depositor", "at": "2026-03-02T09:30:00Z" }])
    );
    assert_eq!(archive.json("datasets list --not-accepted"), json!([]));

    archive.apply(&[ingested("d", 2, json!({}))]);
    archive.apply(&[accepted("d", 1, wrong)]);
    let letters = archive.dead_letters();
    assert_eq!(
        column(&letters.clone().into(), "cause"),
        json!(["invalid data.sha256", "invalid data.sha256"])
    );
    assert_has(
        letters[0]["reason"].as_str().unwrap(),
        &["version 2 of d has the SHA-256"],
    );
    assert_eq!(
        column(&archive.agreements("d"), "lastAccepted"),
        json!([1, 1])
    );
    assert_eq!(
        column(
            &archive.json("datasets list --not-accepted"),
            "lastAccepted"
        ),
        json!([1])
    );
    assert_eq!(
        column(&archive.json("agreements list --not-accepted"), "number"),
        json!([2])
    );
    assert_eq!(archive.json("status")["holds"]["count"], 0);

    let digest = archive.agreements("d")[1]["sha256"]
        .as_str()
        .unwrap()
        .to_uppercase();
    archive.apply(&[accepted(
        "d",
        2,
        json!({ "sha256": digest, "by": id("depositor") }),
    )]);
    assert_has(
        &archive.cli("agreements list d").succeeds(),
        &[&format!("by {}", id("depositor"))],
    );
    assert_eq!(archive.json("datasets list")[0]["lastAccepted"], 2);
    assert_eq!(
        (
            archive.json("agreements list --not-accepted"),
            archive.problems()
        ),
        (json!([]), json!([]))
    );
}

#[test]
fn a_faulty_one_is_refused_by_its_field() {
    let sandbox = crate::support::Sandbox::new();
    for (fault, field) in [
        (json!({ "number": 0 }), "data.number"),
        (json!({ "by": " " }), "data.by"),
        (json!({ "at": "10000-01-01" }), "data.at"),
        (json!({ "at": "01/02/2026" }), "ambiguous"),
        (json!({ "sha256": "abc" }), "data.sha256"),
        (json!({ "sha265": "abc" }), "did you mean `sha256`"),
    ] {
        sandbox.write("event.json", accepted("d", 1, fault).to_string());
        assert_has(&sandbox.cli("publish event.json").fails(1), &[field]);
    }
}
