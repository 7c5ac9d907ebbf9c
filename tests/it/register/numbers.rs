//! A number names one PDF for good, whatever happens to Postgres.

use std::fs;

use serde_json::json;

use super::{Archive, in_both_stores};
use crate::support::events::{accepted, changed, ingested};
use crate::support::{assert_has, assert_lacks, column, pdf};

in_both_stores!(
    a_restored_index_adopts_and_never_puts_an_older_state_on_top,
    a_lost_index_is_recovered_from_storage_alone,
    moving_the_files_and_the_setting_is_enough,
    verify_names_each_kind_of_problem,
);

fn a_restored_index_adopts_and_never_puts_an_older_state_on_top(archive: Archive) {
    let worker = archive.worker();
    archive.apply(&[ingested("d", 1, json!({}))]);
    archive.back_up();
    let lost = [
        changed("d", 2, json!({ "doi": "10.5072/d" })),
        changed("d", 3, json!({ "metadata": { "dc.title": "Third" } })),
    ];
    // A repeated announcement must name the lane of the first.
    archive.apply(&lost[..1]);
    archive.amqp().publish_in_bulk(&lost[1..]);
    archive.settle();
    let (before, announced) = (archive.agreements("d"), archive.amqp().results());
    assert_eq!(announced[2]["data"]["bulk"], true);
    drop(worker);

    archive.restore();
    assert_eq!(archive.problems(), json!(["not-indexed", "not-indexed"]));
    let worker = archive.worker();
    archive.cli("agreements regenerate --all --wait").succeeds();
    assert_eq!(archive.agreements("d"), before);
    let repeated = archive.amqp().results();
    assert_eq!(repeated.len(), 2);
    assert!(repeated.iter().all(|again| {
        announced
            .iter()
            .any(|first| (&first["id"], &first["data"]) == (&again["id"], &again["data"]))
    }));

    // The highest version is new, and the record still lacks its DOI.
    archive.apply(&[changed(
        "d",
        4,
        json!({ "metadata": { "dc.title": "Fourth" } }),
    )]);
    assert_eq!(archive.numbers("d"), json!([1, 2, 3]));
    assert_has(
        &archive.cli("status").succeeds(),
        &["d  its record is older than its agreement"],
    );
    assert_eq!(worker.metric("rightsd_agreements_deferred"), 1.0);

    archive.apply(&lost);
    assert_eq!(archive.agreements("d")[3]["changed"], json!(["metadata"]));
    assert_has(
        &archive.agreement_text("d"),
        &["Fourth", "10.5072/d", "Agreement version 4."],
    );
    assert_eq!(
        (archive.files(".pdf").len(), archive.problems()),
        (4, json!([]))
    );
    assert_eq!(archive.json("status")["deferredAgreements"]["count"], 0);
}

fn a_lost_index_is_recovered_from_storage_alone(archive: Archive) {
    let worker = archive.worker();
    let many: Vec<_> = (0..60)
        .map(|n| json!({ "path": format!("{n}.csv") }))
        .collect();
    let history = [
        ingested("a/b", 1, json!({})),
        ingested("a/b", 2, json!({ "files": many })),
        accepted("a/b", 2, json!({})),
    ];
    history.chunks(1).for_each(|event| archive.apply(event));
    let before = archive.json("agreements list");
    drop(worker);

    archive.lose_postgres();
    // As after a crash right after the PDF was stored.
    fs::remove_file(&archive.files("0002.json")[0]).unwrap();
    archive.cli("migrate").succeeds();
    assert_has(
        &archive.cli("agreements verify").fails(1),
        &["0001.pdf is stored, but has no row"],
    );
    assert_has(
        &archive.cli("agreements recover").succeeds(),
        &["took in 2 agreements"],
    );
    assert_eq!(
        (archive.json("agreements list"), archive.problems()),
        (before, json!([]))
    );
    assert_has(
        &archive.cli("agreements recover").succeeds(),
        &["took in 0 agreements"],
    );

    let _worker = archive.worker();
    history.chunks(1).for_each(|event| archive.apply(event));
    assert_eq!(archive.numbers("a/b"), json!([1, 2]));
    archive.apply(&[ingested("a/b", 3, json!({}))]);
    assert_eq!(archive.numbers("a/b"), json!([1, 2, 3]));
}

