//! Actions on many letters, and undoing a discard.

use serde_json::{Value, json};

use super::{call, page, signed_in, slip, whole_now};
use crate::support::events::{changed, event, file_of, group, id, ingested, object, with};
use crate::support::{Worker, World, assert_has, assert_lacks, column, wait_for, wait_until};

fn until_at_rest(worker: &Worker, batch: &str) -> Value {
    wait_for("the batch", || {
        Some(call(worker, batch, None).ok()).filter(|batch| batch["state"] != "running")
    })
}

#[test]
fn a_batch_leaves_changed_letters_alone_and_outlives_its_worker() {
    let world = World::new();
    let mut first = world.worker_for("dead-letters");
    let stray: Vec<_> = (0..600)
        .map(|n| event("no.such.type", json!({ "id": n })))
        .collect();
    world.apply(&stray);
    let propose = |worker: &Worker, action: &str| {
        let batch = call(
            worker,
            "/batches",
            Some(json!({ "action": action, "all": true })),
        )
        .ok();
        assert_eq!(batch["state"], "proposed");
        format!("/batches/{}", batch["id"].as_str().unwrap())
    };
    let (discard, replay) = (propose(&first, "discard"), propose(&first, "replay"));
    assert_eq!(
        call(&first, &format!("{discard}/start"), Some(json!({}))).status,
        400
    );
    world.cli("dead discard 600 --reason first").succeeds();
    world.cli("dead reopen 600").succeeds();
    assert_has(
        &world
            .cli("dead discard --text= --reason unset --yes")
            .succeeds(),
        &["Discarded 0"],
    );

    // Each replay fails again, which changes its letter.
    call(&first, &format!("{replay}/start"), Some(json!({}))).ok();
    call(&first, &format!("{replay}/stop"), Some(json!({}))).ok();
    assert_eq!(until_at_rest(&first, &replay)["state"], "stopped");
    call(&first, &format!("{replay}/start"), Some(json!({}))).ok();
    first.kill();
    let second = world.worker_for("dead-letters");
    world.sql("UPDATE dead_letter_batch SET seen_at = seen_at - interval '1 minute'");
    assert_eq!(call(&second, &replay, None).ok()["state"], "stopped");
    call(&second, &format!("{replay}/start"), Some(json!({}))).ok();
    let done = until_at_rest(&second, &replay);
    assert_eq!(
        (&done["state"], &done["done"]),
        (&json!("done"), &json!(600))
    );
    world.settle();
    let untouched = "SELECT id FROM dead_letter WHERE failures = 1";
    assert_eq!(world.sql(untouched), ["600"]);
    let twice = "
        SELECT letter FROM dead_letter_log WHERE action = 'replayed'
        GROUP BY letter HAVING count(*) > 1";
    assert_eq!(world.sql(twice), [""; 0]);

    call(
        &second,
        &format!("{discard}/start"),
        Some(json!({ "reason": "stale" })),
    )
    .ok();
    assert_eq!(until_at_rest(&second, &discard)["changed"], 0);
    let page = call(&second, "/dead-letters/page?page=12", None).ok();
    assert_eq!(
        (&page["count"], page["letters"].as_array().unwrap().len()),
        (&json!(600), 50)
    );
}

