use lapin::BasicProperties;
use lapin::types::{AMQPValue, FieldTable};
use serde_json::json;

use super::BASIC_CONSUME;
use crate::support::events::{changed, file_of, group, ingested};
use crate::support::proxy::Proxy;
use crate::support::{Worker, World, assert_has, block_on, free_port, wait_until};

fn broker_port(world: &World) -> u16 {
    world.amqp_url.rsplit(':').next().unwrap().parse().unwrap()
}

fn consumers(world: &World, job: &str) -> u64 {
    let status = world.json("status");
    let queues = status["queues"].as_array().unwrap();
    queues.iter().find(|queue| queue["job"] == job).unwrap()["consumers"]
        .as_u64()
        .unwrap()
}

#[test]
fn a_subscription_that_is_answered_too_late_keeps_no_messages() {
    let mut world = World::new();
    let network = Proxy::to(broker_port(&world));
    let datasets: Vec<_> = (0..8).map(|n| format!("d{n}")).collect();
    world.set("amqp.url", format!("amqp://127.0.0.1:{}", network.port));
    network.hold_next(BASIC_CONSUME);
    let worker = Worker::start(&world, "--roles record");
    wait_until("the request to be held", || network.is_holding());
    wait_until("the worker to give up", || worker.outages("broker") > 0);
    network.heal();
    worker.wait_until_ready();
    wait_until("one consumer", || consumers(&world, "record") == 1);

    world.publish(&Vec::from_iter(
        datasets.iter().map(|id| ingested(id, 1, json!({}))),
    ));
    let is_open = |id: &String| worker.may_download("anon", &file_of(id, "data.csv"));
    wait_until("all to be open", || datasets.iter().all(is_open));
    let closed = json!({ "access": { "category": "NO_ACCESS" } });
    world.publish(&Vec::from_iter(
        datasets.iter().map(|id| changed(id, 2, closed.clone())),
    ));
    wait_until("all to be closed", || !datasets.iter().any(is_open));
}

#[test]
fn a_consumer_that_nobody_reads_shows_in_the_metrics() {
    let mut world = World::new();
    world.set("worker.canary_every", "300ms");
    let worker = world.worker_for("authz");
    let metric = |name| worker.metric(&format!("rightsd_{name}{{kind=\"authz\"}}"));
    let through = || world.sql("SELECT through_at FROM canary");
    wait_until("the first row", || !through().is_empty());
    let first = through();
    wait_until("a canary to arrive", || {
        through() != first && metric("unread_consumers") == 0.0
    });

    let ghost = world.amqp();
    let queue = format!("{}.job.authz", world.name).into();
    let consume =
        ghost
            .channel
            .basic_consume(queue, "".into(), Default::default(), Default::default());
    let unread = block_on(consume).unwrap();
    wait_until("both signs", || {
        metric("unread_consumers") == 1.0 && metric("canary_age_seconds") >= 3.0
    });
    assert_eq!(worker.readiness().status, 200);
    block_on(ghost.channel.close(200, "".into())).unwrap();
    drop(unread);
    wait_until("both to clear", || {
        metric("unread_consumers") == 0.0 && metric("canary_age_seconds") < 3.0
    });
    assert_eq!(
        worker.jobs("authz", "done") + worker.jobs("authz", "obsolete"),
        0
    );
    assert_eq!(world.sql("SELECT count(*) FROM authz_input"), ["0"]);
}

#[test]
fn headers_that_fill_a_frame_stop_nothing() {
    let world = World::new();
    let worker = world.worker_for("authz,dead-letters");
    let padded = |size| {
        let mut headers = FieldTable::default();
        headers.insert("pad".into(), AMQPValue::LongString("x".repeat(size).into()));
        headers.insert("a".into(), AMQPValue::Boolean(true));
        BasicProperties::default().with_headers(headers)
    };
    let sizes = [131_030, 130_900, 120_000, 40_000];
    for size in sizes {
        let good = group(&format!("good {size}"), 1, &["u"], &[]);
        let mut bad = group(&format!("bad {size}"), 1, &[], &[]);
        bad["data"]["😀".repeat(20_000)] = json!(1);
        let messages =
            [good, bad].map(|event| ("group.changed", event.to_string().into(), padded(size)));
        world.amqp().publish_raw(messages);
    }
    world.settle();
    assert_eq!(worker.jobs("authz", "done"), sizes.len() as u64);
    let letters = world.dead_letters();
    assert_eq!(letters.len(), sizes.len());
    let shown =
        |letter: &serde_json::Value| world.cli(&format!("dead show {}", letter["id"])).succeeds();
    let all: String = letters.iter().map(shown).collect();
    assert_eq!(
        all.matches("header a ").count(),
        sizes.len(),
        "{:.3000}",
        all
    );
    assert_eq!(all.matches("rightsd-dropped-headers").count(), 3);
    assert_eq!(all.matches("header pad").count(), 1);
}

#[test]
fn it_moves_on_from_nodes_that_are_down_or_silent() {
    let mut world = World::new();
    let [silent, first, second] = [(); 3].map(|()| Proxy::to(broker_port(&world)));
    silent.silence();
    let hosts =
        [free_port(), first.port, silent.port, second.port].map(|port| format!("127.0.0.1:{port}"));
    world.set("amqp.url", format!("amqp://{}", hosts.join(",")));
    let worker = world.worker_for("authz");
    assert_has(
        &world.cli("doctor --roles authz").succeeds(),
        &["a message is confirmed"],
    );
    drop(first);
    world.publish([&group("g", 1, &["u"], &[])]);
    wait_until("the event", || worker.jobs("authz", "done") == 1);
}

#[test]
fn publish_sends_nothing_if_a_later_event_cannot_be_sent() {
    let mut world = World::new();
    world.cli("migrate").succeeds();
    // This declares the queues. A worker would do so too, but could leave a canary in one.
    world.cli("status").succeeds();
    let mut events: Vec<_> = (0..450)
        .map(|n| group(&n.to_string(), 1, &[], &[]))
        .collect();
    events.push(ingested("large", 1, json!({ "extra": "x".repeat(5000) })));
    world.write("events.json", json!(events).to_string());
    world
        .set("limits.message_bytes", 2000)
        .set("limits.dataref_bytes", 3000);
    assert_has(
        &world.cli("publish events.json").fails(1),
        &["nothing was published: event 451", "limits.dataref_bytes"],
    );
    assert_eq!(world.amqp().depth("job.authz"), 0);
}
