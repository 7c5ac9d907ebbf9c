//! Taking in events: how fast, how soon, and in how much memory.

use std::time::Duration;

use futures_util::StreamExt;
use lapin::types::{AMQPValue, FieldTable};
use serde_json::{Value, json};

use crate::agreements::usual_events;
use crate::support::events::{changed, file_of, group, id, ingested, object};
use crate::support::{World, block_on};
use crate::{Rig, baselines, memory, percentiles, report, seconds};

pub fn object_or_group(n: usize) -> Value {
    let name = n.to_string();
    if n.is_multiple_of(10) {
        return group(&name, 1, &["a", "b", "c", "d", &name], &["staff"]);
    }
    let policies = json!([{ "action": "READ", "group": "Anonymous" }, { "action": "ADMIN", "group": id("staff") }]);
    object(
        &name,
        1,
        "item",
        json!({ "parent": id(&(n / 1000).to_string()), "policies": policies }),
    )
}

pub fn throughput() {
    const COUNT: usize = 100_000;
    let mut rig = Rig::new();
    // The rig's worker runs every job. Memory at rest must be of one like the worker that is timed.
    rig.worker.stop();
    rig.worker = rig.world.worker_for("authz");
    let at_rest = memory(rig.worker.pid(), "VmRSS");
    rig.worker.stop();

    // The baseline gets the same messages in a queue of the same kind.
    let amqp = rig.world.amqp();
    let mut quorum = FieldTable::default();
    quorum.insert(
        "x-queue-type".into(),
        AMQPValue::LongString("quorum".into()),
    );
    block_on(async {
        amqp.channel
            .queue_declare(
                "baseline".into(),
                lapin::options::QueueDeclareOptions::durable(),
                quorum,
            )
            .await
            .unwrap();
        let exchange = format!("{}.events", rig.world.name);
        amqp.channel
            .queue_bind(
                "baseline".into(),
                exchange.into(),
                "#".into(),
                Default::default(),
                Default::default(),
            )
            .await
            .unwrap();
    });
    amqp.publish(&(0..COUNT).map(object_or_group).collect::<Vec<_>>());

    let baseline = seconds(|| block_on(bare_consumer(&rig, &amqp.channel, COUNT)));
    // It takes events before it is ready, so its start counts.
    let ours = seconds(|| {
        rig.worker = rig.world.worker_for("authz");
        rig.wait_for_messages(COUNT)
    });
    assert_eq!(rig.number("SELECT count(*) FROM authz_input"), COUNT as i64);
    report(
        "a bare consumer with one committed upsert a message",
        format!("{:.0} a second", COUNT as f64 / baseline),
    );
    report(
        "rightsd, 100,000 object and group events",
        format!(
            "{:.0} a second, {:.1}×",
            COUNT as f64 / ours,
            baseline / ours
        ),
    );
    report("the worker at rest", format!("{at_rest:.0} MB"));
    report(
        "its peak while 100,000 messages waited",
        format!("{:.0} MB", memory(rig.worker.pid(), "VmHWM")),
    );
}

/// Records of new datasets, with no worker that renders. The binaries in `BASELINE` get them in
/// the usual lane.
pub fn records() {
    const COUNT: usize = 4000;
    let events = usual_events(0..COUNT);
    let rate = |binary: Option<std::path::PathBuf>, is_bulk| {
        let mut world = World::new();
        world.binary = binary.unwrap_or(world.binary.clone());
        let mut rig = Rig::in_world(world);
        rig.worker.stop();
        match is_bulk {
            true => rig.world.amqp().publish_in_bulk(&events),
            false => rig.world.publish(&events),
        }
        let took = seconds(|| {
            rig.worker = rig.world.worker_for("record");
            rig.wait_for_messages(COUNT);
        });
        assert_eq!(rig.number("SELECT count(*) FROM dataset"), COUNT as i64);
        COUNT as f64 / took
    };
    let (usual, bulk) = (rate(None, false), rate(None, true));
    report("datasets in the usual lane", format!("{usual:.0} a second"));
    report(
        "in the bulk lane",
        format!("{bulk:.0} a second, {:.1}×", bulk / usual),
    );
    for binary in baselines() {
        let earlier = rate(Some(binary.clone()), false);
        report(
            &format!("{}, and the bulk lane against it", binary.display()),
            format!("{earlier:.0} a second, {:.1}×", bulk / earlier),
        );
    }
}