fn moving_the_files_and_the_setting_is_enough(mut archive: Archive) {
    let worker = archive.worker();
    archive.apply(&[ingested("d", 1, json!({}))]);
    drop(worker);
    let moved = archive.root.with_file_name("moved");
    let url = archive
        .s3
        .as_ref()
        .map_or(moved.display().to_string(), |_| {
            "s3://agreements/moved".into()
        });
    archive.set("storage.url", url);
    assert_has(&archive.agreement_text("d"), &["Title 1"]);
    assert_eq!(archive.problems(), json!(["not-moved"]));

    fs::rename(&archive.root, &moved).unwrap();
    let _worker = archive.worker();
    archive.apply(&[ingested("d", 2, json!({}))]);
    assert_has(
        archive.agreements("d")[0]["url"].as_str().unwrap(),
        &["/moved/agreements/"],
    );
    archive.cli("agreements get d -n 1 -o first.pdf").succeeds();
    assert_eq!(
        (archive.numbers("d"), archive.problems()),
        (json!([1, 2]), json!([]))
    );
}

fn verify_names_each_kind_of_problem(archive: Archive) {
    let _worker = archive.worker();
    archive.apply(&["a", "b", "c", "d"].map(|id| ingested(id, 1, json!({}))));
    let [a, b, _, d] = &archive.files(".pdf")[..] else {
        panic!("not four")
    };
    let intact = [a, b].map(|path| fs::read(path).unwrap());
    fs::remove_file(a).unwrap();
    fs::write(b, "%PDF-1.7 %%EOF").unwrap();
    archive.sql("UPDATE agreement SET dataset_version = 9 WHERE dataset = 'c'");
    fs::copy(d, d.with_file_name("copy.pdf")).unwrap();
    fs::write(d.with_file_name("0002.pdf"), "no PDF").unwrap();
    assert_eq!(
        archive.problems(),
        json!(["missing", "damaged", "differs", "not-indexed", "surplus"])
    );

    // Nothing goes on top of, or in the place of, what cannot be read.
    archive.apply(&[ingested("d", 2, json!({}))]);
    assert_has(
        &archive.dead_letters()[0].to_string(),
        &["0002.pdf: it is not a whole PDF"],
    );
    assert_has(
        &archive.cli("agreements recover").fails(1),
        &["0002.pdf", "copy.pdf", "2 files"],
    );

    fs::write(a, &intact[0]).unwrap();
    fs::write(b, &intact[1]).unwrap();
    fs::remove_file(d.with_file_name("0002.pdf")).unwrap();
    archive.cli("agreements recover --set-aside").succeeds();
    archive.cli("dead replay --all --yes").succeeds();
    archive.settle();
    assert_eq!(
        (archive.problems(), archive.numbers("d")),
        (json!([]), json!([1, 2]))
    );
    assert_eq!(
        column(&archive.agreements("c"), "datasetVersion"),
        json!([1])
    );
    assert!(d.with_file_name("copy.pdf").exists());
}

#[test]
fn each_version_says_which_it_is_and_what_it_replaces() {
    let mut archive = Archive::in_a_folder();
    archive.set_clock("2030-01-01 12:00:00");
    let _worker = archive.worker();
    archive.apply(&[
        ingested("d", 1, json!({})),
        ingested("nl", 1, json!({ "language": "nl" })),
    ]);
    let first = archive.agreement_text("d");
    assert_has(
        &first,
        &["Agreement version 1.", "By depositing the dataset"],
    );
    assert_lacks(&first, &["It replaces"]);

    archive.set_clock("2030-02-01 12:00:00");
    archive.apply(
        &["d", "nl"]
            .map(|id| changed(id, 2, json!({ "license": "CC-BY-4.0", "doi": "10.5072/d" }))),
    );
    let dutch = archive.agreement_text("nl");
    assert_has(
        &dutch,
        &[
            "Overeenkomstversie 2. Deze vervangt versie 1 van 2030-01-01. Gewijzigd: de DOI, de \
             licentie.",
        ],
    );
    assert_lacks(&dutch, &["Door de dataset te deponeren"]);
    let second = archive.agreement_text("d");
    assert_has(
        &second,
        &[
            "Agreement version 2. It replaces version 1 of 2030-01-01. What changed: the DOI, the \
             licence.",
            "no evidence that the Depositor has accepted it",
        ],
    );
    assert_lacks(&second, &["By depositing"]);
    let attached = pdf::attachment(&archive.path("newest.pdf"));
    assert_eq!(
        (&attached["number"], &attached["replaces"]),
        (
            &json!(2),
            &json!({ "number": 1, "day": "2030-01-01", "changed": ["doi", "license"], "changes": "the DOI, the licence", "passages": [], "amendments": [] })
        )
    );
    pdf::assert_valid("3b,ua1", &archive.files("0002.pdf"));
}
