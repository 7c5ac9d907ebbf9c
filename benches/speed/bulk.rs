//! A back catalogue in the bulk lane: what it costs other work, and what the lane costs it.

use std::time::{Duration, Instant};

use serde_json::{Value, json};

use crate::agreements::{usual_events, usual_record};
use crate::events::object_or_group;
use crate::support::events::{changed, event, file_of, id, ingested, with};
use crate::{Rig, percentiles, report, seconds};

const RENDERS: usize = 10_000;
/// Neither kind may run out within the window, and over 100,000 of them must be left after it.
const RECORDS: usize = 110_000;
const OBJECTS: usize = 200_000;
const WINDOW: Duration = Duration::from_secs(30);
const JOBS: [&str; 3] = ["record", "authz", "render"];

/// A worker that has just started on the whole backlog.
fn loaded(is_bulk: bool) -> Rig {
    let mut rig = Rig::new();
    rig.world.apply(&[ingested("watched", 0, access(&[]))]);
    let amqp = rig.world.amqp();
    let publish = |events: &[Value]| {
        if is_bulk {
            amqp.publish_in_bulk(events)
        } else {
            amqp.publish(events)
        }
    };
    let stop = |rig: &mut Rig| {
        rig.worker.stop();
    };
    stop(&mut rig);
    rig.worker = rig.world.worker_for("record");
    publish(&usual_events(0..RENDERS));
    rig.wait_for_messages(RENDERS);
    stop(&mut rig);
    let old = |n| {
        event(
            "dataset.ingested",
            with(usual_record(RENDERS + n, 10), json!({ "agreement": false })),
        )
    };
    for first in (0..RECORDS).step_by(5000) {
        publish(&Vec::from_iter((first..first + 5000).map(old)));
    }
    publish(&Vec::from_iter((0..OBJECTS).map(object_or_group)));
    rig.worker = rig.world.worker();
    rig
}

fn access(readers: &[&str]) -> Value {
    let granted = Value::from_iter(readers.iter().map(|reader| id(reader)));
    json!({ "access": { "category": "REQUEST_PERMISSION", "granted": granted } })
}

/// How many messages a second each job does while `meanwhile` runs.
fn rates(rig: &Rig, meanwhile: impl FnOnce()) -> [f64; 3] {
    let before = JOBS.map(|job| rig.worker.jobs(job, "done"));
    let took = seconds(meanwhile);
    [0, 1, 2].map(|n| (rig.worker.jobs(JOBS[n], "done") - before[n]) as f64 / took)
}

pub fn run() {
    let usual = rates(&loaded(false), || std::thread::sleep(WINDOW));

    let rig = loaded(true);
    let (amqp, file) = (rig.world.amqp(), file_of("watched", "data.csv"));
    let (mut revocations, mut deposits) = (Vec::new(), Vec::new());
    let revoking = || {
        let (started, mut version) = (Instant::now(), 0);
        while started.elapsed() < WINDOW {
            let took = [&["u"][..], &[]].map(|readers| {
                version += 1;
                seconds(|| {
                    amqp.publish([&changed("watched", version, access(readers))]);
                    while rig.worker.may_download("u", &file) == readers.is_empty() {
                        std::thread::sleep(Duration::from_millis(5));
                    }
                })
            });
            revocations.push(took[1]);
            std::thread::sleep(Duration::from_millis(200));
        }
    };
    let depositing = || {
        let started = Instant::now();
        while started.elapsed() < WINDOW - Duration::from_secs(5) {
            let n = 1_000_000 + deposits.len();
            let stored = format!("SELECT count(*) FROM agreement WHERE dataset = 'dataset:{n}'");
            deposits.push(seconds(|| {
                amqp.publish(&usual_events(n..n + 1));
                rig.wait_until(&stored, 1, Duration::from_millis(25));
            }));
            std::thread::sleep(Duration::from_secs(2));
        }
    };
    let mut bulk = rates(&rig, || {
        std::thread::scope(|scope| {
            scope.spawn(revoking);
            scope.spawn(depositing);
        })
    });
    // The work of the usual lane is no part of the bulk's rate.
    bulk[0] -= (2 * revocations.len() + deposits.len()) as f64 / WINDOW.as_secs_f64();
    bulk[2] -= deposits.len() as f64 / WINDOW.as_secs_f64();

    let left = JOBS.map(|job| amqp.depth(&format!("job.bulk.{job}")));
    assert!(
        left[0] + left[1] >= 100_000 && left[1] > 0 && left[2] as usize >= RENDERS,
        "too little is left: {left:?}"
    );
    let counts = [revocations.len(), deposits.len()];
    let ((median, p99), (usual_pdf, slowest)) = (percentiles(revocations), percentiles(deposits));
    report(
        &format!("{} revocations: median and p99", counts[0]),
        format!("{median:.0} ms, {p99:.0} ms"),
    );
    report(
        &format!(
            "{} new deposits until their PDFs: median and slowest",
            counts[1]
        ),
        format!("{:.2} s, {:.2} s", usual_pdf / 1000.0, slowest / 1000.0),
    );
    for ((job, usual), bulk) in JOBS.into_iter().zip(usual).zip(bulk) {
        report(
            &format!("the job {job}, a second: in the usual lane, and in bulk beside those"),
            format!("{usual:.1}, {bulk:.1}, {:.0}%", 100.0 * bulk / usual),
        );
    }
}
