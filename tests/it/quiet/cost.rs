//! What is stored and worked out grows with the input. The benchmark `refusals` has the times.

use serde_json::{Value, json};

use super::is_open;
use crate::support::events::{changed, event, group, id, ingested, object, part_of};
use crate::support::{World, wait_until};

#[test]
fn events_that_each_have_their_own_item_and_files_are_not_combined() {
    let world = World::new();
    let worker = world.worker_for("record,authz");
    let files =
        |version: u64| Vec::from_iter((0..5).map(|n| json!({ "path": format!("{version}/{n}") })));
    let own = |version| {
        ingested(
            "d",
            version,
            json!({ "uuid": id(&format!("item {version}")), "files": files(version) }),
        )
    };
    let apply = |events: &[Value]| {
        let before = worker.events_handled();
        world.publish(events);
        wait_until("the events", || {
            worker.events_handled() == before + events.len() as u64
        });
    };
    apply(&Vec::from_iter((1..=20).rev().map(own)));
    // Each earlier version has left an item, a bundle and five files.
    assert_eq!(
        world.sql(
            "SELECT count(*) FROM authz_released WHERE id NOT IN (SELECT id FROM authz_claim)"
        ),
        [(19 * 7).to_string()]
    );

    // In another order this late change would have put its file under any of the items.
    apply(&[changed("d", 0, json!({ "files": [{ "path": "late" }] }))]);
    let file = part_of(&id("item 7"), "file:late");
    let policies = json!({ "id": file, "policies": [{ "action": "READ", "group": "anonymous" }] });
    apply(&[object("late", 1, "bitstream", policies)]);
    assert_eq!(
        world.sql(&format!(
            "SELECT count(*) FROM authz_grant WHERE object = '{file}'"
        )),
        ["1"]
    );
    assert!(!worker.may_download("anon", &file));
}

#[test]
fn a_change_that_bears_on_no_hold_works_none_out_again() {
    let world = World::new();
    let worker = world.worker();
    world.apply(&[ingested("d", 1, json!({}))]);
    let slip = |version| changed("d", version, json!({ "access": { "category": "CLOSD" } }));
    world.apply(&Vec::from_iter((100..120).map(slip)));
    let written = || world.sql("SELECT xmin FROM authz_hold ORDER BY letter");
    let before = written();
    world.apply(&[changed(
        "d",
        2,
        json!({ "metadata": { "dc.title": "New" } }),
    )]);
    assert_eq!((before.len(), written()), (20, before));

    world.apply(&[changed(
        "d",
        3,
        json!({ "access": { "category": "NO_ACCESS" } }),
    )]);
    world.apply(&[changed(
        "d",
        110,
        json!({ "access": { "category": "OPEN_ACCESS" } }),
    )]);
    // That also corrects the slip of its own version, so those from 111 on are left.
    assert_eq!(world.json("status")["holds"]["count"], 9);
    assert!(!is_open(&worker, "d"));
}

#[test]
fn large_events_take_turns_and_a_stop_between_them_loses_none() {
    let world = World::new();
    let mut worker = world.worker_for("authz");
    // Each is over half of what may be in hand.
    let padded = |n: usize| {
        let data = json!({ "id": id(&n.to_string()), "version": 1, "extra": { "text": "x".repeat(3 << 20) } });
        event("group.changed", data)
    };
    world.publish(&Vec::from_iter((0..12).map(padded).chain([group(
        "small",
        1,
        &[],
        &[],
    )])));
    wait_until("the first", || worker.jobs("authz", "done") > 0);
    worker.terminate();
    assert_eq!(worker.exit_code(), Some(0));
    let _worker = world.worker_for("authz");
    wait_until("all of them", || {
        world.sql("SELECT count(*) FROM authz_input") == ["13"]
    });
}
