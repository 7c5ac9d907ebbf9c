//! Tokens that are signed rightly, and still odd.

use serde_json::{Value, json};

use crate::support::events::{id, with};
use crate::support::{Worker, World, assert_lacks};

fn is_logged_in(worker: &Worker, claims: Value) -> bool {
    let token = World::signed(
        &with(json!({ "exp": 9_000_000_000_u64 }), claims),
        World::SECRET,
    );
    worker.get("/api/authn/status", Some(&token)).ok()["authenticated"] == true
}

#[test]
fn each_flaw_is_counted_and_logged_and_a_clock_may_be_ahead() {
    let mut world = World::new();
    let (worker, now) = (world.worker_for("api"), jiff::Timestamp::now().as_second());
    assert!(is_logged_in(
        &worker,
        json!({ "sub": id("u"), "nbf": now + 20 })
    ));
    for (claims, reason, counts) in [
        (
            json!({ "sub": id("u"), "sg": ["Staff", id("g")] }),
            "special_groups",
            true,
        ),
        (json!({ "sub": "dora@example.org" }), "no_eperson", false),
        (
            json!({ "sub": id("u"), "nbf": now + 3600 }),
            "not_yet_valid",
            false,
        ),
        (json!({ "sub": id("u"), "exp": now - 2 }), "expired", false),
    ] {
        assert_eq!(is_logged_in(&worker, claims), counts, "{reason}");
        assert_eq!(
            worker.metric(&format!("rightsd_token_flaws_total{{reason=\"{reason}\"}}")),
            1.0
        );
        worker.wait_for_log(reason);
    }
    assert_lacks(&worker.log(), &["dora@", "Staff"]);

    world.set("auth.eperson_claim", "dspace_id");
    let worker = world.worker_for("api");
    assert!(is_logged_in(
        &worker,
        json!({ "sub": "dora", "dspace_id": id("u") })
    ));
    assert!(!is_logged_in(&worker, json!({ "sub": id("u") })));
}
