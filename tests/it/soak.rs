//! Everything at once, under faults. `scripts/soak` runs it at full length.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use serde_json::{Value, json};

use crate::authz::author::{Author, ON_BY_DEFAULT};
use crate::authz::model::Model;
use crate::easy::stand_ins;
use crate::quiet::{answer, freeze_within, new_title, revocation};
use crate::support::events::{by_reference, event, fetch, id, ingested};
use crate::support::proxy::Proxy;
use crate::support::{Service, Worker, World, assert_has, column, pdf, setting, wait_until};

/// How many kinds of fault there are. The last four are quiet ones.
const FAULTS: usize = 10;

fn forms(version: usize) -> Value {
    let field = json!({ "label": format!("Label {version}"), "selectableMetadata": [{ "metadata": "local.x" }] });
    event(
        "form.updated",
        json!({ "version": version, "forms": [{ "name": "f", "rows": [{ "fields": [field] }] }] }),
    )
}

fn bad_event(n: usize, author: &Author) -> Value {
    // With a version that would win, so that any effect shows.
    let dataset = &author.datasets[n % author.datasets.len()];
    match n / 100 % 4 {
        0 => ingested(
            dataset,
            1 << 40,
            json!({ "access": { "category": "OPEN" } }),
        ),
        1 => ingested(dataset, 1 << 40, json!({ "submitted": "2026-02-30" })),
        2 => event(
            "group.changed",
            json!({ "id": id("group 0"), "version": 1_u64 << 40, "member": [] }),
        ),
        _ => event("dataset.exploded", json!({})),
    }
}