#[test]
fn undoing_a_discard_holds_again_what_no_later_version_has_settled() {
    let world = World::new();
    let worker = world.worker_for("record,authz,dead-letters");
    let apply = |events: &[Value], letters: usize| {
        world.publish(events);
        wait_for("the letters", || {
            (world.dead_letters().len() == letters).then_some(())
        });
    };
    let readers = json!({ "policies": [{ "action": "READ", "group": id("staff") }] });
    let files = [
        file_of("a", "data.csv"),
        file_of("b", "data.csv"),
        id("file"),
    ];
    let opens = || files.each_ref().map(|file| worker.may_download("u", file));
    let until_open = |wanted| wait_for("the access", || (opens() == wanted).then_some(()));
    world.publish(&[
        ingested("a", 1, json!({})),
        ingested("b", 1, json!({})),
        group("staff", 1, &["u"], &[]),
        object("file", 1, "bitstream", readers),
    ]);
    until_open([true; 3]);
    let slip = json!({ "access": { "category": "NO_ACESS" } });
    let members = with(
        json!({ "id": id("staff"), "version": 2 }),
        json!({ "member": [] }),
    );
    apply(
        &[
            changed("a", 2, slip.clone()),
            changed("b", 2, slip),
            event("group.changed", members),
        ],
        3,
    );
    assert_eq!(opens(), [false; 3]);
    world
        .cli("dead discard --all --yes --reason hasty")
        .succeeds();
    assert_eq!(opens(), [true; 3]);

    world.publish([&changed(
        "b",
        3,
        json!({ "access": { "category": "OPEN_ACCESS" } }),
    )]);
    wait_for("version 3", || {
        (world.json("datasets show b")["version"] == 3).then_some(())
    });
    assert_has(
        &world
            .cli("dead replay --state discarded --dry-run")
            .succeeds(),
        &["3 dead letters"],
    );
    assert_has(
        &world.cli("dead reopen --all --yes").succeeds(),
        &["Reopened 3"],
    );
    assert_eq!(opens(), [false, true, false]);
    assert_has(&world.cli("dead reopen 1").succeeds(), &["Reopened 0"]);
    assert_eq!(
        column(&world.json("dead show 1")["history"], "action"),
        json!(["discarded", "reopened"])
    );
}

#[test]
fn a_discard_does_not_outlast_a_repeat_that_was_on_its_way() {
    let world = World::new();
    let (worker, mut collector) = (world.worker_for("record"), world.worker_for("dead-letters"));
    let slip = changed("d", 2, json!({ "access": { "category": "NO_ACESS" } }));
    let refuse = |times| {
        world.publish([&slip]);
        wait_until("the refusal", || worker.jobs("record", "dead") == times);
    };
    world.publish([&ingested("d", 1, json!({}))]);
    refuse(1);
    wait_until("the letter", || world.dead_letters().len() == 1);
    collector.kill();
    refuse(2);
    world.cli("dead discard 1 --reason early").succeeds();
    wait_until("the access", || {
        worker.may_download("anon", &file_of("d", "data.csv"))
    });
    let stale = call(
        &worker,
        "/dead-letters/1/replay",
        Some(json!({ "state": "open" })),
    );
    assert_eq!(stale.status, 409);

    let _collector = world.worker_for("dead-letters");
    wait_until("the letter to reopen", || world.dead_letters().len() == 1);
    assert!(!worker.may_download("anon", &file_of("d", "data.csv")));
}

#[test]
fn causes_are_grouped_by_pattern_and_bounded() {
    let world = World::new();
    let worker = world.worker_for("record,dead-letters");
    let mut events = Vec::new();
    for n in ["a", "b", "c"] {
        events.push(ingested(
            n,
            1,
            json!({ "metadata": { format!("dc.{n}"): [[]] } }),
        ));
        events.push(ingested(
            n,
            1,
            json!({ "files": [{ "path": "p", format!("odd_{n}"): 1 }] }),
        ));
    }
    events.push(ingested(
        "d",
        1,
        json!({ "files": [{ "path": "p", "sha1": "x" }] }),
    ));
    world.apply(&events);
    let causes = || call(&worker, "/dead-letters/causes", None).ok();
    let mut found: Vec<String> =
        serde_json::from_value(column(&causes()["groups"], "cause")).unwrap();
    found.sort();
    assert_eq!(
        found,
        [
            "an unknown key in data.files[]",
            "invalid data.files[].sha1",
            "invalid data.metadata.*"
        ]
    );
    let page = call(
        &worker,
        "/dead-letters/page?cause=invalid+data.metadata.*",
        None,
    )
    .ok();
    assert_eq!(page["count"], 3);

    world.sql(
        "INSERT INTO dead_letter (digest, job, routing_key, event_type, event_id, class, cause,
             reason, attempts, first_failed_at, failed_at, body, properties)
         SELECT n, 'render', '', '', '', 'render', CASE WHEN n <= 30 THEN repeat('x', n)
             ELSE format('row %s of `%s` is bad', n, md5(n::text)) END, '', 1, now(), now(), '', ''
         FROM generate_series(1, 1000) n",
    );
    let causes = causes();
    assert_eq!(
        json!([
            causes["groups"][0]["cause"],
            causes["groups"][0]["count"],
            causes["furtherGroups"],
            causes["letters"]
        ]),
        json!(["row * of * is bad", 970, 14, 1007])
    );
}

