//! From an alert to recovery, in a browser and by keyboard alone.

use serde_json::{Value, json};

use super::{MARKUP, call, open_now, signed_in};
use crate::support::browser::ENTER;
use crate::support::events::{changed, file_of, ingested, titled};
use crate::support::{World, assert_has, assert_lacks, column, wait_until};

#[test]
fn a_revocation_behind_a_bulk_failure_is_found_corrected_and_replayed() {
    let mut world = World::new();
    world.sabotage();
    let worker = world.worker();
    let (pollen, coins) = (
        file_of("easy-dataset:1", "data.csv"),
        file_of("easy-dataset:2", "data.csv"),
    );
    world.apply(&[
        titled("easy-dataset:1", "Pollen cores"),
        titled("easy-dataset:2", "Roman coins"),
        titled("easy-dataset:3", "sabotage:empty"),
        titled("easy-dataset:4", "sabotage:empty"),
    ]);
    world.apply(&[
        changed(
            "easy-dataset:1",
            2,
            json!({ "access": { "category": "NO_ACESS" } }),
        ),
        changed("easy-dataset:2", 2, json!({ "published": "perhaps" })),
    ]);
    // A broken import: each of its events has a cause of its own.
    let stray = |n| {
        ingested(
            &format!("import:{n}"),
            1,
            json!({ format!("column_{n}"): n }),
        )
    };
    let mut import: Vec<_> = (0..119).map(stray).collect();
    import.push(ingested(MARKUP, 1, json!({ MARKUP: MARKUP })));
    world.apply(&import);
    assert_eq!(worker.metric("rightsd_holds"), 2.0);

    let browser = signed_in(&worker, "/console?still=yes");
    open_now(
        &browser,
        &worker,
        &[
            "postgres up",
            "an unknown key in data\t120",
            "renderer failed\t2",
            "dataset Pollen cores\neasy-dataset:1",
        ],
    );
    browser.inspect("now");

    browser.choose("Dead letters");
    assert_has(&browser.shows("124 letters"), &["Page 1 of 3", MARKUP]);
    let subjects = "[...document.querySelectorAll('.held')].map(row => row.rowIndex)";
    assert_eq!(browser.evaluate(subjects), json!([1, 2]));
    browser.inspect("letters");
    browser.fill("Subject, title", "DATASET:1");
    browser.choose("Search");
    browser.shows("1 letter");
    let letter = world.json("dead list --subject easy-dataset:1")[0]["id"].clone();
    browser.choose(&format!("Letter {letter}"));
    let marked = || browser.evaluate("document.querySelector('mark')?.innerText.trim()");
    assert_eq!(marked(), r#""category": "NO_ACESS""#);
    browser.inspect("letter");
    browser.retype("The corrected event", "NO_ACESS", "CLOSED");
    browser.choose("Replay the correction");
    browser.shows("`CLOSED` is not a valid");
    assert_eq!(marked(), r#""category": "CLOSED""#);
    browser.retype("The corrected event", "CLOSED", "NO_ACCESS");
    browser.choose("Check");
    browser.shows("Nothing has been sent yet");
    assert_eq!(
        world.json(&format!("dead show {letter}"))["history"],
        json!([])
    );
    browser.choose("Replay the correction");
    assert_has(
        &browser.shows("It has been replayed"),
        &["Ada (console)", "corrected payload"],
    );
    // The page loads itself again for as long as the hold lasts.
    world.settle();
    browser.open(&format!("{}/console/letters/{letter}", worker.ops));
    browser.inspect("letter-replayed");
    assert_eq!(
        world.json("datasets show easy-dataset:1")["category"],
        "NO_ACCESS"
    );
    assert!(!worker.may_download("anon", &pollen));

    // Discarding all takes more than Enter, and says what it would open.
    browser.choose("Dead letters");
    browser.fill("Act on", "all");
    browser.choose("Discard…");
    assert_has(
        &browser.shows("123 letters"),
        &["holds of 1 letter", "easy-dataset:2"],
    );
    browser.inspect("discard");
    browser.fill("Reason", "A broken import");
    browser.press(ENTER);
    world.apply(&[stray(200)]);
    assert_eq!(world.dead_letters().len(), 124);
    browser.toggle("Yes, discard 123 letters");
    browser.choose("Discard now");
    browser.shows("Done");
    browser.shows("123 letters discarded, of 123");
    browser.inspect("progress");
    assert_eq!(
        column(&world.json("dead list"), "subject"),
        json!(["import:200"])
    );
    assert!(worker.may_download("anon", &coins));

    // That was too much.
    browser.choose("The discarded letters");
    assert_has(
        &browser.shows("1 discard"),
        &["Ada (console)", "A broken import", "1 had a hold"],
    );
    browser.inspect("discards");
    browser.fill("Subject, title", "easy-dataset");
    browser.choose("Search");
    browser.fill("Act on", "the 3");
    browser.choose("Undo the discard…");
    browser.toggle("Yes, reopen 3 letters");
    browser.choose("Reopen now");
    browser.shows("3 letters reopened");
    assert!(!worker.may_download("anon", &coins));

    world.end_sabotage();
    open_now(&browser, &worker, &["renderer failed"]);
    browser.choose("renderer failed");
    let failed = column(&world.json("dead list --job render"), "id");
    browser.toggle(&format!("Tick letter {}", failed[0]));
    browser.choose("Replay…");
    browser.toggle("Yes, replay 1 letter");
    browser.choose("Replay now");
    browser.shows("1 letter replayed");
    world.settle();
    assert_eq!(
        column(&world.json("dead list --job render"), "id"),
        json!([failed[1]])
    );
    assert_eq!(
        world.sql("SELECT count(DISTINCT dataset) FROM agreement"),
        ["3"]
    );

    let hostile = &world.json("dead list --state discarded --text script")[0]["id"];
    browser.open(&format!("{}/console/letters/{hostile}", worker.ops));
    assert_has(
        &browser.shows("It has been discarded"),
        &[MARKUP, "A broken import"],
    );
    browser.inspect("letter-discarded");
}

#[test]
fn what_runs_and_what_waits_for_a_retry_is_named() {
    let mut world = World::new();
    world.sabotage().set("worker.retry_delays", "100ms,10m");
    let worker = world.worker();
    world.publish([&titled("failing:1", "sabotage:crash")]);
    let status = || call(&worker, "/status", None).ok();
    wait_until("the second failure", || {
        status()["delayedMessages"][0]["attempts"] == 2
    });
    world.publish([&titled("slow:1", "sabotage:hang")]);
    world.wait_for_hanging_render();
    wait_until("a heartbeat", || {
        let running = status()["runningMessages"].take();
        let is_it = |one: &Value| one["job"] == "render" && one["subject"] == "slow:1";
        running.as_array().unwrap().iter().any(is_it)
    });

    let said = world.cli("status").succeeds();
    assert_has(&said, &["RUNNING", "slow:1", "TO RETRY", "failing:1"]);
    let warnings = worker
        .log_lines()
        .into_iter()
        .filter(|line| line["attempts"].is_number());
    let subjects: Value = warnings
        .map(|line| line["span"]["subject"].clone())
        .collect();
    assert_eq!(subjects, json!(["failing:1", "failing:1"]));
    let browser = signed_in(&worker, "/console?still=yes");
    let page = open_now(
        &browser,
        &worker,
        &["slow:1\n\trender", "failing:1\n\trender\t"],
    );
    assert_lacks(&page, &["Nothing is"]);
    browser.inspect("busy");
    world.end_sabotage();
    wait_until("the render's end", || {
        status()["runningMessages"] == json!([])
    });
}
