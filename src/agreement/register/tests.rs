//! The register's rules that need neither storage nor Postgres.

use serde_json::json;

use super::Folder;
use crate::records::erasures::Erasure;

#[test]
fn each_name_in_a_folder_is_taken_for_what_it_is() {
    for (name, expected) in [
        ("0002.pdf", "version"),
        ("12345.pdf", "version"),
        ("0002-0123456789abcdef.pdf", "version"),
        ("0002.json", "entry"),
        ("0002.accepted-0123456789abcdef.json", "acceptance"),
        ("erased-0123456789abcdef.json", "erasure"),
        ("2.pdf", "foreign"),
        ("0000.pdf", "foreign"),
        ("0002 (copy).pdf", "foreign"),
        ("0002.PDF", "foreign"),
        ("0002.accepted-short.json", "nothing"),
        ("notes.txt", "nothing"),
    ] {
        let folder = Folder::new("f".into(), [name.into()].into());
        let found = match folder.numbers.values().next() {
            Some(numbered) if numbered.has_entry => "entry",
            Some(_) => "version",
            None if !folder.acceptances.is_empty() => "acceptance",
            None if !folder.erasures.is_empty() => "erasure",
            None if !folder.foreign.is_empty() => "foreign",
            None => "nothing",
        };
        assert_eq!(found, expected, "{name}");
    }
}

#[test]
fn a_pdf_that_is_set_aside_takes_no_number_and_still_names_a_person() {
    let names = ["0001.pdf", "0002.pdf", "0002.pdf.aside"];
    let folder = Folder::new("f".into(), names.map(Into::into).into());
    assert_eq!(
        (folder.highest_number(), folder.count_personal()),
        (1, (2, 0))
    );
}

#[test]
fn an_erasure_covers_the_acceptances_of_its_versions_and_those_that_came_early() {
    let erasure: Erasure = serde_json::from_value(json!({
        "dataset": "d", "throughVersion": 9, "throughNumber": 2, "pdfs": true, "actor": "a",
        "earlyAcceptances": ["0003.accepted-a.json"], "at": "2030-01-01T00:00:00Z", "reason": "r",
    }))
    .unwrap();
    for (name, expected) in [
        ("0001.accepted-b.json", true),
        ("0002.accepted-b.json", true),
        ("0003.accepted-a.json", true),
        ("0003.accepted-b.json", false),
    ] {
        assert_eq!(erasure.covers(name), expected, "{name}");
    }
}