#[test]
fn a_correction_is_checked_and_a_stale_one_is_refused() {
    let world = World::new();
    let worker = world.worker();
    world.apply(&[ingested("d", 1, json!({ "access": null }))]);
    let post = |what: &str, body| call(&worker, &format!("/dead-letters/1/{what}"), Some(body));
    let wrong = json!({ "payload": ingested("d", 1, json!({ "submitted": "x" })).to_string() });
    assert_eq!(post("check", wrong.clone()).ok()["field"], "data.submitted");
    assert_eq!(post("replay", wrong).status, 400);

    post("replay", json!({})).ok();
    world.settle();
    let right = |failures| json!({ "payload": ingested("d", 1, json!({})).to_string(), "failures": failures });
    assert_eq!(
        [
            post("replay", right(1)).status,
            post("replay", right(2)).status
        ],
        [409, 200]
    );
    world.settle();
    assert_eq!(column(&world.agreements("d"), "number"), json!([1]));
}

#[test]
fn a_discard_is_asked_again_if_a_hold_has_begun_meanwhile() {
    let world = World::new();
    let worker = world.worker();
    // Until its dataset is there, a refused change has nothing to close.
    world.apply(&[slip("d", 2), slip("e", 2)]);
    let browser = signed_in(&worker, "/console/letters?subject=d");
    browser.fill("Act on", "all");
    browser.choose("Discard…");
    browser.shows("None of them holds anything closed");
    let proposal = json!({ "action": "discard", "filter": { "subject": "e" } });
    let of_script = call(&worker, "/batches", Some(proposal)).ok()["id"].take();
    let confirm = |reason| {
        browser.fill("Reason", reason);
        browser.toggle("Yes, discard 1 letter");
        browser.choose("Discard now");
    };
    confirm("  ");
    assert_has(&browser.shows("Give a reason"), &["Discard now"]);

    world.apply(&[ingested("d", 1, json!({})), ingested("e", 1, json!({}))]);
    confirm("noise");
    assert_has(
        &browser.shows("here is the question again"),
        &["holds of 1 letter"],
    );
    browser.inspect("discard-again");
    let start = format!("/batches/{}/start", of_script.as_str().unwrap());
    assert_eq!(
        call(&worker, &start, Some(json!({ "reason": "noise" }))).status,
        409
    );
    // A batch that has started leaves such a letter alone.
    world.sql(&format!(
        "UPDATE dead_letter_batch SET state = 'stopped', reason = 'r' WHERE id = '{}'",
        of_script.as_str().unwrap()
    ));
    call(&worker, &start, Some(json!({}))).ok();
    assert_eq!(
        until_at_rest(&worker, start.trim_end_matches("/start"))["changed"],
        0
    );
    assert_eq!(worker.metric("rightsd_holds"), 2.0);

    confirm("meant");
    browser.shows("1 letter discarded");
    assert!(worker.may_download("anon", &file_of("d", "data.csv")));
}

#[test]
fn a_stopped_batch_has_true_totals_and_is_listed() {
    let world = World::new();
    let worker = world.worker_for("dead-letters");
    world.apply(&Vec::from_iter(
        (0..600).map(|n| event("no.such.type", json!({ "id": n }))),
    ));
    let batch = call(
        &worker,
        "/batches",
        Some(json!({ "action": "replay", "all": true })),
    )
    .ok();
    let path = format!("/batches/{}", batch["id"].as_str().unwrap());
    for order in ["start", "stop", "start", "stop"] {
        call(&worker, &format!("{path}/{order}"), Some(json!({}))).ok();
    }
    wait_until("the last step", || {
        call(&worker, &path, None).ok()["stopping"] == false
    });
    world.settle();
    let (batch, replayed) = (
        call(&worker, &path, None).ok(),
        world.sql("SELECT count(*) FROM dead_letter_log"),
    );
    assert_eq!(batch["state"], "stopped");
    assert_eq!(
        ["done", "changed", "failedAgain"].map(|key| batch[key].to_string()),
        [&*replayed[0]; 3]
    );
    for list in [whole_now(&worker, ""), page(&worker, "/letters")] {
        assert_has(&list, &[&path, "is stopped", "of them failed again"]);
    }
    call(&worker, &format!("{path}/start"), Some(json!({}))).ok();
    assert_eq!(until_at_rest(&worker, &path)["changed"], 600);
    assert_lacks(&page(&worker, "/letters"), &[&path]);
}

