//! `/api/authz/filter` with 1,000 ids, against one.

use fastrand::Rng;
use serde_json::{Value, json};

use crate::support::events::{changed, id, ingested, item_of, object};
use crate::{Rig, percentiles, report, seconds};

const EACH: usize = 20_000;

/// Gives the id of the nth of some kind.
type Name = fn(usize) -> String;

fn dataset(n: usize) -> Value {
    let access = match n % 4 {
        0 => {
            json!({ "category": "REQUEST_PERMISSION", "granted": [id(&format!("user {}", n % 100))] })
        }
        1 => json!({ "category": "OPEN_ACCESS", "available": format!("{}-01-01", 2000 + n % 50) }),
        _ => json!({ "category": "OPEN_ACCESS" }),
    };
    let files = Value::from_iter((0..10).map(|k| json!({ "path": format!("{k}.csv") })));
    ingested(
        &format!("d{n}"),
        1,
        json!({ "agreement": false, "access": access, "files": files }),
    )
}

/// An item as a repository publishes it, with a bundle and three files. A quarter are closed.
fn item(n: usize) -> impl Iterator<Item = Value> {
    let group = if n.is_multiple_of(4) {
        id("staff")
    } else {
        "Anonymous".into()
    };
    let part = move |name: String, kind, parent: String| {
        object(
            &name,
            1,
            kind,
            json!({ "parent": id(&parent), "policies": [{ "action": "READ", "group": group }] }),
        )
    };
    let holders = [
        part(format!("item {n}"), "item", "collection".into()),
        part(format!("bundle {n}"), "bundle", format!("item {n}")),
    ];
    let file = move |k| {
        part(
            format!("file {}", n * 3 + k),
            "bitstream",
            format!("bundle {n}"),
        )
    };
    holders.into_iter().chain((0..3).map(file))
}

pub fn run() {
    let mut rig = Rig::new();
    rig.worker.stop();
    rig.worker = rig.world.worker_for("record,authz");
    rig.world.publish(&Vec::from_iter(
        (0..EACH).map(dataset).chain((0..EACH).flat_map(item)),
    ));
    rig.wait_for_messages(EACH * 6);
    rig.world
        .publish([&changed("d2", 2, json!({ "access": "closed" }))]);
    rig.wait_for_messages(EACH * 6 + 1);
    rig.world.sql("VACUUM ANALYZE");

    let mut rng = Rng::with_seed(1);
    let kinds: [(_, _, Name); 4] = [
        ("datasets", "datasets", |n| format!("d{n}")),
        ("the items of datasets", "objects", |n| {
            item_of(&format!("d{n}"))
        }),
        ("published items", "objects", |n| id(&format!("item {n}"))),
        ("published files", "objects", |n| {
            id(&format!("file {}", n * 3))
        }),
    ];
    for (what, key, name) in kinds {
        let mut ask = |count| {
            let ids = Vec::from_iter((0..count).map(|_| name(rng.usize(..EACH))));
            let mut kept = 0;
            let took = seconds(|| kept = rig.worker.filter("user 4", key, &ids).len());
            assert!(count == 1 || (500..900).contains(&kept), "{kept}");
            took
        };
        let (mut one, mut thousand) = (Vec::new(), Vec::new());
        for _ in 0..40 {
            one.extend((0..10).map(|_| ask(1)));
            thousand.push(ask(1000));
        }
        let ((one, _), (thousand, _)) = (percentiles(one), percentiles(thousand));
        report(
            &format!("{what}: one, and 1,000"),
            format!("{one:.2} ms, {thousand:.1} ms, {:.1}×", thousand / one),
        );
    }
    let check = |n| {
        let path = format!("/api/authz/check?dataset=d{}&path=3.csv", n * 4 + 3);
        seconds(|| assert_eq!(rig.worker.get(&path, None).status, 204))
    };
    let (median, p99) = percentiles((0..1000).map(check).collect());
    report(
        "a check by dataset and path: median and p99",
        format!("{median:.2} ms, {p99:.2} ms"),
    );
}
