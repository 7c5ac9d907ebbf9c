//! Correcting one letter.

use serde_json::json;

use super::{call, sign_in, signed_in, slip};
use crate::support::events::{changed, file_of, id, ingested, object, with};
use crate::support::http::request;
use crate::support::proxy::Proxy;
use crate::support::{Service, World, assert_has, assert_lacks, wait_until};

#[test]
fn a_payload_in_a_legacy_encoding_is_not_replayed_with_its_letters_lost() {
    let world = World::new();
    let worker = world.worker();
    let event = ingested("d", 1, json!({ "depositor": { "name": "Müller" } })).to_string();
    let latin = event.chars().map(|c| c as u8).collect();
    world
        .amqp()
        .publish_raw([("dataset.ingested", latin, Default::default())]);
    world.settle();

    let browser = signed_in(&worker, "/console/letters/1");
    browser.choose("Replay the correction");
    browser.shows("Type those again");
    browser.retype("The corrected event", "\u{FFFD}", "ü");
    browser.choose("Replay the correction");
    browser.shows("It has been replayed");
    world.settle();
    assert_eq!(world.json("datasets show d")["depositor"], "Müller");
}

#[test]
fn a_correction_that_would_leave_a_hold_unsettled_is_not_sent() {
    let world = World::new();
    let worker = world.worker();
    let open = json!({ "policies": [{ "action": "READ", "group": "Anonymous" }] });
    world.apply(&[
        ingested("d", 5, json!({})),
        object("f", 5, "bitstream", open),
    ]);
    world.apply(&[slip("d", 6)]);
    world.apply(&[object("f", 6, "bitstream", json!({ "polices": [] }))]);
    world.apply(&[changed("d", 7, json!({ "submitted": "lately" }))]);
    let closing = || json!({ "access": { "category": "NO_ACCESS" } });
    let check = |letter, event: &serde_json::Value| {
        let payload = json!({ "payload": event.to_string() });
        call(
            &worker,
            &format!("/dead-letters/{letter}/check"),
            Some(payload),
        )
        .ok()
    };
    for (letter, event, field) in [
        (1, changed("d", 4, closing()), "data.version"),
        (1, changed("d", 5, closing()), "data.version"),
        (1, changed("D", 6, closing()), "data.id"),
        (
            1,
            changed("d", 6, json!({ "doi": "10.5072/d" })),
            "data.access",
        ),
        (1, object("f", 6, "bitstream", json!({})), "data.id"),
        (2, object("f", 4, "bitstream", json!({})), "data.version"),
        (2, object("g", 6, "bitstream", json!({})), "data.id"),
    ] {
        assert_eq!(check(letter, &event)["field"], field, "{event}");
        world.write("event.json", event.to_string());
        assert_has(
            &world
                .cli(&format!("dead replay {letter} --edit event.json"))
                .fails(1),
            &[field, "holds the"],
        );
    }
    assert_eq!(world.dead_letters().len(), 3);
    assert!(
        !worker.may_download("anon", &file_of("d", "data.csv"))
            && !worker.may_download("anon", &id("f"))
    );

    let dated = || json!({ "submitted": "2026-01-01" });
    for (letter, event, effect) in [
        (
            1,
            changed("d", 6, closing()),
            "It takes the dataset d from version 5 to 6. This letter's hold ends",
        ),
        (
            3,
            changed("d", 4, dated()),
            "older than the stored version 5",
        ),
        (3, changed("d", 5, dated()), "has had version 5"),
        (3, changed("e", 7, dated()), "The original was about d."),
    ] {
        assert_has(check(letter, &event)["effect"].as_str().unwrap(), &[effect]);
    }

    // An earlier release stored such a correction, and a replay would send it again.
    world.sql(&format!(
        "UPDATE dead_letter SET edited_body = '{}' WHERE id = 1",
        changed("d", 4, closing())
    ));
    assert_has(
        &world.cli("dead replay 1").stderr,
        &["letter 1 is left out", "data.version"],
    );
    assert_eq!(
        call(&worker, "/dead-letters/1/replay", Some(json!({}))).status,
        400
    );
    assert_eq!(world.json("dead show 1")["history"], json!([]));

    // This one is valid, and fails because another event has taken its version meanwhile.
    world.apply(&[changed("d", 6, dated())]);
    world.write(
        "event.json",
        changed("d", 6, with(closing(), json!({ "published": false }))).to_string(),
    );
    world.cli("dead replay 1 --edit event.json").succeeds();
    world.settle();
    let letter = world.json("dead show 1");
    assert_eq!(
        (
            &letter["failures"],
            letter["holds"].as_array().unwrap().len()
        ),
        (&json!(2), 1)
    );
    assert_eq!(worker.metric("rightsd_holds"), 2.0);
}

