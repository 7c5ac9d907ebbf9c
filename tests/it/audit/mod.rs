//! Files that are open by mistake.

mod cases;
mod datasets;
mod report;
mod watching;

use serde_json::Value;

use crate::support::dspace::Dspace;
use crate::support::{World, wait_until};

/// The made-up site with the functions of `edits.sql`. Each item has one public file that is deposited.
pub fn site(items: usize) -> (World, Dspace) {
    let mut world = World::new();
    let dspace = Dspace::with_items(&world.postgres_url, items);
    dspace.sql(include_str!("edits.sql"));
    dspace.sql(&format!(
        "SELECT one_file(n) FROM generate_series(1, {items}) n"
    ));
    dspace.connect(&mut world);
    (world, dspace)
}

/// These fields of each finding, with spaces between, in alphabetical order.
pub fn summary(findings: &Value, fields: &[&str]) -> Vec<String> {
    let line = |finding: &Value| {
        Vec::from_iter(
            fields
                .iter()
                .map(|&field| finding[field].as_str().unwrap_or("-")),
        )
        .join(" ")
    };
    let mut lines = Vec::from_iter(findings.as_array().unwrap().iter().map(line));
    lines.sort();
    lines
}

/// Waits until a worker has looked at every change, and then gives each finding's state, rule and file.
#[track_caller]
pub fn audited(world: &World) -> Vec<String> {
    world.settle();
    wait_until("the audit", || world.cli("audit list").stderr.is_empty());
    summary(&world.json("audit list"), &["state", "rule", "file"])
}
