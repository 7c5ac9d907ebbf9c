//! The back catalogue: `"agreement": false`, and `rightsd agreements import`.

use std::fs;

use serde_json::{Value, json};

use super::{Archive, in_both_stores};
use crate::support::events::{changed, file_of, id, ingested, with};
use crate::support::{World, assert_has, assert_lacks, column};

in_both_stores!(an_imported_pdf_is_a_version_like_any_other);

fn old(dataset: &str, version: u64) -> Value {
    ingested(
        dataset,
        version,
        json!({ "agreement": false, "submitted": "2004-05-20", "license": "CC-BY-9.9" }),
    )
}

/// Writes a file that passes for a scan, and gives its bytes.
fn scan(world: &World, name: &str) -> Vec<u8> {
    let bytes = format!("%PDF-1.3\n% {name}\n%%EOF\r\n\0\0\0").into_bytes();
    world.write(name, &bytes);
    bytes
}

fn an_imported_pdf_is_a_version_like_any_other(archive: Archive) {
    let worker = archive.worker();
    let co_depositors = json!({ "coDepositors": [{ "name": "Co", "eperson": id("co") }] });
    archive.apply(&[old("d", 1), changed("d", 2, co_depositors)]);
    assert!(worker.may_download("anon", &file_of("d", "data.csv")));
    assert_has(
        &archive.cli("datasets show d").succeeds(),
        &["\"agreement\": false"],
    );
    let (pdf, import) = (
        scan(&archive, "a.pdf"),
        "agreements import d a.pdf --day 2004-05-26 --accepted-by dora@example.org",
    );
    assert_has(
        &archive.cli(import).succeeds(),
        &["Imported it as version 1 of d"],
    );
    assert_has(&archive.cli(import).succeeds(), &["version 1 of d already"]);
    assert_has(
        &archive
            .cli("agreements import d a.pdf --day 2004-05-27")
            .fails(1),
        &["with the day 2004-05-26"],
    );
    let listed = archive.agreements("d");
    let expected = json!({
        "imported": true, "createdAt": "2004-05-26T00:00:00Z", "title": "Title 1", "lastAccepted": 1,
        "acceptances": [{ "by": "dora@example.org", "at": "2004-05-26T00:00:00Z" }],
    });
    assert_eq!(listed, json!([with(listed[0].clone(), expected)]));
    let fetched = |user| {
        worker.get(
            "/api/agreements/content?dataset=d",
            Some(&World::token(&id(user))),
        )
    };
    assert_eq!(
        (
            fetched("depositor").body,
            fetched("co").status,
            fetched("other").status
        ),
        (pdf.clone(), 200, 404)
    );

    archive.apply(&[changed(
        "d",
        3,
        json!({ "access": { "category": "NO_ACCESS" } }),
    )]);
    archive.cli("agreements regenerate --all --wait").succeeds();
    assert_eq!(
        (archive.agreements("d"), archive.problems()),
        (listed.clone(), json!([]))
    );
    assert_eq!(
        (archive.dead_letters(), archive.amqp().results()),
        (vec![], vec![])
    );
    archive.cli("agreements export -o bag").succeeds();
    assert_has(
        &fs::read_to_string(archive.path("bag/data/index.jsonl")).unwrap(),
        &["\"imported\":true"],
    );
    let line: Value =
        serde_json::from_slice(&fs::read(archive.path("bag/data/index.jsonl")).unwrap()).unwrap();
    assert_eq!(
        fs::read(
            archive
                .path("bag/data")
                .join(line["file"].as_str().unwrap())
        )
        .unwrap(),
        pdf
    );

    // This is what a crash between the PDF and its entry leaves, with Postgres lost as well.
    drop(worker);
    fs::remove_file(&archive.files("0001.json")[0]).unwrap();
    archive.lose_postgres();
    archive.cli("agreements recover").succeeds();
    assert_eq!(
        (archive.agreements("d"), archive.problems()),
        (listed, json!([]))
    );

    archive
        .cli("datasets erase d --reason asked --pdfs --yes")
        .succeeds();
    let left = String::from_iter(
        archive
            .files("")
            .iter()
            .map(|file| fs::read_to_string(file).unwrap()),
    );
    assert_lacks(&left, &["%PDF", "ora", "Title"]);
    assert_has(&archive.cli(import).fails(1), &["has been erased"]);
    assert_eq!(
        (
            column(&archive.agreements("d"), "erased"),
            archive.problems()
        ),
        (json!([true]), json!([]))
    );
}

