//! A file's history, and what a person may open.

use serde_json::json;

use super::{MARKUP, page, signed_in};
use crate::support::events::{changed, group, id, ingested, with};
use crate::support::{World, assert_has};

#[test]
fn a_leak_is_drawn_and_leads_to_who_could_open_the_file_then() {
    let world = World::new();
    let worker = world.worker();
    let staff = || json!({ "access": { "category": "GROUP_ACCESS", "groups": [id("Staff")] } });
    let files = json!({ "files": [{ "path": "interviews.csv" }, { "path": MARKUP }] });
    let steps = [
        ("2026-01-12 10:00", ingested("d", 1, with(staff(), files))),
        ("2026-01-12 11:00", group("Staff", 1, &["anna"], &[])),
        (
            "2026-04-03 14:20",
            changed("d", 2, json!({ "access": { "category": "OPEN_ACCESS" } })),
        ),
        (
            "2026-06-19 08:45",
            with(changed("d", 3, staff()), json!({ "id": MARKUP })),
        ),
    ];
    world.let_history_begin("2026-01-01 09:00Z");
    for (at, event) in steps {
        let began = world.instant();
        world.apply(&[event]);
        world.sql(&format!(
            "UPDATE authz_change SET at = '{at}Z' WHERE at > '{began}'"
        ));
    }

    let browser = signed_in(
        &worker,
        "/console/permissions?ask=who&dataset=d&path=interviews.csv",
    );
    browser.choose("What changed, and when");
    browser.shows_all(&[
        "Public from 2026-04-03 14:20:00 until 2026-06-19 08:45:00",
        "Staff no longer has READ on interviews.csv",
        MARKUP,
    ]);
    assert_eq!(
        browser.evaluate("document.querySelectorAll('rect.public').length"),
        1
    );
    browser.inspect("history");
    browser.choose("2026-04-03 14:20:00");
    browser.shows_all(&["as things stood at 2026-04-03 14:20:00", "everyone"]);
    browser.inspect("who-then");
    let sheet = page(&worker, "/history.csv?dataset=d");
    assert_has(&sheet, &["at,until,kind,what", "2026-06-19T08:45:00Z"]);

    browser.open(&format!(
        "{}/console/principal?id=eperson:{}",
        worker.ops,
        id("anna")
    ));
    browser.shows_all(&["beyond what everyone may", "interviews.csv", MARKUP]);
    browser.inspect("what");
    browser.choose("What leaving it would take away");
    browser.shows_all(&["What leaving Staff would take away", "interviews.csv"]);
    browser.choose("What changed for them");
    browser.shows("is in Staff");
}
