//! What large events and holds cost, against the same work without them.

use std::time::Duration;

use serde_json::{Value, json};

use crate::support::events::{changed, event, file_of, id, ingested, object, with};
use crate::support::{Worker, World, wait_until};
use crate::{memory, percentiles, report, seconds};

fn people(range: std::ops::Range<usize>) -> Vec<String> {
    range.map(|n| id(&n.to_string())).collect()
}

/// How long these jobs take over the event together, by the worker's own clock.
fn job_seconds(world: &World, worker: &Worker, jobs: &[&str], event: &Value) -> f64 {
    let total = |end| -> f64 {
        let series = |job| format!("rightsd_job_duration_seconds_{end}{{kind=\"{job}\"}}");
        jobs.iter().map(|job| worker.metric(&series(job))).sum()
    };
    let (count, sum) = (total("count"), total("sum"));
    world.publish([event]);
    wait_until("the jobs", || total("count") >= count + jobs.len() as f64);
    total("sum") - sum
}

fn against(what: &str, cost: f64, baseline: f64) {
    report(
        what,
        format!(
            "{cost:.3} s against {baseline:.3} s, {:.2}×",
            cost / baseline
        ),
    );
}

pub fn run() {
    let world = World::new();
    let worker = world.worker_for("record,authz,dead-letters");
    let time = |job, event: Value| job_seconds(&world, &worker, &[job], &event);
    // Storing the letter is a part of what a refusal costs.
    let refuse = |job, event: Value| job_seconds(&world, &worker, &[job, "dead-letters"], &event);
    for count in [15_000, 100_000] {
        // The refused event lists the same people and one more, backwards, so nothing ends early.
        let lists = [
            people(0..count),
            people(0..count + 1).into_iter().rev().collect(),
        ];
        let name = count.to_string();
        let [first, second] = lists
            .clone()
            .map(|all| json!({ "access": { "category": "REQUEST_PERMISSION", "granted": all } }));
        let accepting = time("record", ingested(&name, 1, first));
        let refusing = refuse(
            "record",
            ingested(&name, 2, with(second, json!({ "submitted": "2026-02-30" }))),
        );
        against(
            &format!("Refusing a record with {count} granted, against accepting"),
            refusing,
            accepting,
        );

        let policy = |person: String| json!({ "action": "READ", "eperson": person });
        let [first, second] =
            lists.map(|all| json!({ "policies": Vec::from_iter(all.into_iter().map(policy)) }));
        let accepting = time("authz", object(&name, 1, "bitstream", first));
        let refusing = refuse(
            "authz",
            object(
                &name,
                2,
                "bitstream",
                with(second, json!({ "parent": "none" })),
            ),
        );
        against(
            &format!("Refusing an object with {count} policies, against accepting"),
            refusing,
            accepting,
        );
    }

    let group = |version: u64, rest| {
        event(
            "group.changed",
            with(
                json!({ "id": id("g"), "version": version, "members": people(0..12_000) }),
                rest,
            ),
        )
    };
    time("authz", group(1, json!({})));
    time(
        "record",
        ingested(
            "g",
            1,
            json!({ "access": { "category": "GROUP_ACCESS", "groups": [id("g")] } }),
        ),
    );
    let question = format!("authz who --object {} --json", file_of("g", "data.csv"));
    let who = || {
        percentiles(Vec::from_iter(
            (0..5).map(|_| seconds(|| drop(world.cli(&question).succeeds()))),
        ))
        .0 / 1000.0
    };
    let free = who();
    refuse("authz", group(2, json!({ "subgroups": ["none"] })));
    against(
        "`authz who` on a held group of 12,000, against a free one",
        who(),
        free,
    );

    let retitle = |versions: std::ops::Range<u64>| {
        let titled = |version| {
            changed(
                "g",
                version,
                json!({ "metadata": { "dc.title": format!("Title {version}") } }),
            )
        };
        percentiles(
            versions
                .map(|version| time("record", titled(version)))
                .collect(),
        )
        .0 / 1000.0
    };
    let (free, handled) = (retitle(2..12), worker.jobs("record", "dead"));
    world.publish(&Vec::from_iter(
        (100..300).map(|version| changed("g", version, json!({ "access": "none" }))),
    ));
    wait_until("the holds", || {
        worker.jobs("record", "dead") == handled + 200
    });
    against(
        "A new title for a dataset with 200 holds, against none",
        retitle(12..22),
        free,
    );
    drop(worker);

    let members = people(0..100_000);
    let [one, many] = [0..1, 1..71].map(|groups| {
        let large = |n: u64| {
            event(
                "group.changed",
                json!({ "id": id("large"), "version": n + 1, "members": members }),
            )
        };
        groups.clone().for_each(|n| world.publish([&large(n)]));
        let worker = world.worker_for("authz");
        while worker.jobs("authz", "done") + worker.jobs("authz", "obsolete")
            < groups.end - groups.start
        {
            std::thread::sleep(Duration::from_secs(1));
        }
        memory(worker.pid(), "VmHWM")
    });
    report(
        "Peak memory with 70 groups of 100,000 waiting, against one",
        format!("{many:.0} MB against {one:.0} MB, {:.2}×", many / one),
    );
}
