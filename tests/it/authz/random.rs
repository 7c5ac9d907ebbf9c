//! Random worlds, delivered in any order to two workers, against the plain evaluator.

use std::collections::BTreeSet;

use serde_json::Value;

use super::model::Model;
use crate::support::events::id;
use crate::support::{Worker, World, setting, wait_until};

use super::author::{Author, BOOLEAN_SETTINGS, delegations};

#[test]
fn every_answer_equals_the_plain_evaluators() {
    let seeds = setting("SEEDS", 6);
    let (delegations, mut seen) = (delegations(), BTreeSet::new());
    for seed in 0..seeds {
        println!("seed {seed}");
        let mut author = Author::new(seed, 4, jiff::civil::date(2030, 6, 15), 0);
        author.names_uuids = seed % 2 == 1;
        let off: Vec<_> = delegations
            .iter()
            .map(String::as_str)
            .filter(|_| author.rng.u64(..3) < seed % 3)
            .collect();
        let on: Vec<_> = BOOLEAN_SETTINGS
            .into_iter()
            .filter(|_| seed == 0 || author.rng.bool())
            .collect();
        let mut world = World::new();
        world.set_clock("2030-06-15 12:00:00");
        world
            .set("authz.administrator_group", id("Administrator"))
            .set("authz.disabled_delegations", off.join(","));
        for setting in BOOLEAN_SETTINGS {
            world.set(&format!("authz.{setting}"), on.contains(&setting));
        }
        let workers = [(); 2].map(|()| world.worker_for("record,authz,dead-letters"));

        let mut events = Vec::new();
        for _round in 0..4 {
            let makers = [
                (60, Author::object_event as fn(&mut Author) -> Value),
                (12, Author::group_event),
                (16, Author::dataset_event),
            ];
            let new: Vec<_> = makers
                .into_iter()
                .flat_map(|(count, make)| vec![make; count])
                .map(|make| make(&mut author))
                .collect();
            events.extend(new);
            // Old events come again among the new.
            let deliveries = author.scrambled(&events[events.len().saturating_sub(120)..]);
            let finished = || workers.iter().map(Worker::events_handled).sum::<u64>();
            let due = finished() + deliveries.len() as u64;
            world.publish(&deliveries);
            wait_until("the events to be handled", || finished() >= due);
            seen.extend(author.compare(
                &workers[0],
                &Model::new(&events),
                &[off.clone(), on.clone()].concat(),
            ));
        }
        world.cli("authz verify").succeeds();
    }
    assert_eq!(seen.len(), 47, "some feature was never granted: {seen:?}");
}
