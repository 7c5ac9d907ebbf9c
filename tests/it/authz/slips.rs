//! Random worlds with refused events and mistaken UUIDs, delivered in several orders.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use super::author::{Author, USERS};
use super::model::{Model, text};
use super::oracle::Judge;
use crate::support::events::{changed, id};
use crate::support::{Worker, World, setting, wait_until};

/// Who may download what.
type Downloads = BTreeSet<(&'static str, String)>;

/// The event with something in it that gets it refused.
fn with_slip(author: &mut Author, meant: &Value) -> Value {
    let mut event = meant.clone();
    let unreadable = [
        "/access/category",
        "/access/available",
        "/access/granted/0",
        "/files/0/access",
        "/files",
        "/published",
        "/members/0",
        "/subgroups",
        "/policies/0/action",
        "/policies",
        "/state",
    ];
    let present: Vec<_> = unreadable
        .into_iter()
        .filter(|path| meant["data"].pointer(path).is_some())
        .collect();
    match (author.rng.u8(..4), author.rng.choice(present)) {
        (0, _) => event["data"]["remark"] = "an unknown key".into(),
        (1 | 2, Some(path)) => *event["data"].pointer_mut(path).unwrap() = "01/02/2030".into(),
        _ => event["source"] = " ".into(),
    }
    event
}

fn expected(author: &Author, events: &[Value], files: &[String]) -> Downloads {
    let model = Model::new(events);
    let of_user = |user| {
        let judge = Judge::new(&model, user, &author.today, &[]);
        let readable = files
            .iter()
            .filter(move |file| judge.features(file).contains(&"canDownload"));
        readable.map(move |file| (user, file.clone()))
    };
    USERS.into_iter().flat_map(of_user).collect()
}

fn served(worker: &Worker, files: &[String]) -> Downloads {
    let mut served = Downloads::new();
    for user in USERS {
        for files in files.chunks(30) {
            let query = format!(
                "type=core.bitstream&feature=canDownload&uuid={}",
                files.join(",")
            );
            let granted = worker.authorizations(user, &query);
            served.extend(
                granted
                    .iter()
                    .map(|id| (user, id.rsplit('_').next().unwrap().to_owned())),
            );
        }
    }
    served
}

#[test]
fn refused_events_only_take_away_and_every_order_ends_the_same() {
    let seeds = setting("SEEDS", 3);
    let (mut granted, mut held, mut revoked) = (0, 0, 0);
    for seed in 0..seeds {
        println!("seed {seed}");
        let mut author = Author::new(
            seed,
            6,
            jiff::Timestamp::now().in_tz("UTC").unwrap().date(),
            3,
        );
        author.names_uuids = true;
        let (mut good, mut meant, mut sent) = (Vec::new(), Vec::new(), Vec::new());
        for n in 0..200 {
            let event = match n % 5 {
                0 | 1 => author.object_event(),
                2 => author.group_event(),
                _ => author.dataset_event(),
            };
            // More towards the end, where no later event settles them.
            if author.rng.u32(..200) < if n < 175 { 20 } else { 60 } {
                sent.push(with_slip(&mut author, &event));
                meant.push(event);
            } else {
                sent.push(event.clone());
                good.push(event);
            }
        }
        let model = Model::new(&good);
        let claimed = author
            .datasets
            .iter()
            .flat_map(|dataset| model.files_of(dataset));
        let files = Vec::from_iter(
            claimed
                .chain(author.files().to_vec())
                .collect::<BTreeSet<_>>(),
        );

        let orders = [
            sent.clone(),
            sent.iter().rev().cloned().collect(),
            author.scrambled(&sent),
        ];
        let ends = orders.map(|deliveries| {
            let mut world = World::new();
            world.set("authz.administrator_group", id("Administrator"));
            let workers = [(); 2].map(|()| world.worker_for("record,authz,dead-letters"));
            world.publish(&deliveries);
            wait_until("the events to be handled", || {
                workers.iter().map(Worker::events_handled).sum::<u64>() >= deliveries.len() as u64
            });
            let superseded = world
                .json("dead list --state superseded")
                .as_array()
                .unwrap()
                .len();
            assert_eq!(world.dead_letters().len() + superseded, meant.len());
            let open = served(&workers[0], &files);
            for user in USERS {
                let expected = files
                    .iter()
                    .filter(|&file| open.contains(&(user, file.clone())));
                assert_eq!(
                    workers[0].filter(user, "objects", &files),
                    Vec::from_iter(expected.cloned())
                );
            }
            let end = (open, workers[0].metric("rightsd_holds"), superseded);

            world
                .cli("dead discard --all --yes --reason test")
                .succeeds();
            assert_eq!(
                served(&workers[0], &files),
                expected(&author, &good, &files)
            );
            world.cli("authz verify").succeeds();
            end
        });
        assert!(
            ends.iter().all(|end| *end == ends[0]),
            "the orders differ: {ends:?}"
        );

        let (with_holds, without) = (&ends[0].0, expected(&author, &good, &files));
        assert!(
            with_holds.is_subset(&without),
            "a refused event granted something"
        );
        (granted, held) = (
            granted + with_holds.len(),
            held + without.len() - with_holds.len(),
        );

        // What a refused event would have closed is closed, except to those who would also read an
        // unpublished dataset: its depositor and the administrators.
        for event in meant
            .iter()
            .filter(|event| text(event, "type").starts_with("dataset"))
        {
            let dataset = text(&event["data"], "id");
            let after = |event: Value| {
                expected(
                    &author,
                    &[good.clone(), vec![event]].concat(),
                    &model.files_of(dataset),
                )
            };
            let (as_meant, exempt) = (
                after(event.clone()),
                after(changed(dataset, 1000, json!({ "published": false }))),
            );
            let before = expected(&author, &good, &model.files_of(dataset));
            // An event that names other UUIDs also changes whose files those are.
            if event["data"].to_string().contains("uuid")
                || event["type"] == "dataset.ingested"
                    && !model
                        .datasets
                        .get(dataset)
                        .is_some_and(|record| record["uuid"].is_null())
            {
                continue;
            }
            for lost in before
                .difference(&as_meant)
                .filter(|&lost| !exempt.contains(lost))
            {
                assert!(
                    !with_holds.contains(lost),
                    "{lost:?} stays open after {event}"
                );
                revoked += 1;
            }
        }
    }
    println!("{granted} downloads granted, {held} held, {revoked} of them checked as revocations");
    assert!(
        granted > 0 && held > 0 && revoked > 0,
        "the worlds are too dull: {granted}, {held}, {revoked}"
    );
}
