//! What a refused event may have revoked stays closed.

use serde_json::{Value, json};

use super::{Site, USERS, readers};
use crate::support::events::{
    by_reference, changed, deleted, event, fetch, file_of, id, ingested, record, with,
};
use crate::support::{World, assert_has, column, wait_until};

const ALL: &str = "anon u member granted depositor admX root";
pub(super) const CLOSED: &str = "depositor admX root";

pub(super) fn open(dataset: &str, version: u64) -> Value {
    let files = json!([{ "path": "a" }, { "path": "b" }]);
    ingested(
        dataset,
        version,
        json!({ "collection": id("X"), "files": files }),
    )
}

fn category(name: &str) -> Value {
    json!({ "access": { "category": name } })
}

#[test]
fn a_refused_change_closes_what_it_drops_or_says_unreadably() {
    let site = Site::new(&[]);
    let bad_day = |keys| with(keys, json!({ "submitted": "01/02/2026" }));
    let files = |b: Value| json!({ "files": [{ "path": "a" }, b] });
    let cases = [
        (category("NO_ACESS"), [CLOSED, CLOSED]),
        (
            with(category("NO_ACCESS"), json!({ "remark": "x" })),
            [CLOSED, CLOSED],
        ),
        (bad_day(category("NO_ACCESS")), [CLOSED, CLOSED]),
        (
            json!({ "access": { "category": "OPEN_ACCESS", "available": "01/02/2035" } }),
            [CLOSED, CLOSED],
        ),
        (
            json!({ "access": { "category": "OPEN_ACCESS", "availble": "2035-01-01" } }),
            [CLOSED, CLOSED],
        ),
        (
            json!({ "acess": { "category": "NO_ACCESS" } }),
            [CLOSED, CLOSED],
        ),
        (json!({ "embargo": "2035-01-01" }), [CLOSED, CLOSED]),
        (json!({ "published": "no" }), [CLOSED, CLOSED]),
        (json!({ "files": "none" }), [CLOSED, CLOSED]),
        (json!({ "emd": "<broken" }), [CLOSED, CLOSED]),
        (json!({ "uuid": "not one" }), [CLOSED, CLOSED]),
        (bad_day(json!({ "access": null })), [CLOSED, CLOSED]),
        (bad_day(json!({ "metadata": null })), [CLOSED, CLOSED]),
        (
            json!({ "version": "latest", "access": { "category": "NO_ACCESS" } }),
            [CLOSED, CLOSED],
        ),
        (
            bad_day(category("OPEN_ACCESS_FOR_REGISTERED_USERS")),
            [&ALL[5..], &ALL[5..]],
        ),
        (
            json!({ "access": { "category": "REQUEST_PERMISSION", "granted": [id("granted"), "x"] } }),
            ["granted depositor admX root"; 2],
        ),
        (
            files(json!({ "path": "b", "access": "NON" })),
            [ALL, CLOSED],
        ),
        (
            files(json!({ "path": "b", "acces": "NONE" })),
            [ALL, CLOSED],
        ),
        (bad_day(files(json!({ "path": "c" }))), [ALL, CLOSED]),
        // These cannot bear on access.
        (bad_day(category("OPEN_ACCESS")), [ALL, ALL]),
        (bad_day(json!({})), [ALL, ALL]),
        (files(json!({ "path": "b", "sha1": "abc" })), [ALL, ALL]),
        (json!({ "depositor": { "nme": "x" } }), [ALL, ALL]),
        // This is older than what is stored.
        (
            json!({ "version": 4, "access": { "category": "NO_ACESS" } }),
            [ALL, ALL],
        ),
    ];
    let names: Vec<_> = (0..cases.len()).map(|n| format!("d{n}")).collect();
    site.send(&names.iter().map(|name| open(name, 5)).collect::<Vec<_>>());
    let refused: Vec<_> = names
        .iter()
        .zip(&cases)
        .map(|(name, (keys, _))| changed(name, 6, keys.clone()))
        .collect();
    site.send(&refused);
    wait_until("the letter of the older event to close by itself", || {
        site.world.dead_letters().len() == cases.len() - 1
    });
    for (name, (keys, expected)) in names.iter().zip(&cases) {
        assert_eq!(
            ["a", "b"].map(|path| readers(&site, &file_of(name, path))),
            *expected,
            "{keys}"
        );
        assert_eq!(readers(&site, &file_of(name, "c")), "");
    }
    assert_eq!(
        site.holds(),
        cases
            .iter()
            .filter(|(_, expected)| *expected != [ALL, ALL])
            .count() as f64
    );
}

#[test]
fn a_refused_event_grants_nothing() {
    let site = Site::new(&[]);
    let slip = with(category("OPEN_ACCESS"), json!({ "submitted": "soon" }));
    site.send(&[
        changed("d", 2, slip),
        ingested("d", 1, category("NO_ACCESS")),
    ]);
    assert_eq!(
        (readers(&site, &file_of("d", "data.csv")), site.holds()),
        ("depositor root".into(), 0.0)
    );
}

