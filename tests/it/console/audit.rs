//! The audit's findings.

use serde_json::json;

use super::{MARKUP, call, signed_in};
use crate::audit::{audited, site};
use crate::support::assert_lacks;
use crate::support::events::ingested;

#[test]
fn a_finding_is_read_and_accepted_with_a_reason() {
    let (mut world, dspace) = site(3);
    dspace.sql("SELECT also_for('file 1.1', 'Anonymous', 300), only_for('file 2.1', 'Anonymous', 20), move(3, 'Theses')");
    world.set("dspace.agreements_from", "2999-01-01");
    let worker = world.worker();
    world.cli("dspace sync --once").succeeds();
    let metadata = json!({ "dc.title": MARKUP, "dcterms.accessRights": "restricted" });
    world.apply(&[ingested(
        "d",
        1,
        json!({ "agreement": false, "metadata": metadata }),
    )]);
    assert_eq!(audited(&world).len(), 3);
    assert_eq!(call(&worker, "/audit", None).ok(), world.json("audit list"));

    let browser = signed_in(&worker, "/console/audit");
    browser.shows_all(&[
        "findings (3)",
        "An embargo has no effect",
        "Peat cores, series 1",
        MARKUP,
        "end within 30 days (1)",
    ]);
    browser.toggle("Accept it");
    browser.inspect("audit");
    browser.fill("Why it is meant", MARKUP);
    browser.choose("Accept");
    browser.shows_all(&["Accepted by Ada", MARKUP]);
    browser.inspect("audit-accepted");
    browser.choose("All open");
    assert_lacks(&browser.shows("findings (2)"), &["series 1"]);

    let id = &call(&worker, "/audit?rule=open-in-closed-collection", None).ok()[0]["id"];
    let accept = |reason| {
        call(
            &worker,
            "/audit/accept",
            Some(json!({ "ids": [id], "reason": reason })),
        )
    };
    assert_eq!(accept(" ").status, 400);
    assert_eq!(accept("An open thesis").ok()[0]["state"], "accepted");
    assert_eq!(call(&worker, "/audit?rule=leak", None).status, 400);
}
