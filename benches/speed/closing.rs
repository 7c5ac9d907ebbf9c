//! How long a revocation takes beside a very large dataset.

use std::time::Duration;

use serde_json::{Value, json};

use crate::support::events::{changed, file_of, ingested};
use crate::support::{World, wait_until};
use crate::{history_rows, percentiles, report, seconds};

fn with_files(dataset: &str, count: usize) -> Value {
    let files: Vec<_> = (0..count)
        .map(|n| json!({ "path": format!("{n}.csv") }))
        .collect();
    ingested(dataset, 1, json!({ "files": files }))
}

pub fn run() {
    let mut world = World::new();
    world.set("limits.message_bytes", 64 << 20);
    let (worker, amqp) = (world.worker_for("record,dead-letters"), world.amqp());
    let is_open = |dataset: &str| worker.may_download("anon", &file_of(dataset, "0.csv"));
    // From publishing the category until the API's answer has changed.
    let set = |dataset: &str, version, category: &str| {
        seconds(|| {
            amqp.publish(&[changed(
                dataset,
                version,
                json!({ "access": { "category": category } }),
            )]);
            while is_open(dataset) != (category == "OPEN_ACCESS") {
                std::thread::sleep(Duration::from_millis(1));
            }
        })
    };
    let median_to_close = |dataset: &str, first: u64, category| {
        let round = |n: u64| {
            let closing = set(dataset, first + 2 * n, category);
            set(dataset, first + 2 * n + 1, "OPEN_ACCESS");
            closing
        };
        percentiles((0..15).map(round).collect()).0
    };

    for (dataset, count) in [("small", 1), ("large", 1_000_000)] {
        amqp.publish(&[with_files(dataset, count)]);
        wait_until("the ingest", || is_open(dataset));
    }
    for (what, first, category) in [("Closing", 100, "NO_ACCESS"), ("Holding", 200, "NO_ACESS")] {
        let [small, large] =
            ["small", "large"].map(|dataset| median_to_close(dataset, first, category));
        report(
            &format!("{what} a dataset of 1 file, and of 1,000,000: median"),
            format!("{small:.1} ms, {large:.1} ms, {:.2}x", large / small),
        );
    }
    let before = history_rows(&world);
    set("large", 300, "NO_ACCESS");
    report(
        "Rows of history that closing those 1,000,000 files writes",
        history_rows(&world) - before,
    );

    amqp.publish(&[with_files("busy", 200_000)]);
    let is_writing =
        "SELECT 1 FROM pg_locks WHERE relation = 'dataset'::regclass AND mode = 'RowExclusiveLock'";
    wait_until("the ingest to begin", || !world.sql(is_writing).is_empty());
    amqp.publish(
        &(2..6)
            .map(|version| changed("busy", version, json!({})))
            .collect::<Vec<_>>(),
    );
    let revocation = set("small", 300, "NO_ACCESS");
    let ingest = revocation + seconds(|| wait_until("the ingest", || is_open("busy")));
    report(
        "A revocation behind a 200,000-file ingest and four changes to it",
        format!(
            "{:.0} ms, of the ingest's {ingest:.1} s",
            revocation * 1000.0
        ),
    );
}
