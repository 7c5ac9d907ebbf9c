//! The bulk lane.

use serde_json::{Value, json};

use super::{closing, slip};
use crate::support::dspace::{Dspace, uuid};
use crate::support::events::{changed, file_of, ingested, titled, with};
use crate::support::{World, column, project_file, wait_until};

/// Each waiting announcement's dataset, number and `bulk`.
fn announced(world: &World) -> Vec<Value> {
    let brief = |event: Value| json!(["dataset", "number", "bulk"].map(|key| &event["data"][key]));
    world.amqp().results().into_iter().map(brief).collect()
}

#[test]
fn a_revocation_and_a_new_deposit_pass_a_back_catalogue() {
    const OLD: usize = 600;
    let world = World::new();
    let mut worker = world.worker();
    world.apply(&[titled("watched", "Watched")]);
    worker.stop();
    let (amqp, old) = (
        world.amqp(),
        (0..OLD).map(|n| titled(&format!("old:{n}"), "Old")),
    );
    amqp.publish_in_bulk(&Vec::from_iter(old));
    amqp.publish(&[changed("watched", 2, closing()), titled("new", "New")]);
    let queues = world.json("status")["queues"].take();
    assert_eq!(
        queues[0],
        json!({ "job": "record", "queued": 2, "bulk": OLD, "consumers": 0 })
    );

    // The ids of the transactions tell their order, whatever the speed of the machine.
    let mut recording = world.worker_for("record");
    wait_until("the records", || {
        recording.jobs("record", "done") == OLD as u64 + 2
    });
    assert!(!recording.may_download("anon", &file_of("watched", "data.csv")));
    let before = |table: &str, key: &str| {
        let query = format!(
            "SELECT count(*) FROM {table} WHERE {key} LIKE 'old:%' AND xmin::text::int <
                (SELECT max(xmin::text::int) FROM {table} WHERE {key} IN ('watched', 'new'))"
        );
        world.sql(&query)[0].parse::<usize>().unwrap()
    };
    assert!(before("dataset", "id") < OLD / 2);
    assert_eq!(
        (amqp.depth("job.render"), amqp.depth("job.bulk.render")),
        (2, OLD as u32)
    );
    assert_eq!(
        recording.metric(r#"rightsd_bulk_backlog_messages{kind="render"}"#),
        OLD as f64
    );
    recording.kill();

    let _rendering = world.worker_for("render");
    let theirs = "SELECT count(*) FROM agreement WHERE dataset IN ('watched', 'new')";
    wait_until("their agreements", || world.sql(theirs) == ["3"]);
    assert!(before("agreement", "dataset") < 20);
}

#[test]
fn work_stays_in_its_lane_through_retries_a_letter_and_its_replay() {
    let mut world = World::new();
    world.sabotage();
    let _worker = world.worker();
    world.write("good.json", titled("good", "Good").to_string());
    world.cli("publish --bulk good.json").succeeds();
    world.amqp().publish_in_bulk(&[
        titled("crashing", "sabotage:crash"),
        ingested("slip", 1, slip()),
    ]);
    world.settle();
    assert_eq!(announced(&world), [json!(["good", 1, true])]);
    let letters = world.dead_letters();
    assert_eq!(
        column(&letters.clone().into(), "job"),
        json!(["record", "render"])
    );
    let show =
        |letter: &Value| world.json(&format!("dead show {}", letter["id"]))["routingKey"].take();
    assert_eq!(
        Vec::from_iter(letters.iter().map(show)),
        ["bulk.dataset.ingested", "bulk.render"]
    );

    world.end_sabotage();
    world.write("mended.json", titled("slip", "Mended").to_string());
    for (options, dataset) in [("1 --edit mended.json", "slip"), ("2", "crashing")] {
        world.cli(&format!("dead replay {options}")).succeeds();
        world.settle();
        assert_eq!(announced(&world), [json!([dataset, 1, true])]);
    }
    world.apply(&[changed("good", 2, closing())]);
    assert_eq!(announced(&world), [json!(["good", 2, null])]);

    // A lower version changes nothing, from whichever lane it comes.
    world
        .amqp()
        .publish_in_bulk(&[ingested("good", 0, json!({}))]);
    world.settle();
    assert_eq!(world.json("datasets show good")["category"], "NO_ACCESS");
}

#[test]
fn regenerating_and_checking_all_forms_are_bulk_work() {
    let world = World::new();
    let mut worker = world.worker();
    world.apply(&[ingested("d", 1, json!({ "form": "cores" }))]);
    worker.stop();
    let (amqp, _checking) = (world.amqp(), world.worker_for("forms"));
    world.cli("agreements regenerate --all").succeeds();
    assert_eq!(amqp.depth("job.bulk.render"), 1);
    let forms = project_file("examples/submission-forms.xml");
    world
        .cli(&format!("forms publish {}", forms.display()))
        .succeeds();
    wait_until("the check", || amqp.depth("job.bulk.render") == 2);
    assert_eq!(amqp.depth("job.render"), 0);
}

#[test]
fn a_lost_command_is_sent_again_in_its_lane() {
    let world = World::new();
    let (_recording, amqp) = (world.worker_for("record"), world.amqp());
    amqp.publish_in_bulk(&[titled("old", "Old")]);
    wait_until("the command", || amqp.depth("job.bulk.render") == 1);
    amqp.delete_queue("job.bulk.render");
    let _rendering = world.worker_for("render");
    world.settle();
    assert_eq!(announced(&world), [json!(["old", 1, true])]);
}

#[test]
fn the_followers_first_sweep_is_bulk_work_and_a_later_change_is_not() {
    let mut world = World::new();
    let dspace = Dspace::with_items(&world.postgres_url, 1);
    dspace.connect(&mut world);
    world.set("dspace.agreements_from", "2000-01-01");
    let _worker = world.worker();
    let (item, sync) = (uuid("item 1"), || {
        world.sync();
        announced(&world)
    });
    assert_eq!(sync(), [json!([item, 1, true])]);
    dspace.sql(
        "UPDATE metadatavalue SET text_value = 'Another title'
         WHERE (dspace_object_id, metadata_field_id) = (id('item 1'), field('dc.title'))",
    );
    assert_eq!(sync(), [json!([item, 2, null])]);
}

#[test]
fn each_record_of_a_bulk_batch_has_its_own_outcome_and_cause() {
    let world = World::new();
    world.worker_for("record").stop();
    let named = |event: Value, id: &str| with(event, json!({ "id": id }));
    let mut events =
        Vec::from_iter((0..60).map(|n| named(titled(&format!("d{n}"), "A"), &format!("e{n}"))));
    events.insert(10, named(changed("d3", 2, closing()), "closing"));
    events.insert(20, titled("d4", "The same version with another title"));
    events.insert(
        25,
        changed("d5", 2, json!({ "access": { "category": "NO_ACESS" } })),
    );
    events.push(events[0].clone());
    world.amqp().publish_in_bulk(&events);
    let worker = world.worker_for("record,dead-letters");
    wait_until("the records", || worker.events_handled() == 64);

    // A batch that waits too long for another one falls back to single events.
    let commits = world.sql("SELECT count(*) FROM authz_change").remove(0);
    assert!(commits.parse::<u32>().unwrap() < 60, "{commits} commits");
    let letters = world
        .dead_letters()
        .into_iter()
        .map(|it| it["subject"].to_string());
    assert_eq!(
        std::collections::BTreeSet::from_iter(letters),
        ["\"d4\"".into(), "\"d5\"".into()].into()
    );
    for n in (0..60).filter(|&n| n != 4) {
        let is_open = worker.may_download("anon", &file_of(&format!("d{n}"), "data.csv"));
        assert_eq!(is_open, ![3, 5].contains(&n), "d{n}");
    }
    assert_eq!(world.json("authz history --dataset d7")[0]["event"], "e7");
    assert_eq!(world.json("datasets list --text d59")[0]["title"], "A");
    world.cli("authz verify").succeeds();
}
