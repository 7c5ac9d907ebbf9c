//! The request that DSpace's user interface sends, against the DSpace of `scripts/conformance`.

use std::time::{Duration, Instant};

use serde_json::json;

use crate::support::Connection;
use crate::support::events::{changed, ingested};
use crate::support::http::request;
use crate::support::real_dspace::{ELSEWHERE, RealDspace};
use crate::{percentiles, report, seconds};

const CLIENTS: usize = 16;

pub fn run() {
    if std::env::var_os("DSPACE_URL").is_none() {
        return println!("  scripts/conformance --speed runs this");
    }
    let dspace = RealDspace::log_in();
    let mut world = dspace.follower();
    world.set("dspace.url", &dspace.url);
    let worker = world.worker();
    world.cli("dspace sync --once").succeeds();
    let dataset = ingested("d", 1, json!({ "agreement": false }));
    world.apply(&[dataset, changed("d", 2, json!({ "acess": "a slip" }))]);
    assert_eq!(world.sql("SELECT count(*) FROM authz_hold"), ["1"]);
    let questions = dspace.database.sql(
        "SELECT 'bitstreams/' || uuid || '&feature=canDownload' FROM bitstream WHERE NOT deleted
         UNION ALL SELECT 'items/' || uuid || '&feature=canEditItem' FROM item WHERE in_archive",
    );
    for (who, token) in [("anonymous", ""), ("logged in", &*dspace.token)] {
        let ask = |base: &str, n: usize| {
            let (uri, question) = (
                format!("{}/api/core", dspace.url),
                &questions[n % questions.len()],
            );
            let url = format!(
                "{base}/api/authz/authorizations/search/object?uri={uri}/{question}&embed=feature"
            );
            let reply = request(
                "GET",
                &url,
                &[("authorization", token), ("x-forwarded-for", ELSEWHERE)],
                "",
            );
            assert_eq!(reply.status, 200);
        };
        let rate = |base: &str| {
            let (started, length) = (Instant::now(), Duration::from_secs(10));
            let client = |first| {
                (first..)
                    .take_while(|_| started.elapsed() < length)
                    .map(|n| ask(base, n))
                    .count()
            };
            let asked: usize = std::thread::scope(|scope| {
                let clients: Vec<_> = (0..CLIENTS)
                    .map(|n| scope.spawn(move || client(n * 7)))
                    .collect();
                clients
                    .into_iter()
                    .map(|client| client.join().unwrap())
                    .sum()
            });
            asked as f64 / started.elapsed().as_secs_f64()
        };
        // The first turn warms both up.
        let sides = [&dspace.url, &worker.api];
        let [_, [theirs, ours]] = [(); 2].map(|()| sides.map(|base| rate(base)));
        let figures = format!("{theirs:.0}, {ours:.0}, {:.1}×", ours / theirs);
        report(
            &format!("{who}: requests a second of DSpace, rightsd"),
            figures,
        );
        let [theirs, ours] =
            sides.map(|base| percentiles((0..500).map(|n| seconds(|| ask(base, n))).collect()).0);
        let figures = format!("{theirs:.2} ms, {ours:.2} ms, {:.1}×", theirs / ours);
        report(&format!("{who}: median of DSpace, rightsd"), figures);
        // After any change, no view that rightsd has kept is of use.
        let changer = Connection::open(&world.postgres_url);
        let after_a_change = |n| {
            changer.sql("SET synchronous_commit = off; SELECT this_change()");
            seconds(|| ask(&worker.api, n))
        };
        let ours = percentiles((0..500).map(after_a_change).collect()).0;
        let figures = format!("{ours:.2} ms, {:.1}×", theirs / ours);
        report(&format!("{who}: rightsd, right after a change"), figures);
    }
    assert_eq!(
        worker.metric("rightsd_dspace_requests_total{reason=\"unknown\"}"),
        0.0
    );
}
