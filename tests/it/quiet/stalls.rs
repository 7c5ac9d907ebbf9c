//! A revocation that stalls gets through, or shows.

use std::fs::File;
use std::io::Read;
use std::net::TcpStream;
use std::process::{Command, Stdio};
use std::time::Duration;

use lapin::BasicProperties;
use lapin::types::{AMQPValue, FieldTable};
use serde_json::json;

use super::{answer, freeze_within, is_open, revocation};
use crate::support::events::{by_reference, ingested, record};
use crate::support::http::request;
use crate::support::proxy::Proxy;
use crate::support::{
    Connection, Service, Worker, World, assert_has, assert_lacks, column, wait_until,
};

const LAG: &str = "rightsd_canary_age_seconds{kind=\"record\"}";

fn lock(world: &World, dataset: &str) -> Connection {
    let blocker = Connection::open(&world.postgres_url);
    blocker.sql(&format!(
        "BEGIN; SELECT 1 FROM dataset WHERE id = '{dataset}' FOR UPDATE"
    ));
    blocker
}

#[test]
fn a_frozen_worker_loses_its_lock() {
    let mut world = World::new();
    world
        .set("postgres.frozen_after", "4s")
        .set("worker.busy_timeout", "1h");
    let frozen = [world.worker_for("record")];
    world.publish([&ingested("d", 1, json!({}))]);
    wait_until("the record", || is_open(&frozen[0], "d"));
    freeze_within(&world, &frozen, "d", 2);

    let other = world.worker_for("record");
    // The broker gives some of these to the frozen worker, until it misses its heartbeats.
    world.publish(&Vec::from_iter(
        (3..12).map(|version| revocation("d", version)),
    ));
    wait_until("the revocation", || !is_open(&other, "d"));
    assert!(
        other.metric(LAG) >= 3.0,
        "what the frozen worker has is unfinished"
    );

    frozen[0].signal("-CONT");
    wait_until("all to be applied", || {
        world
            .sql("SELECT version FROM dataset_key WHERE key IN ('access', 'metadata') ORDER BY key")
            == ["11", "2"]
    });
}

#[test]
fn a_render_that_takes_longer_than_a_freeze_keeps_its_lock() {
    let mut world = World::new();
    world.set("postgres.frozen_after", "8s").sabotage();
    let _worker = world.worker();
    world.publish([&ingested(
        "d",
        1,
        json!({ "metadata": { "dc.title": "sabotage:hang" } }),
    )]);
    world.wait_for_hanging_render();
    let long_held = "
        SELECT 1 FROM pg_locks JOIN pg_stat_activity USING (pid)
        WHERE locktype = 'advisory' AND datname = current_database() AND xact_start < now() - interval '12s'";
    wait_until("the lock to last", || !world.sql(long_held).is_empty());
}

#[test]
fn a_revocation_that_stays_busy_is_held_until_it_gets_through() {
    let mut world = World::new();
    world
        .set("worker.busy_timeout", "2s")
        .set("worker.retry_delays", ["100ms"; 100].join(","));
    let worker = world.worker();
    world.apply(&[ingested("d", 1, json!({}))]);
    let blocker = lock(&world, "d");
    world.publish([&revocation("d", 2)]);
    wait_until("the hold", || !is_open(&worker, "d"));
    assert_eq!(world.json("status")["holds"]["count"], 1);

    blocker.sql("COMMIT");
    world.settle();
    assert_eq!(
        world.sql("SELECT count(*) FROM authz_hold UNION SELECT count(*) FROM waiting_message"),
        ["0"]
    );
    assert!(!is_open(&worker, "d") && world.dead_letters().is_empty());
}

#[test]
fn everything_goes_by_a_revocation_that_later_events_have_passed() {
    let mut world = World::new();
    world
        .set("api.max_lag", "4s")
        .set("worker.busy_timeout", "1h");
    let worker = world.worker();
    world.apply(&[ingested("d", 1, json!({}))]);
    wait_until("a yes", || answer(&worker, "d") == (200, true));
    let blocker = lock(&world, "d");
    world.publish(&[revocation("d", 2), ingested("later", 1, json!({}))]);

    wait_until("the lag to grow", || worker.metric(LAG) > 8.0);
    assert_eq!(world.sql("SELECT count(*) FROM dataset"), ["2"]);
    assert_eq!(answer(&worker, "d"), (503, false));
    assert_eq!(worker.readiness().status, 503);
    assert!(worker.readiness().json()["lagSeconds"].as_f64() > Some(8.0));
    assert_has(
        &world.cli("doctor --roles record").fails(1),
        &["a revocation may have been waiting"],
    );

    blocker.sql("COMMIT");
    wait_until("a no", || answer(&worker, "d") == (200, false));
    worker.wait_until_ready();
}

