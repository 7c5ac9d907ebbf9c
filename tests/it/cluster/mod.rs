//! `scripts/soak --cluster`

mod rig;

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use self::rig::{Fault, Rig};
use crate::authz::author::{Author, ON_BY_DEFAULT};
use crate::authz::model::Model;
use crate::support::events::{changed, file_of, group, id, ingested, object};
use crate::support::{Worker, setting, wait_until};

const PROMISED: Duration = Duration::from_secs(60);

/// Whether every worker says that the file is closed.
fn is_closed(workers: &[Worker], file: &str) -> bool {
    let question = format!(
        "/api/authz/authorizations/search/objects?type=core.bitstream&feature=canDownload&\
         uuid={file}"
    );
    workers.iter().all(|worker| {
        let reply = worker.get(&question, None);
        reply.status == 200 && reply.json()["page"]["totalElements"] == 0
    })
}

/// Two files that stay open until the fault of this round is over: one for each queue.
fn doors(round: usize, is_open: bool) -> [Value; 2] {
    let (name, version) = (format!("door {round}"), 2 - u64::from(is_open));
    let policies =
        Vec::from_iter(is_open.then(|| json!({ "action": "READ", "group": "Anonymous" })));
    [
        object(
            &name,
            version,
            "bitstream",
            json!({ "parent": id("door bundle"), "policies": policies }),
        ),
        match is_open {
            true => ingested(&name, version, json!({})),
            false => changed(
                &name,
                version,
                json!({ "access": { "category": "NO_ACCESS" } }),
            ),
        },
    ]
}

#[test]
#[ignore = "scripts/soak --cluster runs it"]
fn revocations_get_through_and_nothing_is_lost() {
    let seed = setting("SOAK_SEED", 1);
    let [count, faults] = [("SOAK_EVENTS", 1000), ("SOAK_FAULTS", 10)]
        .map(|(name, usual)| setting(name, usual) as usize);
    let mut rig = Rig::new();
    rig.world
        .set("authz.administrator_group", id("Administrator"));
    rig.workers = vec![rig.world.worker(), rig.world.worker()];

    let today = jiff::tz::Offset::UTC
        .to_datetime(jiff::Timestamp::now())
        .date();
    let mut author = Author::new(seed, 6, today, 30);
    // Most events are the last word on a group of their own, so that losing any one shows.
    let (mut modelled, mut all) = (Vec::new(), Vec::new());
    for n in 0..count {
        match n % 200 {
            0 => modelled.push(author.dataset_event()),
            1..10 => modelled.push(author.group_event()),
            10..40 => modelled.push(author.object_event()),
            _ => all.push(group(&format!("own {n}"), 1, &["counted"], &[])),
        }
    }
    let own_groups = all.len();
    all.extend(modelled.iter().cloned());
    let deliveries = author.scrambled(&all);

    let door_files = |round| {
        [
            id(&format!("door {round}")),
            file_of(&format!("door {round}"), "data.csv"),
        ]
    };
    rig.world.publish([
        &object("door item", 1, "item", json!({ "state": "archived" })),
        &object(
            "door bundle",
            1,
            "bundle",
            json!({ "parent": id("door item") }),
        ),
    ]);
    rig.world.apply(
        &(0..faults)
            .flat_map(|round| doors(round, true))
            .collect::<Vec<_>>(),
    );
    assert!(
        (0..faults)
            .flat_map(door_files)
            .all(|file| rig.workers[0].may_download("anon", &file))
    );

    let mut slowest = BTreeMap::<_, (u32, Duration)>::new();
    let parts = deliveries.chunks(deliveries.len().div_ceil(faults));
    for (round, (part, fault)) in parts.zip(Fault::plan(faults, &mut author.rng)).enumerate() {
        rig.world.publish(part);
        rig.suffer(fault, &mut author.rng);
        let back = Instant::now();
        rig.world.publish(&doors(round, false));
        for file in door_files(round) {
            wait_until("a revocation", || is_closed(&rig.workers, &file));
        }
        let took = back.elapsed();
        println!(
            "{round:3} {fault:?}: revoked after {:.1} s",
            took.as_secs_f64()
        );
        assert!(took < PROMISED);
        let (times, longest) = slowest.entry(fault).or_default();
        (*times, *longest) = (*times + 1, took.max(*longest));
    }

    let Rig { world, workers, .. } = &rig;
    workers.iter().for_each(Worker::wait_until_ready);
    world.cli("status --wait --timeout 30m").succeeds();
    assert_eq!(world.dead_letters(), [] as [Value; 0]);
    let counted = format!(
        "SELECT count(*) FROM authz_member WHERE member::text LIKE '%{}'",
        id("counted")
    );
    assert_eq!(world.sql(&counted), [own_groups.to_string()]);
    author.compare(&workers[0], &Model::new(&modelled), &ON_BY_DEFAULT);
    world.cli("authz verify").succeeds();
    world.cli("agreements verify").succeeds();
    let outdated =
        "SELECT count(*) FROM agreement WHERE dataset LIKE 'door%' AND dataset_version = 2";
    assert_eq!(world.sql(outdated), [faults.to_string()]);
    let stored = BTreeSet::from_iter(world.sql("SELECT event_id FROM agreement"));
    let results = world.amqp().results();
    assert_eq!(
        stored,
        results
            .iter()
            .map(|event| event["id"].as_str().unwrap().to_owned())
            .collect()
    );
    for queue in world.json("status")["queues"].as_array().unwrap() {
        assert_eq!(queue["consumers"], 2, "{queue}");
    }
    println!(
        "seed {seed}: {} deliveries of {count} events, {} versions",
        deliveries.len(),
        stored.len()
    );
    for (fault, (times, longest)) in slowest {
        println!(
            "{times:3} × {fault:?}: at most {:.1} s",
            longest.as_secs_f64()
        );
    }
}