#[test]
fn a_typed_correction_is_never_lost() {
    let postgres = Service::started("postgres");
    let (mut world, proxy) = (World::on(Some(&postgres), None), Proxy::to(postgres.port));
    let mut recorder = world.worker_for("record,dead-letters");
    world.publish(&[ingested("d", 1, json!({}))]);
    wait_until("the record", || recorder.jobs("record", "done") == 1);
    world.publish(&[slip("d", 2), slip("d", 3)]);
    wait_until("the letters", || world.dead_letters().len() == 2);
    recorder.kill();
    let through_proxy = world
        .postgres_url
        .replace(&postgres.port.to_string(), &proxy.port.to_string());
    world.set("postgres.url", through_proxy);
    let worker = world.worker_for("api");
    let browser = signed_in(&worker, "/console/letters/1");
    assert_lacks(&browser.shows("So does letter 2"), &["gives back"]);
    let typed = || {
        browser
            .evaluate("document.querySelector('textarea').value")
            .as_str()
            .unwrap()
            .to_owned()
    };

    browser.retype("The corrected event", "NO_ACESS", "checked");
    browser.choose("Check");
    assert_lacks(
        &browser.shows("`checked` is not a valid"),
        &["Replay as it is"],
    );
    browser.choose("Dead letters");
    browser.go_back();
    browser.go_back();
    browser.shows("Dead letter 1");
    assert_has(&typed(), &["checked"]);

    browser.open(&format!("{}/console/letters/1", worker.ops));
    browser.retype("The corrected event", "checked", "signed out");
    let cookie = format!(
        "rightsd_session={}",
        browser.cookie()["value"].as_str().unwrap()
    );
    request(
        "POST",
        &format!("{}/console/sign-out", worker.ops),
        &[("cookie", &cookie)],
        "",
    );
    browser.choose("Replay the correction");
    browser.shows("Your correction of letter 1 is kept");
    browser.inspect("sign-in-with-draft");
    sign_in(&browser, World::OPS_TOKEN);
    browser.shows("`signed out` is not a valid");

    browser.retype("The corrected event", "signed out", "NO_ACCESS");
    proxy.silence();
    browser.choose("Replay the correction");
    browser.shows("Postgres does not answer");
    browser.inspect("refusal-with-draft");
    proxy.heal();
    browser.choose("Return to the letter with it");
    browser.shows("It is a valid event. It takes");
    browser.inspect("letter-checked");

    // This is the first press of a double click.
    let form = "(form => new URLSearchParams([...new FormData(form), ['do', 'correct']]).toString())(document.querySelector('textarea').form)";
    let cookie = format!(
        "rightsd_session={}",
        browser.cookie()["value"].as_str().unwrap()
    );
    let headers = [
        ("cookie", &*cookie),
        ("content-type", "application/x-www-form-urlencoded"),
    ];
    let url = format!("{}/console/letters/1", worker.ops);
    assert_eq!(
        request(
            "POST",
            &url,
            &headers,
            browser.evaluate(form).as_str().unwrap()
        )
        .status,
        303
    );
    browser.choose("Replay the correction");
    let shown = browser.shows("What it holds stays closed until a worker has applied it");
    assert_lacks(&shown, &["Nothing was sent", "This letter holds"]);
    assert_eq!(
        world.json("dead show 1")["history"]
            .as_array()
            .unwrap()
            .len(),
        1
    );
}

#[test]
fn a_doubtful_correction_is_sent_only_after_its_doubt_was_shown() {
    let world = World::new();
    let worker = world.worker();
    world.apply(&[ingested("d", 1, json!({}))]);
    world.apply(&[changed(
        "d",
        2,
        json!({ "doi": "10.5072/d", "embargo": "2031" }),
    )]);
    let browser = signed_in(&worker, "/console/letters/1");
    browser.retype("The corrected event", r#""embargo": "2031","#, " ");
    browser.choose("Replay the correction");
    browser.shows("the access from before comes back");
    assert_eq!(world.json("dead show 1")["history"], json!([]));
    browser.choose("Replay the correction");
    browser.shows("It has been replayed");
}

#[test]
fn an_erasure_finds_a_dataset_in_a_draft() {
    let world = World::new();
    let worker = world.worker();
    world
        .amqp()
        .publish_raw([("dataset.ingested", b"{".to_vec(), Default::default())]);
    world.apply(&[ingested("d", 1, json!({}))]);
    world.sql(&format!(
        "UPDATE dead_letter SET draft = '{}'",
        ingested("d", 2, json!({}))
    ));
    world
        .cli("datasets erase d --reason asked --yes")
        .succeeds();
    assert_lacks(&call(&worker, "/dead-letters/1", None).text(), &["Dora"]);
}