#[test]
fn after_an_outage_of_postgres_nothing_is_answered_from_the_old_state() {
    let mut postgres = Service::started("postgres");
    let mut world = World::on(Some(&postgres), None);
    world.set("api.max_lag", "4s");
    let worker = world.worker_for("record");
    world.publish([&ingested("d", 1, json!({}))]);
    wait_until("a yes", || answer(&worker, "d") == (200, true));
    assert_has(&worker.metrics(), &[LAG, "rightsd_holds 0"]);

    postgres.stop();
    worker.wait_until_down("postgres");
    assert_lacks(
        &worker.metrics(),
        &[LAG, "rightsd_holds", "rightsd_dead_letters_open"],
    );
    assert_has(&worker.metrics(), &["rightsd_backlog_messages"]);
    let others = (0..100).map(|n| ingested(&format!("other{n}"), 1, json!({})));
    // The canary can pass the last few events of a backlog while they run, as the manual says.
    let mut events = Vec::from_iter(others);
    events.insert(70, revocation("d", 2));
    world.publish(&events);
    wait_until("the limit to pass", || {
        worker.readiness().json()["lagSeconds"].as_f64() > Some(4.0)
    });
    postgres.start();
    wait_until("a no", || {
        let (status, is_granted) = answer(&worker, "d");
        assert!(!is_granted);
        status == 200
    });
}

#[test]
fn a_clock_that_was_ahead_for_a_moment_hides_no_stall() {
    let postgres = Service::postgres_with_a_clock();
    let mut world = World::on(Some(&postgres), None);
    world.set("worker.canary_every", "300ms");
    let (api, worker) = (world.worker_for("api"), world.worker_for("record"));
    let is_ahead =
        || world.sql("SELECT through_at > now() - interval '1 hour' FROM canary") == ["t"];
    postgres.set_clock(1);
    wait_until("a canary in the future", is_ahead);
    drop(worker);
    postgres.set_clock(0);
    assert!(api.metric(LAG) > 180.0);

    let _worker = world.worker_for("record");
    wait_until("the lag to be true again", || api.metric(LAG) < 5.0);
}

#[test]
fn silent_clients_are_dropped_and_keep_nobody_out() {
    rlimit::increase_nofile_limit(8192).unwrap();
    let world = World::new();
    let (inner, mut limited) = (world.command("run"), Command::new("prlimit"));
    limited
        .args([
            "--nofile=1024:1024".as_ref(),
            inner.get_program(),
            "run".as_ref(),
        ])
        .current_dir(world.path(""))
        .env_clear()
        .envs(
            inner
                .get_envs()
                .filter_map(|(name, value)| Some((name, value?))),
        );
    let worker = Worker::start_by(&world, limited).ready();
    let health = || {
        let url = format!("{}/healthz", worker.ops);
        request("GET", &url, &[("connection", "close")], "").status
    };
    // This closes the client's idle connection, which would have to give way just as it is used again.
    assert_eq!(health(), 200);
    let connect = |url: &str| TcpStream::connect(url.trim_start_matches("http://")).unwrap();
    let mut silent = Vec::from_iter((0..1050).map(|_| connect(&worker.api)));
    silent.extend((0..200).map(|_| connect(&worker.ops)));

    assert_eq!(health(), 200);
    world.apply(&[ingested("d", 1, json!({}))]);
    assert_eq!(column(&world.agreements("d"), "number"), json!([1]));
    assert!(is_open(&worker, "d"));
    for mut client in silent {
        client
            .set_read_timeout(Some(Duration::from_secs(60)))
            .unwrap();
        client.read_to_end(&mut Vec::new()).unwrap();
    }
}