#[test]
fn a_manifest_imports_what_it_can_and_the_next_run_does_the_rest() {
    let archive = Archive::in_a_folder();
    let _worker = archive.worker();
    archive.apply(&["a", "b", "c", "e"].map(|dataset| old(dataset, 1)));
    for name in ["a1", "a2", "b", "c2", "e", "x"] {
        scan(&archive, &format!("old/scans/{name}.pdf"));
    }
    archive.write("old/scans/c1.pdf", "%PDF-1.3 and no more");
    let manifest = |day_of_e: &str| {
        let rows = format!(
            "\u{feff}Dataset;File;Day;Accepted by\na;scans\\a2.pdf;2009-01-30;\na;scans\\a1.pdf;26-5-2004;Dora Depositor\n\
             b;scans/b.pdf;2004-05-26;\nc;scans/c1.pdf;2004-05-26;\nc;scans/c2.pdf;2005-05-26;\n\
             e;scans/e.pdf;{day_of_e};\nx;scans/x.pdf;2004-05-26;\n"
        );
        archive.write("old/list.csv", rows.replace('\n', "\r\n"));
        archive.cli("agreements import --manifest old/list.csv")
    };
    assert_has(
        &manifest("06/05/2004").fails(1),
        &[
            "Imported 3 agreements.",
            "line 5: old/scans/c1.pdf: the PDF is cut short",
            "line 6: it waits",
            "line 7: day: `06/05/2004` is ambiguous",
            "line 8: no dataset is named x",
            "4 rows not imported",
        ],
    );
    assert_eq!(
        column(&archive.agreements("a"), "createdAt"),
        json!(["2004-05-26T00:00:00Z", "2009-01-30T00:00:00Z"])
    );

    // The first run is made to have died after b's PDF.
    let of_b = |ending| {
        archive
            .files(ending)
            .into_iter()
            .find(|file| file.to_string_lossy().contains("/b-"))
            .unwrap()
    };
    fs::remove_file(of_b("0001.json")).unwrap();
    archive.sql("DELETE FROM agreement WHERE dataset = 'b'");
    scan(&archive, "old/scans/c1.pdf");
    archive.apply(&[old("x", 1)]);
    assert_has(
        &manifest("2004-05-06").succeeds(),
        &["Imported 4 agreements. 3 had been imported before."],
    );
    assert_eq!(
        column(&archive.json("agreements list"), "number"),
        json!([1, 2, 1, 1, 2, 1, 1])
    );
    assert_eq!(archive.problems(), json!([]));
}

#[test]
fn only_a_change_of_the_record_puts_a_version_on_top_of_an_imported_one() {
    let archive = Archive::in_a_folder();
    let _worker = archive.worker();
    let usual = |version| ingested("d", version, json!({ "metadata": { "dc.title": "Same" } }));
    archive.apply(&[usual(1), old("later", 1)]);
    scan(&archive, "signed.pdf");
    for dataset in ["d", "later"] {
        archive
            .cli(&format!(
                "agreements import {dataset} signed.pdf --day 2020-02-03"
            ))
            .succeeds();
    }
    archive.apply(&[usual(1), usual(2)]);
    assert_eq!(archive.numbers("d"), json!([1, 2]));
    assert_has(
        &archive.cli("agreements diff d 1 2").fails(1),
        &["it was imported"],
    );

    archive.apply(&[
        changed("d", 3, json!({ "doi": "10.5072/d" })),
        ingested("later", 2, json!({})),
    ]);
    assert_eq!(
        archive.agreements("d")[2]["changed"],
        json!(["doi", "template"])
    );
    let text = archive.agreement_text("later");
    assert_has(
        &text,
        &[
            "It replaces version 1 of 2020-02-03",
            "What changed: the wording",
        ],
    );
    assert_has(
        &text,
        &["It is no evidence that the Depositor has accepted it"],
    );
}
