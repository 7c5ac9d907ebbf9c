//! Finding by words.

use serde_json::{Value, json};

use super::call;
use crate::support::events::{changed, group, id, ingested, object};
use crate::support::{Worker, World, assert_has, column, wait_until};

fn furnished(world: &World) {
    let metadata = json!({
        "dc.title": ["Pollen in the peat of Fryslân", "Пыльца и ТОРФ"],
        "dc.creator": "Müller, Jörg",
        "dc.description": "unlisted",
    });
    let depositor = json!({ "name": "Anna Voorbeeld", "organization": "Universität Işık", "eperson": id("anna") });
    let record = json!({ "metadata": metadata, "depositor": depositor, "doi": "10.5072/X_1", "handle": "1887/42" });
    world.apply(&[
        ingested("d:1", 1, record),
        ingested("d:2", 1, json!({})),
        group("Fryske Akademy", 1, &[], &[]),
        object("thesis", 1, "item", json!({ "name": "Veen in Fryslân" })),
        ingested(
            "d:3",
            1,
            json!({ "metadata": { "dc.title": "Terpen fan Fryslân" }, "access": 7 }),
        ),
    ]);
}

/// What the search box finds, each as its kind and name.
fn found(worker: &Worker, text: &str) -> Vec<String> {
    let text = percent_encoding::utf8_percent_encode(text, percent_encoding::NON_ALPHANUMERIC);
    let found = call(worker, &format!("/search?q={text}"), None).ok();
    let list = |value: &Value| value.as_array().unwrap().clone();
    let named = list(&found["kinds"])
        .into_iter()
        .flat_map(|kind| list(&kind["matches"]));
    let named = list(&found["exact"])
        .into_iter()
        .chain(named)
        .map(|it| it["kind"].as_str().unwrap().to_owned());
    named
        .chain(list(&found["letters"]).iter().map(|_| "letter".into()))
        .collect()
}

#[test]
fn words_are_found_in_any_order_case_and_locale() {
    for locale in [
        "",
        "ENCODING 'SQL_ASCII'",
        "LOCALE_PROVIDER icu ICU_LOCALE 'tr-TR'",
    ] {
        let mut world = World::new();
        let name = format!("{}_other", world.name);
        world.sql(&format!(
            "CREATE DATABASE {name} TEMPLATE template0 {locale}"
        ));
        world.postgres_url += "_other";
        let url = world.postgres_url.clone();
        world.set("postgres.url", url);
        let worker = world.worker();
        furnished(&world);
        for text in [
            "FRYSLAN",
            "Muller",
            "peat pollen",
            "Voorbeeld, Anna",
            "10.5072/x_1",
            "1887/42",
            "universitat ISIK",
            "торф пыльца",
            "ör",
            "d:1",
        ] {
            let listed =
                crate::support::run(world.command("datasets list --json --text").arg(text))
                    .succeeds();
            assert_eq!(
                column(&serde_json::from_str(&listed).unwrap(), "id")[0],
                "d:1",
                "{text} {locale}"
            );
        }
        for (filter, expected) in [
            ("--text unlisted", json!([])),
            ("--text 10.5072/x%1", json!([])),
            ("--text ФР", json!([])),
            ("--text РФ", json!(["d:1"])),
            ("--depositor isik", json!(["d:1"])),
            ("--depositor pollen", json!([])),
        ] {
            assert_eq!(
                column(&world.json(&format!("datasets list {filter}")), "id"),
                expected,
                "{filter} {locale}"
            );
        }
        assert_eq!(
            column(&world.json("agreements list --text LL"), "dataset"),
            json!(["d:1"])
        );
        assert_eq!(
            found(&worker, "frys"),
            ["item", "dataset", "group", "letter"]
        );
        assert_eq!(found(&worker, "voorbeeld, anna"), ["person", "dataset"]);
        assert_eq!(
            found(&worker, "https://hdl.handle.net/1887/42"),
            ["dataset"]
        );
        assert_eq!(found(&worker, "%"), [""; 0]);
    }
}

#[test]
fn a_letter_is_found_by_its_title_and_from_behind_broken_json() {
    let world = World::new();
    let _worker = world.worker_for("record,authz,dead-letters");
    let broken = br#"{"type": "dataset.deleted", "data": {"id": "d:2", "version": 2,, }"#;
    world.publish(&[
        ingested("d:2", 1, json!({})),
        changed(
            "d:3",
            1,
            json!({ "metadata": { "dc.title": "Terpen fan Fryslân" }, "access": 7 }),
        ),
    ]);
    world
        .amqp()
        .publish_raw([("dataset.deleted", broken.to_vec(), Default::default())]);
    wait_until("the letters", || world.dead_letters().len() == 2);
    for (text, subject) in [("D:2", "d:2"), ("fryslan,terpen", "d:3")] {
        assert_eq!(
            column(&world.json(&format!("dead list --text {text}")), "subject"),
            json!([subject])
        );
    }
    // A script's discard goes on choosing what it always did.
    for (filter, count) in [("--text", "Discarded 0"), ("--words", "Discarded 1")] {
        assert_has(
            &world
                .cli(&format!("dead discard {filter} terpen --reason r --yes"))
                .succeeds(),
            &[count],
        );
    }
}

#[test]
fn what_an_earlier_release_stored_gets_its_words() {
    let world = World::new();
    let mut worker = world.worker();
    furnished(&world);
    worker.kill();
    // The summary and the letter are changed as a worker of that release would change them.
    world.sql(
        "DELETE FROM label WHERE source <> 'event'; UPDATE label SET words = NULL, keys = '{}';
         UPDATE dataset_summary SET title = 'Pollen'; UPDATE dead_letter SET erased = false",
    );
    assert_eq!(
        column(&world.json("datasets list --text OLLE"), "id"),
        json!(["d:1", "d:2"])
    );
    assert_eq!(world.json("datasets list --text fryslan"), json!([]));
    let worker = world.worker();
    wait_until("the words", || {
        found(&worker, "fryslan") == ["item", "dataset", "letter"]
    });
    assert_eq!(found(&worker, "anna voorbeeld"), ["person", "dataset"]);
}
