//! When embargoes end.

use serde_json::json;

use super::{Site, public};
use crate::support::events::{changed, file_of, id, ingested, object, record, with};
use crate::support::{Sandbox, World, assert_has, assert_lacks, column, pdf};

fn embargo(available: &str) -> serde_json::Value {
    json!({ "access": { "category": "OPEN_ACCESS", "available": available } })
}

#[test]
fn days_begin_in_the_archives_zone_and_no_timestamp_opens_early() {
    let mut site = Site::new(&[("archive.time_zone", "Europe/Amsterdam")]);
    site.world.set_clock("2030-05-31 21:59:59");
    site.worker = site.world.worker_for("record,authz");
    let starts = ["2030-06-01", "2030-06-01T23:00:00Z", "10000-01-01"];
    let policy = |dates| json!({ "policies": [with(public(), dates)] });
    site.apply(&starts.map(|start| ingested(start, 1, embargo(start))));
    site.apply(&starts.map(|start| {
        object(
            start,
            1,
            "bitstream",
            policy(json!({ "start": start, "end": "10000-01-01" })),
        )
    }));
    for (utc, expected) in [
        ("2030-05-31 21:59:59", [false, false, false]),
        ("2030-05-31 22:00:00", [true, false, false]),
        ("2030-06-01 22:59:59", [true, false, false]),
        ("2030-06-01 23:00:00", [true, true, false]),
    ] {
        site.world.set_clock(utc);
        let is_open = |file: String| site.worker.may_download("anon", &file);
        assert_eq!(
            starts.map(|start| is_open(file_of(start, "data.csv"))),
            expected,
            "{utc}"
        );
        assert_eq!(starts.map(|start| is_open(id(start))), expected, "{utc}");
    }
    let forever = format!("{} --on 9999-12-31", file_of(starts[2], "data.csv"));
    assert_has(&site.explain(&forever), &["no:", "it never begins"]);
}

#[test]
fn the_clause_names_the_day_and_the_zone_or_says_that_it_never_ends() {
    let mut sandbox = Sandbox::new();
    sandbox.set("archive.time_zone", "europe/amsterdam");
    let text = |keys| pdf::text(&sandbox.render(&record("d", 1, keys), ""));
    assert_has(
        &text(embargo("2990-06-01T23:00:00-08:00")),
        &["until 2990-06-01 (time zone Europe/Amsterdam)"],
    );
    let forever = text(embargo("10000-01-01"));
    assert_has(&forever, &["embargo that does not end"]);
    assert_lacks(&forever, &["10000"]);
    assert_has(
        &text(with(embargo("10000-01-01"), json!({ "language": "nl_NL" }))),
        &["embargo zonder einddatum"],
    );

    sandbox.set("archive.time_zone", "Amsterdam");
    assert_has(
        &sandbox.cli("render input.json -o output").fails(2),
        &["archive.time_zone", "Europe/Amsterdam"],
    );
}

#[test]
fn an_embargo_only_in_the_metadata_and_an_unknown_language_are_findings() {
    let world = World::new();
    let _worker = world.worker();
    let promised = |day| json!({ "metadata": { "dc.title": "T", "dcterms.available": day } });
    world.apply(&[
        ingested("open", 1, promised("2990-01-01")),
        ingested(
            "opens early",
            1,
            with(promised("2990-01-01"), embargo("2980-01-01")),
        ),
        ingested(
            "embargoed",
            1,
            with(promised("2990-01-01"), embargo("2990-01-01")),
        ),
        ingested(
            "closed",
            1,
            with(
                promised("2990-01-01"),
                json!({ "access": { "category": "NO_ACCESS" } }),
            ),
        ),
        ingested("past", 1, promised("2020-01-01")),
        ingested("swedish", 1, json!({ "language": "sv-SE" })),
    ]);
    let findings = world.json("forms findings");
    assert_eq!(
        column(&findings, "dataset"),
        json!(["open", "opens early", "swedish"])
    );
    assert_eq!(
        column(&findings, "rule"),
        json!([
            "embargoOnlyInMetadata",
            "embargoOnlyInMetadata",
            "unknownLanguage"
        ])
    );
    assert_has(&world.agreement_text("swedish"), &["Depositor"]);

    world.apply(&[
        changed("open", 2, embargo("2990-01-01")),
        changed("swedish", 2, json!({ "language": "en-GB" })),
    ]);
    assert_eq!(world.json("status")["datasetsWithFindings"], 1);
}

#[test]
fn a_finding_ends_on_the_archives_day_and_not_on_that_of_postgres() {
    let mut world = World::new();
    world.set("archive.time_zone", "America/Denver");
    let _worker = world.worker();
    let metadata = json!({ "dc.title": "T", "dcterms.available": "2090-01-01" });
    world.apply(&[ingested("d", 1, json!({ "metadata": metadata }))]);
    for (utc, findings) in [("2090-01-01 03:00:00", 1), ("2090-01-01 09:00:00", 0)] {
        world.set_clock(utc);
        assert_eq!(
            world.json("forms findings").as_array().unwrap().len(),
            findings,
            "{utc}"
        );
    }
}