#[test]
fn one_discard_is_undone_as_such_and_its_holds_first() {
    let world = World::new();
    let worker = world.worker_for("record,dead-letters");
    let stray = |name: &str| event("no.such.type", json!({ "id": name }));
    let datasets = Vec::from_iter((0..30).map(|n| format!("d{n}")));
    world.publish(&Vec::from_iter(
        datasets
            .iter()
            .map(|name| ingested(name, 1, json!({})))
            .chain(["meant", "early"].map(stray)),
    ));
    wait_until("the records", || worker.events_handled() == 32);
    world.publish(&Vec::from_iter(datasets.iter().map(|name| slip(name, 2))));
    wait_until("the letters", || world.dead_letters().len() == 32);
    let proposal = call(
        &worker,
        "/batches",
        Some(json!({ "action": "discard", "all": true })),
    )
    .ok();
    let second = page(
        &worker,
        &format!("/batches/{}?page=2", proposal["id"].as_str().unwrap()),
    );
    assert_has(&second, &["holds of 30 letters", "Page 2 of 2"]);
    assert_eq!(second.matches("Keys in doubt\"").count(), 5);

    world
        .cli("dead discard --subject meant --yes --reason deliberate")
        .succeeds();
    let said = world.cli("dead discard --all --yes --reason haste").stderr;
    let discards = call(&worker, "/dead-letters/discards", None).ok();
    assert_eq!(
        ["reason", "letters", "held"].map(|key| column(&discards, key)),
        [
            json!(["haste", "deliberate"]),
            json!([31, 1]),
            json!([30, 0])
        ]
    );
    assert_has(
        &said,
        &[&format!(
            "dead reopen --discard {}",
            discards[0]["id"].as_str().unwrap()
        )],
    );
    assert_has(
        &world.cli("dead list --state discarded").succeeds(),
        &["DISCARD", "deliberate"],
    );

    let browser = signed_in(&worker, "/console/letters?state=discarded");
    browser.choose("Undo this discard: haste");
    browser.toggle("Yes, reopen 31 letters");
    browser.choose("Reopen now");
    browser.shows("Done. 31 letters reopened");
    assert_eq!(
        column(&world.json("dead list --state discarded"), "subject"),
        json!(["meant"])
    );
    let last = "SELECT subject FROM dead_letter_log log JOIN dead_letter ON dead_letter.id = letter ORDER BY log.id DESC LIMIT 1";
    assert_eq!(world.sql(last), ["early"]);
}

#[test]
fn a_discard_says_that_nothing_opens_only_if_another_letter_closes_the_same() {
    let world = World::new();
    let worker = world.worker();
    let without = |version, kept: &str| {
        let mut event = group("staff", version, &[kept, "mistyped"], &[]);
        event["data"]["members"][1] = "?".into();
        event
    };
    world.apply(&[group("staff", 1, &["anna", "bob"], &[])]);
    for event in [without(2, "anna"), without(3, "bob"), without(4, "bob")] {
        world.apply(&[event]);
    }
    for (ids, says) in [
        (json!([1]), "gets it back"),
        (json!([2]), "nothing opens"),
        (json!([2, 3]), "gets it back"),
    ] {
        let batch = call(
            &worker,
            "/batches",
            Some(json!({ "action": "discard", "filter": { "ids": ids } })),
        )
        .ok();
        assert_has(
            &page(
                &worker,
                &format!("/batches/{}", batch["id"].as_str().unwrap()),
            ),
            &[says],
        );
    }
}
