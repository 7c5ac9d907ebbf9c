//! Failures that no probe shows by itself: a wrong neighbour, a stall, a cost out of proportion.

mod cost;
mod installations;
mod stalls;

use serde_json::{Value, json};

use crate::support::events::{changed, file_of};
use crate::support::{Worker, World, wait_until};

pub fn revocation(dataset: &str, version: u64) -> Value {
    changed(
        dataset,
        version,
        json!({ "access": { "category": "NO_ACCESS" } }),
    )
}

pub fn new_title(dataset: &str, version: u64) -> Value {
    changed(
        dataset,
        version,
        json!({ "metadata": { "dc.title": format!("Title {version}") } }),
    )
}

fn is_open(worker: &Worker, dataset: &str) -> bool {
    worker.may_download("anon", &file_of(dataset, "data.csv"))
}

/// The status of the API's answer, and whether that grants the dataset's file.
pub fn answer(worker: &Worker, dataset: &str) -> (u16, bool) {
    let file = file_of(dataset, "data.csv");
    let query = format!("type=core.bitstream&uuid={file}&feature=canDownload");
    let reply = worker.get(
        &format!("/api/authz/authorizations/search/objects?{query}"),
        None,
    );
    (reply.status, reply.json()["page"]["totalElements"] == 1)
}

/// Publishes a [`new_title`], stops the worker that has the record locked, and returns which it is.
pub fn freeze_within(world: &World, workers: &[Worker], dataset: &str, version: u64) -> usize {
    world.sql(&format!(
        "CREATE SEQUENCE IF NOT EXISTS naps; SELECT setval('naps', 1);
         CREATE OR REPLACE FUNCTION nap() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
            IF nextval('naps') = 2 THEN PERFORM pg_sleep(3); END IF; RETURN NEW; END $$;
         DROP TRIGGER IF EXISTS nap ON dataset_key;
         CREATE TRIGGER nap BEFORE UPDATE ON dataset_key FOR EACH ROW
            WHEN (NEW.dataset = '{dataset}') EXECUTE FUNCTION nap()"
    ));
    world.publish([&new_title(dataset, version)]);
    let napping = "SELECT client_port FROM pg_stat_activity
                   WHERE wait_event = 'PgSleep' AND datname = current_database()";
    wait_until("the transaction", || !world.sql(napping).is_empty());
    let port = world.sql(napping).remove(0);
    let at = workers
        .iter()
        .position(|worker| has_port(worker, port.parse().unwrap()))
        .unwrap();
    workers[at].signal("-STOP");
    at
}

/// Whether the worker has a connection from this local port.
fn has_port(worker: &Worker, port: u16) -> bool {
    let table = std::fs::read_to_string("/proc/net/tcp").unwrap();
    let rows = table
        .lines()
        .map(|line| Vec::from_iter(line.split_whitespace()));
    let own = rows.filter(|row| row[1].ends_with(&format!(":{port:04X}")));
    let sockets =
        Vec::from_iter(own.map(|row| std::path::PathBuf::from(format!("socket:[{}]", row[9]))));
    let files = std::fs::read_dir(format!("/proc/{}/fd", worker.pid())).unwrap();
    files
        .flatten()
        .flat_map(|file| file.path().read_link())
        .any(|target| sockets.contains(&target))
}