#[test]
fn every_way_of_being_refused_holds() {
    let mut site = Site::new(&[("limits.message_bytes", "4000"), ("limits.files", "3")]);
    site.worker = site
        .world
        .worker_for("record,authz,payload,easy,dead-letters");
    let inbox = |name: &str, payload: &str| {
        site.world
            .write(&format!("rightsd-data/inbox/{name}"), payload)
    };
    let stored = |name, content: Option<&str>, announced: &str, subject: Value| {
        let url = inbox(name, content.unwrap_or_default());
        if content.is_none() {
            std::fs::remove_file(&url).unwrap();
        }
        with(
            by_reference("dataset.ingested", &url, announced),
            json!({ "subject": subject }),
        )
    };
    let closing = |name| ingested(name, 2, category("NO_ACCESS"));
    let slip = record("invalid payload", 2, category("NO_ACESS")).to_string();
    let events = [
        (
            "reason",
            event(
                "dataset.deleted",
                json!({ "id": "reason", "version": 2, "reason": "withdrawn" }),
            ),
        ),
        ("same version", deleted("dataset", "same version", 1)),
        (
            "no source",
            with(closing("no source"), json!({ "source": "" })),
        ),
        (
            "unknown type",
            event(
                "dataset.withdrawn",
                json!({ "id": "unknown type", "version": 2 }),
            ),
        ),
        (
            "misspelt type",
            with(
                closing("misspelt type"),
                json!({ "type": "dataset.ingestd" }),
            ),
        ),
        (
            "too large",
            with(closing("too large"), json!({ "padding": "x".repeat(5000) })),
        ),
        (
            "too many",
            changed(
                "too many",
                2,
                json!({ "files": vec![json!({ "path": "z" }); 4] }),
            ),
        ),
        ("no fedora", fetch("no fedora", 2)),
        (
            "lost payload",
            stored("lost", None, "{}", json!("lost payload")),
        ),
        (
            "other digest",
            stored("other", Some(r#"{"id":"other digest"}"#), "{}", Value::Null),
        ),
        (
            "invalid payload",
            stored("invalid", Some(&slip), &slip, Value::Null),
        ),
    ];
    let text = |name| closing(name).to_string();
    let raw: [(_, _, Vec<u8>); 4] = [
        (
            "cut off",
            "dataset.ingested",
            br#"{"type":"dataset.ingested","data":{"id":"cut off","version":2,"acc"#.into(),
        ),
        (
            "latin",
            "dataset.ingested",
            text("latin")
                .bytes()
                .map(|byte| if byte == b'D' { 0xe9 } else { byte })
                .collect(),
        ),
        (
            "twice",
            "dataset.ingested",
            text("twice")
                .replace(
                    r#""files""#,
                    r#""access":{"category":"OPEN_ACCESS"},"files""#,
                )
                .into(),
        ),
        (
            "other key",
            "dataset.deleted",
            changed("other key", 2, json!({})).to_string().into(),
        ),
    ];
    let names: Vec<_> = events
        .iter()
        .map(|case| case.0)
        .chain(raw.iter().map(|case| case.0))
        .collect();
    site.send(&names.iter().map(|name| open(name, 1)).collect::<Vec<_>>());
    site.world.publish(events.iter().map(|(_, event)| event));
    site.world
        .amqp()
        .publish_raw(raw.map(|(_, key, body)| (key, body, Default::default())));
    crate::support::wait_until("every letter", || {
        site.world.dead_letters().len() == names.len()
    });
    for name in names {
        assert_eq!(readers(&site, &file_of(name, "a")), CLOSED, "{name}");
    }
}

#[test]
fn a_hold_is_shown_and_ends_with_its_letter_or_a_higher_version() {
    let site = Site::new(&[]);
    let names = ["replayed", "discarded", "settled"];
    site.send(&names.map(|name| open(name, 1)));
    let slips = names.map(|name| changed(name, 3, category("NO_ACESS")));
    for slip in &slips {
        site.send(std::slice::from_ref(slip));
    }
    let letters = site.world.dead_letters();
    let held = &site.world.json("status")["holds"];
    assert_eq!(
        (
            &held["count"],
            &held["first"][0]["subject"],
            &held["first"][0]["letter"]
        ),
        (&json!(3), &json!("settled"), &letters[2]["id"])
    );
    assert_eq!(column(&letters[0]["holds"], "keys"), json!([["access"]]));
    assert_has(
        &site.world.cli("status").succeeds(),
        &["Held closed", "discarded"],
    );
    assert_has(&site.world.cli("dead list").succeeds(), &["[on hold]"]);
    assert_has(
        &site.explain(&file_of("replayed", "a")),
        &["no:", "on hold", slips[0]["id"].as_str().unwrap()],
    );

    // A replay that fails again, a lower version and a change of other keys all leave it in force.
    site.replay(1, &letters[0]["id"].to_string());
    site.send(&[
        open("settled", 2),
        changed("settled", 4, json!({ "doi": "10.5072/x" })),
    ]);
    assert_eq!(
        names.map(|name| readers(&site, &file_of(name, "a"))),
        [CLOSED; 3]
    );

    site.world.write(
        "edit.json",
        changed("replayed", 3, category("OPEN_ACCESS")).to_string(),
    );
    site.replay(1, &format!("{} --edit edit.json", letters[0]["id"]));
    site.world
        .cli(&format!("dead discard {} --reason test", letters[1]["id"]))
        .succeeds();
    site.send(&[changed("settled", 5, category("OPEN_ACCESS"))]);
    assert_eq!(
        names.map(|name| readers(&site, &file_of(name, "a"))),
        [ALL; 3]
    );
    assert_eq!(site.holds(), 0.0);
}

#[test]
fn a_hold_begins_before_the_letter_is_stored_and_applies_to_what_comes_later() {
    let mut site = Site::new(&[]);
    site.worker = site.world.worker_for("record");
    site.world.publish(&[changed(
        "d",
        2,
        json!({ "files": [{ "path": "a" }], "submitted": "soon" }),
    )]);
    crate::support::wait_until("the refusal", || site.worker.jobs("record", "dead") == 1);
    site.send(&[open("d", 1)]);
    assert_eq!(
        ["a", "b"].map(|path| readers(&site, &file_of("d", path))),
        [ALL, CLOSED]
    );
    assert_eq!(
        site.world.json("status")["holds"]["first"][0]["letter"],
        Value::Null
    );
}

#[test]
fn holds_can_be_turned_off() {
    let site = Site::new(&[("authz.hold_on_refusal", "false")]);
    site.send(&[open("d", 1)]);
    site.send(&[changed("d", 2, category("NO_ACESS"))]);
    assert_eq!(
        (readers(&site, &file_of("d", "a")), site.holds()),
        (USERS.join(" "), 0.0)
    );
}

#[test]
fn a_hold_closes_a_dataset_of_the_first_release() {
    let world = World::new();
    let fixture = crate::support::project_file("tests/fixtures/first-release/database.sql");
    world.sql(&std::fs::read_to_string(fixture).unwrap());
    let worker = world.worker();
    let is_open = || worker.may_download("anon", &file_of("open", "a.csv"));
    world.apply(&[changed("open", 100, category("NO_ACESS"))]);
    assert_eq!((is_open(), worker.metric("rightsd_holds")), (false, 1.0));
    world.apply(&[changed(
        "open",
        101,
        json!({ "access": { "category": "OPEN_ACCESS", "groups": [id("g")] } }),
    )]);
    assert!(is_open());
    world.apply(&[changed("open", 102, category("NO_ACCESS"))]);
    assert!(!is_open());
    world.cli("authz verify").succeeds();
}

#[test]
fn a_misplaced_brace_or_an_unknown_type_closes_everything() {
    let site = Site::new(&[]);
    let revoking = |dataset| {
        changed(
            dataset,
            2,
            with(
                json!({ "metadata": { "dc.title": "x" } }),
                category("NO_ACCESS"),
            ),
        )
    };
    let without_data = |dataset| {
        let mut envelope = revoking(dataset);
        envelope.as_object_mut().unwrap().remove("data");
        let text = envelope.to_string();
        format!(
            r#"{},"data":{{"id":"{dataset}","version":2,"metadata":{{"dc.title":"x""#,
            &text[..text.len() - 1]
        )
    };
    let rest = r#","access":{"category":"NO_ACCESS"}}}"#;
    let withdrawn = with(
        changed("c", 2, json!({})),
        json!({ "type": "dataset.withdrawn" }),
    );
    let bodies = [
        ("a", format!("{}{rest}", without_data("a"))),
        ("b", format!("{}}}}}{rest}", without_data("b"))),
        ("c", withdrawn.to_string()),
    ];
    for (count, (dataset, body)) in (1..).zip(bodies) {
        site.send(&[open(dataset, 1)]);
        site.world.amqp().publish_raw([(
            "dataset.metadata-changed",
            body.clone().into_bytes(),
            Default::default(),
        )]);
        crate::support::wait_until("its letter", || site.world.dead_letters().len() == count);
        assert_eq!(readers(&site, &file_of(dataset, "a")), CLOSED, "{body}");
    }
}

#[test]
fn a_revocation_that_reuses_a_replaced_version_is_held() {
    let site = Site::new(&[]);
    let title = |text| json!({ "metadata": { "dc.title": text } });
    for event in [
        open("d", 1),
        changed("d", 2, title("two")),
        changed("d", 3, title("three")),
    ] {
        site.send(&[event]);
    }
    site.send(&[changed("d", 2, category("NO_ACCESS"))]);
    assert_eq!(readers(&site, &file_of("d", "a")), CLOSED);
}
