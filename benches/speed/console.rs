//! Each page of the console among 100,000 dead letters.

use serde_json::json;

use crate::support::World;
use crate::support::events::{changed, ingested};
use crate::support::http::request;
use crate::{percentiles, report, seconds};

/// Copies of a letter that a worker has stored, with its payload and its hold. They have 1,000
/// causes, and one in ten holds something closed.
const FILL: &str = "
    INSERT INTO dead_letter (digest, job, routing_key, event_type, event_id, subject, class, cause,
        reason, attempts, first_failed_at, failed_at, body, properties, words)
    SELECT repeat(md5(n::text), 2), job, routing_key, event_type, md5(n::text)::uuid,
        'easy-dataset:' || n, class, 'invalid data.' || translate((n % 1000)::text, '0123456789', 'ghijklmnop'),
        reason, 1, failed_at, failed_at - n * interval '1 second', body, properties,
        concat('easy-dataset:', n, ' ', md5(n::text)::uuid)
    FROM dead_letter, generate_series(1, 99999) n;
    INSERT INTO authz_hold (letter, body, kind, subject, event_id, through, keys, ceiling, closes)
    SELECT repeat(md5(n::text), 2), body, kind, 'easy-dataset:' || n, event_id, through, keys,
        ceiling, true
    FROM authz_hold, generate_series(10, 99999, 10) n";

pub fn run() {
    let world = World::new();
    let worker = world.worker();
    world.apply(&[ingested("d", 1, json!({}))]);
    world.apply(&[changed(
        "d",
        2,
        json!({ "access": { "category": "NO_ACESS" } }),
    )]);
    world.sql(FILL);
    world.sql("VACUUM ANALYZE");

    let bearer = format!("Bearer {}", World::OPS_TOKEN);
    let headers = [
        ("authorization", &*bearer),
        ("content-type", "application/json"),
    ];
    let ask = |method, path: &str, body: &str| {
        let reply = request(method, &format!("{}{path}", worker.ops), &headers, body);
        assert_eq!(reply.status, 200, "{path}: {}", reply.text());
        reply
    };
    let time = |what: &str, work: &dyn Fn()| {
        let (median, slowest) = percentiles((0..15).map(|_| seconds(work)).collect());
        report(
            what,
            format!("median {median:.0} ms, slowest {slowest:.0} ms"),
        );
    };
    let propose = || ask("POST", "/ops/batches", r#"{"action":"discard","all":true}"#).json();
    let batch = propose();
    assert_eq!(
        json!([batch["total"], batch["reopens"]["count"]]),
        json!([100_000, 10_000])
    );
    for page in [
        "",
        "/letters",
        "/letters?page=2000",
        "/letters?text=DATASET:777",
        "/letters?cause=invalid+data.hij",
        "/letters?state=discarded",
        "/letters/50000",
        &format!("/batches/{}", batch["id"].as_str().unwrap()),
        "/datasets",
        "/dataset?id=d",
        "/permissions?ask=explain&dataset=d&path=data.csv",
    ] {
        let path = format!("/console{page}");
        time(&path, &|| drop(ask("GET", &path, "")));
    }
    time(
        "Proposing to discard all, and reading the proposal",
        &|| drop(propose()),
    );
}
