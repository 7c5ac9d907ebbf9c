//! Each baseline beside the product, on the same input and cores. `scripts/bench` runs this.

mod agreements;
mod audit;
mod bulk;
mod closing;
mod console;
mod dspace;
mod events;
mod filter;
mod history;
mod listing;
mod permissions;
mod real_dspace;
mod refusals;
mod site;
#[allow(dead_code, unused_imports, reason = "the tests use the rest")]
#[path = "../../tests/it/support/mod.rs"]
mod support;

use std::time::{Duration, Instant};

use support::{RUNTIME, Service, Worker, World, block_on};

fn main() {
    let wanted: Vec<_> = std::env::args()
        .skip(1)
        .filter(|argument| !argument.starts_with('-'))
        .collect();
    let parts: [(&str, fn()); _] = [
        ("usual", agreements::usual),
        ("unbroken", agreements::unbroken),
        ("long", agreements::long),
        ("burst", agreements::burst),
        ("events", events::throughput),
        ("records", events::records),
        ("load", events::under_load),
        ("bulk", bulk::run),
        ("filter", filter::run),
        ("closing", closing::run),
        ("refusals", refusals::run),
        ("permissions", permissions::run),
        ("history", history::run),
        ("listing", listing::run),
        ("console", console::run),
        ("dspace", dspace::run),
        ("audit", audit::run),
        ("real-dspace", real_dspace::run),
    ];
    let is_known = |wanted: &&String| parts.iter().any(|(name, _)| name == wanted);
    if let Some(unknown) = wanted.iter().find(|wanted| !is_known(wanted)) {
        panic!("there is no part named {unknown}; see scripts/bench");
    }
    println!("{} cores", cores());
    for (name, part) in parts {
        if wanted.is_empty() || wanted.iter().any(|wanted| wanted == name) {
            println!("\n{name}");
            part();
        }
    }
}

/// The builds of earlier releases that `BASELINE` names, with colons between them.
fn baselines() -> Vec<std::path::PathBuf> {
    let given = std::env::var_os("BASELINE");
    given.iter().flat_map(std::env::split_paths).collect()
}

fn cores() -> usize {
    std::thread::available_parallelism().unwrap().get()
}

/// One worker with default settings, and its services.
struct Rig {
    worker: Worker,
    world: World,
    database: tokio_postgres::Client,
    s3: Service,
}

impl Rig {
    fn new() -> Self {
        Self::in_world(World::new())
    }

    fn in_world(mut world: World) -> Self {
        let s3 = Service::started("s3");
        world.store_in(&s3);
        world.set("renderer.processes", cores());
        let (database, connection) = block_on(tokio_postgres::connect(
            &world.postgres_url,
            tokio_postgres::NoTls,
        ))
        .unwrap();
        RUNTIME.spawn(connection);
        Self {
            worker: world.worker(),
            world,
            database,
            s3,
        }
    }

    fn number(&self, query: &str) -> i64 {
        block_on(
            self.database
                .query_one(&format!("SELECT coalesce(({query}), 0)::bigint"), &[]),
        )
        .unwrap()
        .try_get(0)
        .unwrap()
    }

    /// Polls seldom enough to take little from what is measured.
    fn wait_until(&self, query: &str, reaches: usize, every: Duration) {
        while self.number(query) < reaches as i64 {
            std::thread::sleep(every);
        }
    }

    fn wait_for_agreements(&self, count: usize) {
        self.wait_until(
            "SELECT count(*) FROM agreement",
            count,
            Duration::from_millis(25),
        );
    }

    /// Waits until the worker has settled this many messages since its start.
    fn wait_for_messages(&self, count: usize) {
        self.wait_until(
            "SELECT sum(taken - in_hand) FROM worker",
            count,
            Duration::from_millis(100),
        );
    }
}

/// How many rows the history's tables have together.
fn history_rows(world: &World) -> u64 {
    let tables =
        world.sql("SELECT tablename FROM pg_tables WHERE tablename ~ '^authz_(change|.*_past)$'");
    let count = |table| {
        world
            .sql(&format!("SELECT count(*) FROM {table}"))
            .remove(0)
    };
    tables
        .iter()
        .map(|table| count(table).parse::<u64>().unwrap())
        .sum()
}

fn seconds(work: impl FnOnce()) -> f64 {
    let started = Instant::now();
    work();
    started.elapsed().as_secs_f64()
}

/// A process's `VmRSS` (now) or `VmHWM` (at its peak), in megabytes.
fn memory(pid: u32, field: &str) -> f64 {
    let status = std::fs::read_to_string(format!("/proc/{pid}/status")).unwrap_or_default();
    let kilobytes = status.lines().find_map(|line| {
        line.strip_prefix(field)?
            .split_whitespace()
            .nth(1)?
            .parse()
            .ok()
    });
    kilobytes.unwrap_or(0.0) * 1024.0 / 1e6
}

/// The median and the 99th percentile of seconds, in milliseconds.
fn percentiles(mut samples: Vec<f64>) -> (f64, f64) {
    samples.sort_by(f64::total_cmp);
    let at = |percent: usize| samples[(samples.len() * percent).div_ceil(100) - 1] * 1000.0;
    (at(50), at(99))
}

fn report(what: &str, figure: impl std::fmt::Display) {
    println!("  {what:66} {figure}");
}