async fn bare_consumer(rig: &Rig, channel: &lapin::Channel, count: usize) {
    rig.database
        .batch_execute("CREATE TABLE baseline (id text PRIMARY KEY, data jsonb)")
        .await
        .unwrap();
    let upsert = rig
        .database
        .prepare("INSERT INTO baseline VALUES ($1, $2) ON CONFLICT (id) DO UPDATE SET data = $2")
        .await
        .unwrap();
    channel.basic_qos(384, Default::default()).await.unwrap();
    let mut deliveries = channel
        .basic_consume(
            "baseline".into(),
            "".into(),
            Default::default(),
            Default::default(),
        )
        .await
        .unwrap()
        .take(count);
    while let Some(delivery) = deliveries.next().await {
        let delivery = delivery.unwrap();
        let event: Value = serde_json::from_slice(&delivery.data).unwrap();
        rig.database
            .execute(&upsert, &[&event["data"]["id"].as_str(), &event["data"]])
            .await
            .unwrap();
        delivery.ack(Default::default()).await.unwrap();
    }
}

/// Grants and revokes in turn, and gives the percentiles of the time until a revocation shows in
/// the API.
pub fn revocations(
    world: &World,
    samples: usize,
    mut change: impl FnMut(bool) -> Value,
    is_granted: impl Fn() -> bool,
) -> (f64, f64) {
    let amqp = world.amqp();
    let mut set = |granted| {
        let event = change(granted);
        seconds(|| {
            amqp.publish([&event]);
            while is_granted() != granted {
                std::thread::sleep(Duration::from_millis(1));
            }
        })
    };
    percentiles((0..samples).map(|_| (set(true), set(false)).1).collect())
}

pub fn under_load() {
    const RENDERS: usize = 2000;
    let rig = Rig::new();
    let access = |readers: &[&str]| json!({ "access": { "category": "REQUEST_PERMISSION", "granted": readers.iter().map(|reader| id(reader)).collect::<Value>() } });
    let policies = json!({ "policies": [{ "action": "READ", "group": id("readers") }] });
    rig.world.apply(&[
        ingested("watched", 0, access(&[])),
        object("file", 1, "bitstream", policies),
    ]);
    let mut version = 0;
    let mut measure = || {
        let mut next = || (version += 1, version).1;
        let reader = |granted: bool| &["u"][..usize::from(granted)];
        let by_group = revocations(
            &rig.world,
            200,
            |granted| group("readers", next(), reader(granted), &[]),
            || rig.worker.may_download("u", &id("file")),
        );
        let file = file_of("watched", "data.csv");
        let by_record = revocations(
            &rig.world,
            200,
            |granted| changed("watched", next(), access(reader(granted))),
            || rig.worker.may_download("u", &file),
        );
        [
            ("leaving a group", by_group),
            ("a change of the record", by_record),
        ]
    };
    let idle = measure();
    rig.world.publish(&usual_events(0..RENDERS));
    rig.wait_until(
        "SELECT count(*) FROM dataset",
        RENDERS + 1,
        Duration::from_millis(200),
    );
    let loaded = measure();
    assert!(
        rig.number("SELECT count(*) FROM agreement") < 1000,
        "fewer than 1,000 renders were waiting"
    );
    for ((what, (_, idle)), (_, (median, p99))) in idle.into_iter().zip(loaded) {
        report(
            &format!("p99 of {what}: idle, then behind 1,000 renders"),
            format!("{idle:.0} ms, {p99:.0} ms (median {median:.0})"),
        );
    }

    let stored = rig.number("SELECT count(*) FROM agreement") as usize;
    for done in [stored, (stored + RENDERS) / 2, RENDERS] {
        rig.wait_until(
            "SELECT count(*) FROM agreement",
            done,
            Duration::from_millis(500),
        );
        let largest = rig
            .worker
            .renderer_pids()
            .into_iter()
            .map(|pid| memory(pid, "VmRSS"))
            .fold(0.0, f64::max);
        report(
            &format!("the worker, and the largest renderer, after {done} renders"),
            format!(
                "{:.0} MB, {largest:.0} MB",
                memory(rig.worker.pid(), "VmRSS")
            ),
        );
    }
}
