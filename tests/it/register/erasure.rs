//! `rightsd datasets erase`

use std::fs;

use axum::http::StatusCode;
use axum::response::IntoResponse;
use serde_json::{Value, json};

use super::{Archive, in_both_stores};
use crate::support::events::{accepted, changed, deleted, file_of, id, ingested, with};
use crate::support::http::request;
use crate::support::stand_in::StandIn;
use crate::support::{World, assert_has, assert_lacks, column, unicode_variants};

in_both_stores!(it_leaves_no_personal_data_and_nothing_undoes_it);

const FILE: &str = "Vera Vergeten.csv";

fn history() -> Vec<Value> {
    let depositor =
        json!({ "name": "Vera Vergeten", "email": "vergeten@example.org", "eperson": id("vera") });
    let metadata = json!({ "dc.title": "By Vergeten", "dc.creator": "Vergeten, V." });
    vec![
        ingested(
            "d",
            1,
            json!({ "depositor": depositor, "metadata": metadata, "files": [{ "path": FILE }], "language": "Vergeten" }),
        ),
        changed("d", 2, json!({ "doi": "10.5072/d" })),
        accepted("d", 1, json!({ "by": "Vera Vergeten" })),
        accepted(
            "d",
            9,
            json!({ "by": "Vera Vergeten", "sha256": "0".repeat(64) }),
        ),
        accepted(
            "d",
            1,
            json!({ "by": "Vera Vergeten", "sha256": "0".repeat(64) }),
        ),
        changed("d", 2, json!({ "depositor": depositor })),
        with(
            changed(
                "d",
                3,
                json!({ "depositor": { "Vergeten": 1 }, "files": [{ "path": FILE }] }),
            ),
            json!({ "subject": "other" }),
        ),
    ]
}

#[track_caller]
fn assert_forgotten(archive: &Archive) {
    let tables = archive.sql("SELECT tablename FROM pg_tables WHERE schemaname = 'public'");
    let rows: Vec<_> = tables
        .iter()
        .flat_map(|table| archive.sql(&format!("SELECT '{table}' || t::text FROM {table} t")))
        .collect();
    let in_utf16 = "560065007200670065";
    assert_lacks(
        &rows.join("\n"),
        &["ergeten", &hex::encode("ergeten"), in_utf16, &id("vera")],
    );
}