#[test]
fn nothing_is_lost_or_doubled_under_faults() {
    let (seed, count, faults) = (
        setting("SOAK_SEED", 1),
        setting("SOAK_EVENTS", 500) as usize,
        setting("SOAK_FAULTS", FAULTS as u64) as usize,
    );
    let (postgres, [rabbitmq, s3]) = (
        Service::postgres_with_a_clock(),
        ["rabbitmq", "s3"].map(Service::started),
    );
    let mut world = World::on(Some(&postgres), Some(&rabbitmq));
    let to_s3 = Proxy::to(s3.port);
    world.store_in(&s3);
    world.set(
        "storage.endpoint",
        format!("http://127.0.0.1:{}", to_s3.port),
    );
    let (_fedora, ldap) = stand_ins::connect(&mut world);
    let buckets = s3.folder.join("data");
    let mut services = [postgres, rabbitmq, s3, ldap];
    world
        .set("authz.administrator_group", id("Administrator"))
        .set("worker.retry_delays", "200ms,1s,2s,4s,8s");
    // As in a rolling upgrade, the second worker has newer templates than the first.
    world.write("newer/version.txt", "newer");
    let start = |world: &mut World, n: usize| {
        Worker::start(world.set("agreement.templates", ["", "newer"][n]), "")
    };
    let mut workers = [0, 1].map(|n| start(&mut world, n).ready());

    let today = jiff::tz::Offset::UTC
        .to_datetime(jiff::Timestamp::now())
        .date();
    let mut author = Author::new(seed, (count / 250).clamp(6, 200), today, 30);
    let (mut good, mut published, mut bad) = (Vec::new(), Vec::new(), BTreeSet::new());
    let inbox = buckets.join("agreements/archive/inbox");
    std::fs::create_dir_all(&inbox).unwrap();
    // By the number of files that the stand-in gives each.
    let mut fetched = BTreeMap::new();
    for n in 0..count {
        let next = match n % 100 {
            0 => bad_event(n, &author),
            1 => forms(n),
            2 => event("cc.refresh-requested", json!({})),
            // The second goes by reference.
            3 | 19 => {
                let files = author.rng.usize(2..3 + count / 250);
                fetch(
                    fetched
                        .entry(files)
                        .or_insert(format!("easy-dataset:{files}")),
                    n as u64,
                )
            }
            4..15 => author.group_event(),
            15..60 => author.object_event(),
            _ => author.dataset_event(),
        };
        match n % 100 {
            0 => bad.extend([next["id"].to_string()]),
            1..=3 | 19 => {}
            _ => good.push(next.clone()),
        }
        published.push(if n % 20 == 19 {
            std::fs::write(inbox.join(n.to_string()), next["data"].to_string()).unwrap();
            by_reference(
                next["type"].as_str().unwrap(),
                &format!("s3://agreements/archive/inbox/{n}"),
                &next["data"].to_string(),
            )
        } else {
            next
        });
    }

    let deliveries = author.scrambled(&published);
    let parts: Vec<_> = deliveries
        .chunks(deliveries.len().div_ceil(faults))
        .collect();
    let (backed_up, restored) = (faults / 3, faults * 2 / 3);
    let mut about_watched = Vec::new();
    for (round, &part) in parts.iter().enumerate() {
        if round == backed_up {
            world.back_up();
        }
        if round == restored {
            workers.iter_mut().for_each(Worker::kill);
            world.restore();
            workers = [0, 1].map(|n| start(&mut world, n));
            // The backup was made with events on their way, so all of them come again.
            world.publish(&parts[..round].concat());
            world.publish(&about_watched);
        }
        let watched = format!("watched-{round}");
        about_watched.push(ingested(&watched, 1, json!({})));
        world.publish(about_watched.last());
        wait_until("the watched file", || {
            is_open_by_now(&workers[0], &watched) == Some(true)
        });
        world.publish(part);
        std::thread::sleep(Duration::from_millis(author.rng.u64(..1500)));
        // `wait_until` gives up after a minute.
        let mut revoke = |world: &World, worker: &Worker, fault: &str| {
            let started = std::time::Instant::now();
            about_watched.push(revocation(&watched, 3));
            world.publish(about_watched.last());
            wait_until(fault, || is_open_by_now(worker, &watched) == Some(false));
            println!("a revocation after {fault}: {:.1?}", started.elapsed());
        };
        match round % FAULTS {
            6 => {
                let frozen = freeze_within(&world, &workers, &watched, 2);
                revoke(&world, &workers[1 - frozen], "a frozen worker");
                workers[frozen].signal("-CONT");
                about_watched.push(new_title(&watched, 2));
            }
            7 => {
                to_s3.silence();
                workers[0].wait_until_down("storage");
                revoke(&world, &workers[0], "a silent S3");
                to_s3.heal();
            }
            8 => {
                services[0].set_clock(1);
                services[0].set_clock(0);
                revoke(&world, &workers[0], "a step of the clock");
                let lag = "rightsd_canary_age_seconds{kind=\"record\"}";
                wait_until("a true lag", || {
                    (0.0..180.0).contains(&workers[0].metric(lag))
                });
            }
            9 => {
                let mut staging = World::on(None, Some(&services[1]));
                staging.set("amqp.prefix", &world.name);
                let mut intruder = Worker::start(&staging, "");
                revoke(&world, &workers[0], "a second installation");
                assert_eq!(intruder.exit_code(), Some(2));
                assert_eq!(
                    staging
                        .sql("SELECT count(*) FROM dataset UNION SELECT count(*) FROM authz_input"),
                    ["0"]
                );
            }
            turn @ (0 | 3) => {
                workers[turn / 3].kill();
                workers[turn / 3] = start(&mut world, turn / 3);
            }
            turn => {
                let service = &mut services[turn - 1 - turn / 3];
                if author.rng.bool() {
                    service.kill()
                } else {
                    service.stop()
                }
                std::thread::sleep(Duration::from_millis(author.rng.u64(..2000)));
                service.start();
            }
        }
        workers.iter().for_each(Worker::wait_until_ready);
    }
    world.cli("status --wait --timeout 30m").succeeds();

    world.set("agreement.templates", "newer");
    world.cli("agreements regenerate --all --wait").succeeds();
    assert_eq!(world.json("status")["deferredAgreements"]["count"], 0);

    // Good events may have superseded a refused one since.
    let superseded = world.json("dead list --state superseded");
    let letters: Vec<_> = world
        .dead_letters()
        .iter()
        .chain(superseded.as_array().unwrap())
        .map(|letter| letter["eventId"].to_string())
        .collect();
    assert_eq!(
        (letters.len(), letters.into_iter().collect()),
        (bad.len(), bad.clone()),
        "{}",
        world.cli("dead list").succeeds()
    );

    // The refused events hold their subjects closed, and must have left no other trace.
    assert!(world.json("status")["holds"]["count"].as_u64() > Some(0));
    world
        .cli("dead discard --all --yes --reason soak")
        .succeeds();
    let model = Model::new(&good);
    author.compare(&workers[0], &model, &ON_BY_DEFAULT);
    world.cli("authz verify").succeeds();
    world.cli("agreements verify").succeeds();
    let form = workers[1]
        .get(
            "/api/config/submissionforms/f",
            Some(&World::token(&id("u"))),
        )
        .ok();
    assert_eq!(
        form["rows"][0]["fields"][0]["label"],
        format!("Label {}", (count - 2) / 100 * 100 + 1)
    );

    let mut stored = BTreeSet::new();
    let print_of = |version: &Value| {
        printed(&buckets.join(version["url"].as_str().unwrap().replace("s3://", "")))
    };
    for dataset in &author.datasets {
        let mut prints = Vec::new();
        for version in world.agreements(dataset).as_array().unwrap() {
            stored.insert(version["eventId"].to_string());
            assert_eq!(version["number"], prints.len() + 1);
            prints.push(print_of(version));
        }
        assert!(
            prints.windows(2).all(|pair| pair[0] != pair[1]),
            "{dataset} has a version that repeats the one before"
        );
        assert!(
            prints.is_sorted_by_key(|print| print["version"] == "newer"),
            "{dataset} has the older templates on top of the newer"
        );
        if let Some(record) = model.datasets.get(dataset) {
            assert_eq!(
                prints.last(),
                Some(&printed(&world.render(record, ""))),
                "{dataset}"
            );
        }
    }
    for (&files, dataset) in &fetched {
        let versions = world.agreements(dataset);
        let versions = versions.as_array().unwrap();
        assert!(
            versions[1..]
                .iter()
                .all(|later| later["changed"] == json!(["template"]))
                && versions.len() <= 2,
            "{dataset}"
        );
        stored.extend(
            versions
                .iter()
                .map(|version| version["eventId"].to_string()),
        );
        let paths: Vec<_> = (0..files).map(|n| format!("files/{n:04}.txt")).collect();
        assert_eq!(
            column(&print_of(&versions[0])["files"], "path"),
            json!(paths)
        );
        assert_has(
            &world.agreement_text(dataset),
            &["A. van Voorbeeld", "Discipline 2"],
        );
    }
    assert_eq!(
        world
            .amqp()
            .results()
            .iter()
            .filter(|event| !event["subject"].as_str().unwrap().starts_with("watched-"))
            .map(|event| event["id"].to_string())
            .collect::<BTreeSet<_>>(),
        stored
    );
    println!(
        "seed {seed}: {} deliveries of {count} events, {faults} faults, {} dead letters, {} \
         versions",
        deliveries.len(),
        bad.len(),
        stored.len()
    );
}

/// Returns `None` while the worker cannot answer.
fn is_open_by_now(worker: &Worker, dataset: &str) -> Option<bool> {
    let (status, is_granted) = answer(worker, dataset);
    (status == 200).then_some(is_granted)
}

/// What a PDF prints, but for the time and its place in the register.
fn printed(file: &std::path::Path) -> Value {
    let mut data = pdf::attachment(file);
    for key in ["created", "number", "replaces", "register"] {
        data[key].take();
    }
    data
}
