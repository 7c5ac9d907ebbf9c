//! Random worlds, delivered in any order to two workers, against the plain evaluator. At the end
//! the history must give each step's answers again.

use std::collections::BTreeSet;

use fastrand::Rng;
use serde_json::Value;

use super::model::Model;
use super::past::{Noted, ask_all_again, leave_a_group};
use crate::support::events::id;
use crate::support::{Worker, World, setting, wait_until};

use super::author::{Author, BOOLEAN_SETTINGS, delegations};

#[test]
fn every_answer_equals_the_plain_evaluators_and_stays_in_the_history() {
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

        let shows_reading = !on.contains(&"usage_statistics_admin_only");
        let apply = |deliveries: &[Value]| {
            let finished = || workers.iter().map(Worker::events_handled).sum::<u64>();
            let due = finished() + deliveries.len() as u64;
            world.publish(deliveries);
            wait_until("the events to be handled", || finished() >= due);
        };
        let note = |author: &Author| Noted::now(&world, &workers[0], author, shows_reading);

        let (mut events, mut noted) = (Vec::new(), Vec::new());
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
            apply(&author.scrambled(&events[events.len().saturating_sub(120)..]));
            seen.extend(author.compare(
                &workers[0],
                &Model::new(&events),
                &[off.clone(), on.clone()].concat(),
            ));
            noted.push(note(&author));
        }
        world.cli("authz verify").succeeds();

        // The plain evaluator knows nothing of the remaining steps, so they are only noted.
        leave_a_group(&world, &workers[0], apply);
        let refused = Vec::from_iter((0..12).map(|n| {
            let mut event = match n % 4 {
                0 => author.group_event(),
                1 => author.dataset_event(),
                _ => author.object_event(),
            };
            event["data"]["version"] = (1000 + n).into();
            event["data"]["acess"] = "a slip".into();
            event
        }));
        apply(&refused);
        assert_ne!(world.sql("SELECT count(*) FROM authz_hold"), ["0"]);
        noted.push(note(&author));
        world
            .cli("dead discard --all --reason slips --yes")
            .succeeds();
        for object in world.sql("SELECT id FROM authz_released ORDER BY id LIMIT 2") {
            world.cli(&format!("authz release {object}"));
        }
        world.cli("authz rebuild").succeeds();
        noted.push(note(&author));

        drop(workers);
        world.set("authz.administrator_group", id("group 0"));
        for setting in BOOLEAN_SETTINGS {
            world.set(&format!("authz.{setting}"), !on.contains(&setting));
        }
        let worker = world.worker_for("authz");
        noted.push(Noted::now(&world, &worker, &author, !shows_reading));
        ask_all_again(&world, &worker, &author, &noted, &mut Rng::with_seed(seed));
    }
    assert_eq!(seen.len(), 47, "some feature was never granted: {seen:?}");
}