fn it_leaves_no_personal_data_and_nothing_undoes_it(archive: Archive) {
    let worker = archive.worker();
    let history = history();
    history.chunks(1).for_each(|event| archive.apply(event));
    let [_, utf16, _] =
        unicode_variants(&changed("d", 4, json!({ "depositor": "Vergeten" })).to_string());
    let broken = br#"not JSON, about d"#.to_vec();
    archive.amqp().publish_raw(
        [utf16, broken].map(|body| ("dataset.metadata-changed", body, Default::default())),
    );
    archive.apply(&[
        ingested("other", 1, json!({})),
        ingested("other", 2, json!({ "doi": 7, "acces": 1 })),
    ]);
    archive.back_up();
    let digests = column(&archive.agreements("d"), "sha256");

    assert_has(
        &archive.cli("datasets erase d --reason request-7").fails(1),
        &["Really erase", "nothing was done"],
    );
    assert_has(
        &archive.cli("datasets erase e --reason x --yes").fails(1),
        &["no dataset is named e"],
    );
    let said = archive
        .cli("datasets erase d --reason request-7 --yes --actor officer")
        .succeeds();
    assert_has(
        &said,
        &[
            "emptied 4 dead letters",
            "2 PDFs and 2 acceptances",
            "mentions the id",
            "payloads",
            "backups",
        ],
    );
    assert_forgotten(&archive);
    assert_has(
        &archive.cli("datasets show d").succeeds(),
        &["erased", "by officer: request-7"],
    );
    assert!(
        !worker.may_download("anon", &file_of("d", FILE))
            && !worker.may_download("vera", &file_of("d", FILE))
    );
    assert_eq!(archive.dead_letters().len(), 2);
    assert_has(&archive.agreement_text("d"), &["Vera Vergeten"]);
    // With new envelopes, as a publisher sends them again.
    archive.apply(&self::history());
    archive.cli("agreements recover").succeeds();
    archive.cli("authz verify").succeeds();
    assert_forgotten(&archive);

    archive
        .cli("datasets erase d --reason request-7 --yes --pdfs")
        .succeeds();
    assert_eq!(
        (archive.files(".pdf").len(), archive.problems()),
        (1, json!([]))
    );
    archive.files("").iter().for_each(|file| {
        assert_lacks(
            &String::from_utf8_lossy(&fs::read(file).unwrap()),
            &["ergeten"],
        )
    });
    assert_has(
        &archive.cli("agreements get d -o out.pdf").fails(1),
        &["erased"],
    );
    assert_has(
        &archive.cli("agreements export -o bag").succeeds(),
        &["1 agreement", "2 erased versions"],
    );
    drop(worker);

    archive.restore();
    assert_has(
        &archive.cli("agreements recover").succeeds(),
        &["2 erasures"],
    );
    assert_forgotten(&archive);

    // Without `recover`, the first worker that looks at the dataset's folder erases it again.
    archive.restore();
    let worker = archive.worker();
    archive.apply(&history[2..4]);
    assert_eq!(
        archive
            .files(".json")
            .iter()
            .filter(|file| file.to_string_lossy().contains("accepted"))
            .count(),
        0
    );
    archive.apply(&history[..2]);
    assert_forgotten(&archive);
    assert_eq!(column(&archive.agreements("d"), "sha256"), digests);

    archive.apply(&[ingested("d", 4, json!({}))]);
    assert_eq!(archive.numbers("d"), json!([1, 2]));
    archive.apply(&[ingested("d", 5, json!({}))]);
    assert_eq!(
        column(&archive.agreements("d"), "erased"),
        json!([true, true, false])
    );
    assert!(worker.may_download("anon", &file_of("d", "data.csv")));
    assert_eq!(
        worker
            .get(
                "/api/agreements?dataset=d",
                Some(&World::token(&id("depositor")))
            )
            .ok()["page"]["totalElements"],
        1
    );
}

#[test]
fn a_record_that_starts_anew_gets_an_agreement_even_if_it_prints_the_same() {
    let archive = Archive::in_a_folder();
    let _worker = archive.worker();
    let same = json!({ "metadata": { "dc.title": "Same" } });
    archive.apply(&[ingested("d", 1, same.clone())]);
    archive
        .cli("datasets erase d --reason x --yes --pdfs")
        .succeeds();
    archive.apply(&[ingested("d", 2, same)]);
    assert_has(
        &archive.agreement_text("d"),
        &["Same", "Agreement version 2."],
    );
    // The new version names its depositor, so this is no erasure.
    archive.apply(&[deleted("dataset", "d", 3)]);
    assert_eq!(archive.json("datasets show d")["state"], "deleted");
    archive.cli("datasets erase d --reason x --yes").succeeds();
    assert_eq!(archive.json("datasets show d")["state"], "erased");
    archive.apply(&[changed(
        "d",
        4,
        json!({ "depositor": { "name": "Back Again" } }),
    )]);
    assert_eq!(
        column(&archive.json("datasets list"), "state"),
        json!(["deleted"])
    );
}

#[test]
fn it_covers_the_acceptances_that_had_come_whatever_time_they_state() {
    let archive = Archive::in_a_folder();
    let _worker = archive.worker();
    let tonight = jiff::Timestamp::now() + jiff::SignedDuration::from_hours(12);
    let early = || accepted("d", 1, json!({ "by": "Vera Vergeten", "at": tonight }));
    archive.apply(&[early()]);
    archive
        .cli("datasets erase d --reason x --yes --pdfs")
        .succeeds();
    archive.apply(&[early()]);
    assert_forgotten(&archive);

    let later = accepted("d", 1, json!({ "by": "Nina Nieuw", "at": "2001-01-01" }));
    archive.apply(&[ingested("d", 1, json!({})), later]);
    let acceptances = &archive.agreements("d")[0]["acceptances"];
    assert_eq!(column(acceptances, "by"), json!(["Nina Nieuw", null]));
}

