//! The end of an incident: letters that close by themselves, and those that need no page.

use serde_json::{Value, json};

use super::{FORMS, closing, slip};
use crate::support::events::{changed, event, file_of, group, id, ingested, object, titled, with};
use crate::support::{Worker, World, assert_has, column};

fn at_stake(worker: &Worker) -> f64 {
    worker.metric("rightsd_dead_letters_at_stake")
}

#[test]
fn sending_the_mended_events_again_ends_the_incident() {
    let world = World::new();
    let worker = world.worker();
    let policies = json!({ "policies": [{ "action": "READ", "group": id("g") }] });
    world.apply(&[
        titled("d", "D"),
        group("g", 1, &["u"], &[]),
        object("file", 1, "bitstream", policies),
    ]);
    let mended = [
        ingested("d", 2, json!({})),
        group("g", 2, &["u"], &[]),
        event(
            "form.updated",
            json!({ "version": 1, "locale": "nl", "xml": FORMS }),
        ),
    ];
    let faulty = mended.clone().map(|event| {
        let data = with(event["data"].clone(), json!({ "tenant": 7 }));
        with(event, json!({ "data": data }))
    });
    let opens = || {
        [
            worker.may_download("anon", &file_of("d", "data.csv")),
            worker.may_download("u", &id("file")),
        ]
    };
    world.apply(&faulty);
    assert_eq!(
        (opens(), world.dead_letters().len(), at_stake(&worker)),
        ([false; 2], 3, 2.0)
    );

    // A faulty message that comes once more, as after a crash, starts nothing anew.
    for events in [&mended, &faulty] {
        world.apply(events);
        assert_eq!(
            (opens(), world.dead_letters().len(), at_stake(&worker)),
            ([true; 2], 0, 0.0)
        );
    }
    assert_eq!(
        world
            .json("dead list --state superseded")
            .as_array()
            .unwrap()
            .len(),
        3
    );
    assert_has(
        &world.cli("dead show 1").succeeds(),
        &["1 (superseded)", "later events have replaced all"],
    );
}

#[test]
fn a_letter_stays_while_any_of_it_is_undone() {
    let world = World::new();
    let worker = world.worker();
    world.apply(&["part", "reused", "late"].map(|id| titled(id, "Open")));
    let is_open = |id| worker.may_download("anon", &file_of(id, "data.csv"));
    let open_letters = || column(&world.dead_letters().into(), "subject");

    world.apply(&[changed(
        "part",
        2,
        with(slip(), json!({ "doi": "10.5072/p" })),
    )]);
    world.apply(&[changed("part", 2, json!({ "language": "nl" }))]);
    assert!(!is_open("part"));
    world.apply(&[changed(
        "part",
        3,
        json!({ "access": { "category": "OPEN_ACCESS" } }),
    )]);
    assert_eq!((is_open("part"), open_letters()), (true, json!(["part"])));
    world.apply(&[changed("part", 4, json!({ "doi": "10.5072/p" }))]);

    // Its version was taken before it came, so a repeat of that version is no correction.
    world.apply(&[ingested("reused", 1, slip())]);
    world.apply(&[titled("reused", "Open")]);
    assert_eq!(
        (is_open("reused"), open_letters()),
        (false, json!(["reused"]))
    );

    world.apply(&[ingested("late", 3, json!({}))]);
    world.apply(&[changed("late", 2, slip()), ingested("reused", 2, closing())]);
    assert_eq!((is_open("late"), open_letters()), (true, json!([])));
}

#[test]
fn only_a_refusal_that_may_take_access_away_is_at_stake() {
    let world = World::new();
    let worker = world.worker();
    let bad_day = || json!({ "submitted": "soon" });
    let other_account = json!({ "depositor": { "name": "N", "eperson": id("new") } });
    world.apply(&["harmless", "revoked", "handed over"].map(|id| titled(id, "Open")));
    let cases: [(Value, bool); 6] = [
        (ingested("first deposit", 1, slip()), false),
        (
            with(group("new", 1, &[], &[]), json!({ "specversion": "0.3" })),
            false,
        ),
        (ingested("harmless", 2, bad_day()), false),
        (ingested("revoked", 2, with(bad_day(), closing())), true),
        (
            ingested("handed over", 2, with(bad_day(), other_account)),
            true,
        ),
        (event("dataset.deleted", json!({ "version": 2 })), true),
    ];
    for (refused, expected) in cases {
        let before = (world.dead_letters().len(), at_stake(&worker));
        world.apply(std::slice::from_ref(&refused));
        let after = (world.dead_letters().len(), at_stake(&worker));
        assert_eq!(
            after,
            (before.0 + 1, before.1 + f64::from(expected)),
            "{refused}"
        );
    }
}

#[test]
fn the_letter_of_a_render_closes_when_the_corrected_record_has_its_agreement() {
    let world = World::new();
    let _worker = world.worker();
    world.apply(&[ingested("d", 1, json!({ "license": "CC-BY-9.9" }))]);
    assert_eq!(
        column(&world.dead_letters().into(), "job"),
        json!(["render"])
    );
    world.apply(&[changed("d", 2, json!({ "license": "CC-BY-4.0" }))]);
    assert_eq!(world.json("dead show 1")["state"], "superseded");
    assert_eq!(column(&world.agreements("d"), "number"), json!([1]));
}