#[test]
fn a_log_that_cannot_be_written_stops_nothing() {
    let mut world = World::new();
    // This much fills a pipe that nobody reads.
    world.set("log.filter", "debug");
    let full = File::options().write(true).open("/dev/full").unwrap();
    for (n, log) in [full.into(), Stdio::piped(), Stdio::piped()]
        .into_iter()
        .enumerate()
    {
        let mut worker = world
            .command("run --roles record")
            .stderr(log)
            .spawn()
            .unwrap();
        let _unread = worker.stderr.take().filter(|_| n == 2);
        wait_until("the queues", || {
            world.cli("status --json").code == Some(0)
                && world.sql("SELECT 1 FROM settled WHERE at > now() - interval '1s'") == ["1"]
        });
        world.publish(&Vec::from_iter(
            (0..100).map(|m| ingested(&format!("{n}-{m}"), 1, json!({}))),
        ));
        wait_until("the records", || {
            world.sql("SELECT count(*) FROM dataset") == [(100 * n + 100).to_string()]
        });
        assert_eq!(worker.try_wait().unwrap(), None);
        worker.kill().unwrap();
        worker.wait().unwrap();
    }
}

#[test]
fn a_binary_event_that_just_fits_the_broker_is_settled() {
    const MOST: usize = 65_536;
    let mut rabbitmq = Service::new("rabbitmq");
    std::fs::write(
        rabbitmq.folder.join("extra.conf"),
        format!("max_message_size = {MOST}\n"),
    )
    .unwrap();
    rabbitmq.start();
    let world = World::on(None, Some(&rabbitmq));
    let worker = world.worker();
    let mut headers = FieldTable::default();
    for (name, value) in [
        ("specversion", "1.0"),
        ("id", "e1"),
        ("source", "/tests"),
        ("type", "dataset.ingested"),
    ] {
        headers.insert(
            format!("ce-{name}").into(),
            AMQPValue::LongString(value.into()),
        );
    }
    let mut data = record("d", 1, json!({ "access": "none" }))
        .to_string()
        .into_bytes();
    data.splice(1..1, vec![b' '; MOST - 20 - data.len()]);
    let properties = BasicProperties::default().with_headers(headers);
    world
        .amqp()
        .publish_raw([("dataset.ingested", data, properties)]);
    world.settle();
    assert_eq!(
        column(&world.dead_letters().into(), "eventId"),
        json!(["e1"])
    );
    assert_eq!(worker.outages("broker"), 0);
}

#[test]
fn agreements_whose_queue_was_lost_are_named_and_made() {
    let world = World::new();
    let worker = Worker::start(&world, "--except render").ready();
    world.publish(&["a", "b"].map(|id| ingested(id, 1, json!({}))));
    wait_until("the commands", || worker.jobs("record", "done") == 2);
    world.amqp().delete_queue("job.render");
    assert_eq!(
        world.json("status")["dueAgreements"]["first"],
        json!(["a", "b"])
    );

    let _renderer = world.worker_for("render");
    world.settle();
    assert_eq!(
        world.sql("SELECT dataset FROM agreement ORDER BY 1"),
        ["a", "b"]
    );
    assert_eq!(worker.metric("rightsd_agreements_due"), 0.0);
}

#[test]
fn an_event_that_is_lost_while_it_waits_is_reported() {
    let mut world = World::new();
    world.set("worker.canary_every", "200ms");
    let worker = world.worker_for("record");
    world.publish([&by_reference("dataset.deleted", "/inbox/lost", "{}")]);
    wait_until("the lag to grow", || worker.metric(LAG) >= 6.0);
    assert_lacks(&worker.log(), &["has not come back"]);
    world.amqp().delete_queue("job.payload");
    // This declares the queue again, which the worker does only once a minute.
    world.cli("status").succeeds();
    worker.wait_for_log("has not come back");
    wait_until("the lag to fall", || worker.metric(LAG) < 3.0);
}

#[test]
fn the_gauges_of_a_silent_broker_are_absent() {
    let mut world = World::new();
    let proxy = Proxy::to(world.amqp_url.rsplit(':').next().unwrap().parse().unwrap());
    world.set("amqp.url", format!("amqp://127.0.0.1:{}", proxy.port));
    let worker = world.worker_for("record");
    assert_has(&worker.metrics(), &["rightsd_backlog_messages"]);
    proxy.silence();
    let metrics = worker.metrics();
    assert_lacks(
        &metrics,
        &["rightsd_backlog_messages", "rightsd_unread_consumers"],
    );
    assert_has(&metrics, &[LAG]);
}