#[test]
fn a_render_that_fails_again_after_an_erasure_becomes_a_new_letter() {
    let archive = Archive::in_a_folder();
    let _worker = archive.worker();
    let unknown = json!({ "license": { "class": "no-such-class" } });
    for version in [1, 2] {
        archive.apply(&[ingested("d", version, unknown.clone())]);
        assert_eq!(
            column(&json!(archive.dead_letters()), "job"),
            json!(["render"])
        );
        archive.cli("datasets erase d --reason x --yes").succeeds();
        assert!(archive.dead_letters().is_empty());
    }
}

#[test]
fn an_erasure_in_another_datasets_folder_is_reported_and_not_carried_out() {
    let archive = Archive::in_a_folder();
    let _worker = archive.worker();
    archive.apply(&[ingested("a", 1, json!({})), ingested("b", 1, json!({}))]);
    archive.cli("datasets erase a --reason x --yes").succeeds();
    let notes = archive.files(".json");
    let is_erasure = |note: &&std::path::PathBuf| note.to_string_lossy().contains("/erased-");
    let note = notes.iter().find(is_erasure).unwrap();
    let stray = archive.files(".pdf")[1].with_file_name(note.file_name().unwrap());
    fs::copy(note, stray).unwrap();
    archive.apply(&[changed("b", 2, json!({ "doi": "10.5072/b" }))]);
    assert_has(
        &archive.dead_letters()[0]["reason"].to_string(),
        &["of another dataset"],
    );
    assert_eq!(archive.json("datasets show b")["state"], "live");
}

/// The stand-in deletes as S3's documentation says a bucket with Object Lock does.
#[test]
fn it_says_what_object_lock_retains() {
    let mut archive = Archive::in_s3();
    let worker = archive.worker();
    archive.apply(&[ingested("d", 1, json!({}))]);
    drop(worker);
    let (port, pdf) = (
        archive.s3.as_ref().unwrap().port,
        archive.files(".pdf").remove(0),
    );
    let key = format!(
        "archive/{}",
        pdf.strip_prefix(&archive.root).unwrap().display()
    );
    let locked = StandIn::new(move |asked| match asked.method.as_str() {
        "DELETE" if asked.path.contains("versionId=v1") => {
            let refusal = "<Error><Code>AccessDenied</Code><Message>Access Denied because object \
                           protected by object lock.</Message></Error>";
            (StatusCode::FORBIDDEN, refusal).into_response()
        }
        "DELETE" => (StatusCode::NO_CONTENT, [("x-amz-delete-marker", "true")]).into_response(),
        _ if asked.path.contains("versions") => format!(
            "<ListVersionsResult><Version><Key>{key}</Key><VersionId>v1</VersionId></Version></\
             ListVersionsResult>"
        )
        .into_response(),
        method => {
            let headers: Vec<_> = asked
                .headers
                .iter()
                .map(|(name, value)| (name.as_str(), value.to_str().unwrap()))
                .collect();
            let reply = request(
                method,
                &format!("http://127.0.0.1:{port}{}", asked.path),
                &headers,
                &asked.body,
            );
            (StatusCode::from_u16(reply.status).unwrap(), reply.body).into_response()
        }
    });
    archive.set("storage.endpoint", &locked.url);
    let said = archive
        .cli("datasets erase d --reason x --yes --pdfs")
        .fails(1);
    assert_has(
        &said,
        &[
            "0001.pdf",
            "protected by object lock",
            "1 file could not be deleted",
        ],
    );
    assert_eq!(archive.problems(), json!(["not-erased"]));

    // The retention has ended, and the publisher has sent a clean record meanwhile.
    archive.set("storage.endpoint", format!("http://127.0.0.1:{port}"));
    let worker = archive.worker();
    archive.apply(&[ingested("d", 2, json!({})), accepted("d", 2, json!({}))]);
    assert_has(
        &archive.cli("datasets erase d --finish --yes").succeeds(),
        &["Deleted 1 of 1 file"],
    );
    assert_eq!(archive.problems(), json!([]));
    assert_eq!(
        column(&archive.agreements("d"), "erased"),
        json!([true, false])
    );
    assert!(worker.may_download("anon", &file_of("d", "data.csv")));
}
