//! Workers with different template sets.

use serde_json::json;

use super::{Archive, in_both_stores};
use crate::support::events::{changed, ingested};
use crate::support::{Worker, assert_has, assert_lacks, column, wait_until};

in_both_stores!(two_sets_take_no_turns_and_no_change_is_lost);

fn worker_with(archive: &mut Archive, set: &str) -> Worker {
    archive.write(
        &format!("{set}/en/texts.properties"),
        format!("heading = Heading {set}"),
    );
    archive.set("agreement.templates", set);
    let worker = archive.worker();
    let reported = format!(
        "SELECT 1 FROM template_set WHERE seen_at > '{}'",
        jiff::Timestamp::now()
    );
    wait_until("the set to be reported", || {
        !archive.sql(&reported).is_empty()
    });
    worker
}

fn two_sets_take_no_turns_and_no_change_is_lost(mut archive: Archive) {
    let _old = worker_with(&mut archive, "old");
    let first = [ingested("d", 1, json!({}))];
    archive.apply(&first);
    let new = worker_with(&mut archive, "new");
    (0..12).for_each(|_| archive.apply(&first));
    assert_eq!(archive.numbers("d"), json!([1, 2]));
    for version in 2..6 {
        archive.apply(&[changed(
            "d",
            version,
            json!({ "doi": format!("10.5072/{version}") }),
        )]);
        assert_has(
            &archive.agreement_text("d"),
            &["Heading new", &format!("10.5072/{version}")],
        );
    }

    // With only the superseded set running, a change waits where operators see it.
    drop(new);
    archive.apply(&[changed("d", 6, json!({ "doi": "10.5072/waits" }))]);
    assert_eq!(
        archive.json("status")["deferredAgreements"]["first"],
        json!({ "d": "templates-superseded" })
    );
    // The operator's command has the newer set, so the old worker still may not render.
    archive.cli("agreements regenerate d --wait").succeeds();
    assert_eq!(archive.numbers("d").get(6), None);
    let new = worker_with(&mut archive, "new");
    wait_until("the change", || archive.numbers("d").get(6).is_some());
    assert_has(
        &archive.agreement_text("d"),
        &["Heading new", "10.5072/waits"],
    );

    // An operator goes back to the old set, and the other does not undo that.
    archive
        .set("agreement.templates", "old")
        .cli("agreements regenerate d --wait")
        .succeeds();
    (0..4).for_each(|_| archive.apply(&first));
    archive.apply(&[changed("d", 7, json!({ "doi": "10.5072/back" }))]);
    assert_has(
        &archive.agreement_text("d"),
        &["Heading old", "10.5072/back", "version 9."],
    );
    assert_eq!(archive.dead_letters().len(), 0);
    drop(new);
}

#[test]
fn the_order_of_two_sets_outlasts_postgres() {
    let mut archive = Archive::in_a_folder();
    let event = [ingested("d", 1, json!({}))];
    drop(worker_with(&mut archive, "old"));
    let new = worker_with(&mut archive, "new");
    archive.apply(&event);
    drop(new);
    archive.lose_postgres();
    let _old = worker_with(&mut archive, "old");
    archive.apply(&event);
    assert_eq!(column(&archive.agreements("d"), "number"), json!([1]));
}

#[test]
fn sets_from_before_numbers_print_them_and_claim_no_later_acceptance() {
    let usual = "<p>By depositing the dataset the Depositor has accepted this.</p>";
    for (name, content) in [
        (
            "en/body.hbs",
            format!("<h1>Ours</h1>{{{{#if accepted}}}}x{{{{else}}}}{usual}{{{{/if}}}}"),
        ),
        (
            "en/body.hbs",
            format!("<p>Nothing replaces these terms.</p>{usual}"),
        ),
        ("parties.hbs", "<h1>{{text.heading}}</h1>".into()),
    ] {
        let mut archive = Archive::in_a_folder();
        archive.write(&format!("own/{name}"), content);
        archive.set("agreement.templates", "own");
        let _worker = archive.worker();
        archive.apply(&[ingested("d", 1, json!({}))]);
        assert_has(
            &archive.agreement_text("d"),
            &["Agreement version 1.", "By depositing"],
        );
        archive.apply(&[ingested("d", 2, json!({}))]);
        let later = archive.agreement_text("d");
        assert_eq!(later.matches("It replaces version 1").count(), 1, "{later}");
        assert_lacks(&later, &["By depositing"]);
    }
}
