//! Who could open it then, and what someone can open now. `authz/random.rs` tries both at random.

mod answers;
mod keeping;
mod timeline;
mod what;

use serde_json::{Value, json};

use crate::support::events::{changed, id, ingested};
use crate::support::{Worker, World};

fn started() -> (World, Worker) {
    let world = World::new();
    let worker = world.worker();
    (world, worker)
}

/// The dataset `d`, which gets no agreement.
fn deposit(changes: Value) -> Value {
    let mut event = ingested("d", 1, changes);
    event["data"]["agreement"] = false.into();
    event
}

fn granted_to(user: &str) -> Value {
    json!({ "access": { "category": "REQUEST_PERMISSION", "granted": [id(user)] } })
}

fn category(version: u64, category: &str) -> Value {
    changed("d", version, json!({ "access": { "category": category } }))
}

/// Applies the events, and returns an instant after that.
fn step(world: &World, events: &[Value]) -> String {
    world.apply(events);
    world.instant()
}

const FILE: &str = "--dataset d --path data.csv";

/// Whether the user could download the dataset's file at that time.
#[track_caller]
fn could(world: &World, user: &str, on: &str) -> bool {
    let user = (user != "anon").then(|| format!("--eperson {}", id(user)));
    let user = user.unwrap_or_default();
    let answer = world.json(&format!(
        "authz explain --feature canDownload {FILE} {user} --on {on}"
    ));
    answer["granted"] == true
}

/// The entries of one kind in a timeline.
#[track_caller]
fn entries(world: &World, about: &str, kind: &str) -> Vec<Value> {
    let mut all: Vec<Value> =
        serde_json::from_value(world.json(&format!("authz history {about}"))).unwrap();
    all.retain(|entry| entry["kind"] == kind);
    all
}
