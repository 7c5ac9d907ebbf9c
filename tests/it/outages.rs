//! Services that really stop, and start again.

use serde_json::json;

use crate::support::events::{by_reference, changed, file_of, group, id, ingested, record, titled};
use crate::support::{Service, Worker, World, assert_has, column, wait_until};

fn assert_nothing_failed(world: &World, worker: &Worker) {
    assert_eq!(world.dead_letters(), [] as [serde_json::Value; 0]);
    let retries = worker
        .metrics()
        .lines()
        .filter(|line| line.contains("outcome=\"retry\"") && !line.ends_with(" 0"))
        .count();
    assert_eq!(retries, 0, "an attempt was spent");
}

#[test]
fn without_s3_only_its_own_jobs_wait() {
    let mut s3 = Service::started("s3");
    let mut world = World::new();
    world.store_in(&s3);
    world.sabotage();
    let worker = world.worker();
    let payload = record("stored", 1, json!({})).to_string();
    std::fs::create_dir_all(s3.folder.join("data/agreements/archive/inbox")).unwrap();
    std::fs::write(
        s3.folder.join("data/agreements/archive/inbox/p.json"),
        &payload,
    )
    .unwrap();

    // It goes away under a render, which then fails at its upload.
    world.publish([&titled("d", "sabotage:hang")]);
    world.wait_for_hanging_render();
    s3.kill();
    world.end_sabotage();
    worker.wait_until_down("storage");
    assert!(worker.may_download("anon", &file_of("d", "data.csv")));
    world.publish([
        &by_reference(
            "dataset.ingested",
            "s3://agreements/archive/inbox/p.json",
            &payload,
        ),
        &changed("d", 2, json!({ "access": { "category": "NO_ACCESS" } })),
    ]);
    wait_until("the revocation", || {
        !worker.may_download("anon", &file_of("d", "data.csv"))
    });
    wait_until("the work to be back in its queues", || {
        world.json("status")["queued"] == 3
    });

    s3.start();
    world.settle();
    assert_eq!(
        world.sql("SELECT dataset || ' ' || dataset_version FROM agreement ORDER BY 1"),
        ["d 2", "stored 1"]
    );
    assert_nothing_failed(&world, &worker);
    assert_eq!(worker.readiness().status, 200);
}

#[test]
fn the_worker_starts_before_its_services_and_outlasts_their_restarts() {
    let (mut postgres, mut rabbitmq, mut s3) = (
        Service::new("postgres"),
        Service::new("rabbitmq"),
        Service::new("s3"),
    );
    let mut world = World::on(Some(&postgres), Some(&rabbitmq));
    world.store_in(&s3);
    world.sabotage();
    let worker = Worker::start(&world, "");
    ["postgres", "broker", "storage"]
        .iter()
        .for_each(|dependency| worker.wait_until_down(dependency));
    assert_eq!(
        crate::support::http::request("GET", &format!("{}/healthz", worker.ops), &[], "").status,
        200
    );
    assert_has(
        &world.cli("doctor").fails(1),
        &["start Postgres", "start RabbitMQ", "3 checks failed"],
    );
    [&mut postgres, &mut rabbitmq, &mut s3]
        .into_iter()
        .for_each(Service::start);
    worker.wait_until_ready();

    // Each goes away while a message is in hand.
    world.publish([&titled("a", "sabotage:hang")]);
    world.wait_for_hanging_render();
    rabbitmq.kill();
    worker.wait_until_down("broker");
    rabbitmq.start();
    worker.wait_until_ready();

    postgres.kill();
    world.end_sabotage();
    worker.wait_until_down("postgres");
    let question = format!(
        "/api/authz/authorizations/search/objects?type=core.bitstream&uuid={}",
        file_of("a", "data.csv")
    );
    assert_eq!(worker.get(&question, None).json()["status"], 503);
    assert_eq!(
        worker.get("/api/config/submissioncclicenses", None).ok()["page"]["totalElements"],
        3
    );
    world
        .amqp()
        .publish_raw([("no.such.key", b"kept".to_vec(), Default::default())]);
    world.publish([&titled("b", "B"), &group("g", 1, &["u"], &[])]);
    wait_until("the letter to wait in the broker", || {
        world.amqp().depth("dead") == 1
    });
    postgres.start();
    world.settle();

    assert_eq!(
        world.sql("SELECT dataset || number FROM agreement ORDER BY 1"),
        ["a1", "b1"]
    );
    assert_eq!(world.sql("SELECT member_of FROM authz_member"), [id("g")]);
    assert_eq!(
        column(&world.dead_letters().into(), "class"),
        json!(["unroutable"])
    );
    world
        .cli("dead discard --all --yes --reason test")
        .succeeds();
    assert_nothing_failed(&world, &worker);
    assert_eq!(worker.get(&question, None).ok()["page"]["totalElements"], 1);
}

#[test]
fn a_blocked_publisher_pauses_what_publishes_and_loses_nothing() {
    let rabbitmq = Service::started("rabbitmq");
    let mut world = World::on(None, Some(&rabbitmq));
    world.sabotage();
    let worker = world.worker_for("record,render,dead-letters");
    world.publish([&titled("d", "sabotage:hang"), &group("g", 1, &["u"], &[])]);
    world.wait_for_hanging_render();
    rabbitmq.rabbitmqctl(&["set_vm_memory_high_watermark", "0"]);
    world.end_sabotage();
    worker.wait_until_down("broker");

    // Acknowledgements have a connection of their own, so this job goes on.
    let projector = Worker::start(&world, "--roles authz");
    wait_until("the group to be projected", || {
        projector.jobs("authz", "done") == 1
    });

    assert_has(
        &world.cli("doctor --roles record").fails(1),
        &["memory or disk alarm"],
    );
    rabbitmq.rabbitmqctl(&["set_vm_memory_high_watermark", "0.4"]);
    worker.wait_until_ready();
    world.settle();
    let announced = world.amqp().results();
    assert!(
        !announced.is_empty()
            && announced
                .iter()
                .all(|event| event["id"] == world.agreements("d")[0]["eventId"])
    );
    assert_nothing_failed(&world, &worker);

    rabbitmq.rabbitmqctl(&["close_all_connections", "test"]);
    world.apply(&[titled("e", "E")]);
    assert_has(&world.agreement_text("e"), &["Title E"]);
}

#[test]
fn a_deleted_queue_comes_back_with_its_consumer() {
    let mut world = World::new();
    world.sabotage();
    let worker = world.worker();
    for (queue, job) in [
        ("job.record", "record"),
        ("job.render", "render"),
        ("dead", "dead-letters"),
    ] {
        let resubscribed = || worker.subscriptions(job);
        let before = resubscribed();
        world.amqp().delete_queue(queue);
        wait_until("the cancellation to be noticed", || resubscribed() > before);
        worker.wait_until_ready();
    }
    // These have no consumer, so they are missed only when something is published to them.
    ["results", "delay.100ms"]
        .iter()
        .for_each(|queue| world.amqp().delete_queue(queue));
    world.publish([
        &ingested("d", 1, json!({})),
        &titled("retried", "sabotage:crash"),
    ]);
    wait_until("the retries to be spent", || {
        worker.jobs("render", "dead") == 1
    });
    world.settle();
    assert_eq!(world.amqp().results()[0]["data"]["dataset"], "d");
    assert_eq!(column(&world.dead_letters().into(), "attempts"), json!([3]));
}
