//! Production, and a staging copy with one wrong setting.

use std::process::Command;

use serde_json::json;

use super::{is_open, revocation};
use crate::support::events::ingested;
use crate::support::{World, assert_has, run, wait_until};

fn production() -> World {
    let world = World::new();
    let _worker = world.worker();
    world.apply(&[ingested("d", 1, json!({}))]);
    world
}

fn register_of(world: &World) -> String {
    let mut find = Command::new("find");
    find.arg(world.path("rightsd-data"));
    run(find.args(["-type", "f", "-printf", "%p %T@\n"])).succeeds()
}

#[test]
fn anothers_queues_are_neither_consumed_nor_written_to() {
    let (production, mut staging) = (production(), World::new());
    production.publish([&revocation("d", 2)]);
    staging.set("amqp.prefix", &production.name);
    staging.write("event.json", ingested("test", 1, json!({})).to_string());
    for line in [
        "run",
        "run --roles authz",
        "publish event.json",
        "status",
        "agreements regenerate --all",
    ] {
        assert_has(
            &staging.cli(line).fails(2),
            &["another installation", "amqp.prefix"],
        );
    }
    assert_has(
        &staging.cli("doctor --roles record").fails(1),
        &["another installation"],
    );
    assert_eq!(production.amqp().depth("job.record"), 1);
    assert_eq!(staging.sql("SELECT count(*) FROM dataset"), ["0"]);

    let worker = production.worker();
    assert_has(
        &staging.cli("agreements recover").fails(2),
        &["amqp.prefix"],
    );
    production.settle();
    assert!(!is_open(&worker, "d"));
    assert_eq!(production.sql("SELECT id FROM dataset"), ["d"]);
}

#[test]
fn anothers_register_is_neither_added_to_nor_erased() {
    let (production, mut staging) = (production(), production());
    let before = register_of(&production);
    staging.set("storage.url", production.path("rightsd-data").display());
    staging.publish([&ingested("d", 2, json!({}))]);
    for line in [
        "run",
        "datasets erase d --pdfs --yes --reason test",
        "agreements recover",
    ] {
        assert_has(
            &staging.cli(line).fails(2),
            &["another installation", "storage.url"],
        );
    }
    assert_has(
        &staging.cli("agreements verify").fails(1),
        &["another installation"],
    );
    assert_eq!(register_of(&production), before);
    assert_eq!(staging.sql("SELECT version FROM dataset"), ["1"]);
}

#[test]
fn a_worker_stops_when_postgres_is_lost_and_recover_joins_the_new_one() {
    for roles in ["record,render", "record"] {
        let world = World::new();
        let mut worker = world.worker_for(roles);
        world.publish([&ingested("d", 1, json!({}))]);
        wait_until("the record", || is_open(&worker, "d"));
        if roles.contains("render") {
            world.settle();
        }
        let id = world.sql("SELECT id FROM installation");
        world.lose_postgres();
        assert_eq!(worker.exit_code(), Some(2));
        assert_has(&worker.log(), &["rightsd agreements recover"]);

        world.cli("agreements recover").succeeds();
        assert_eq!(
            world.sql("SELECT id FROM installation") == id,
            roles.contains("render")
        );
        let _worker = world.worker();
        world.apply(&[ingested("d", 1, json!({}))]);
        assert_eq!(world.agreements("d").as_array().unwrap().len(), 1);
    }
}

#[test]
fn a_copy_from_a_backup_becomes_an_installation_of_its_own() {
    const NEW: &str = "agreements recover --new-installation";
    let (production, mut staging) = (production(), World::new());
    production.back_up();
    std::fs::copy(production.path("backup.sql"), staging.path("backup.sql")).unwrap();
    staging.restore();
    // A heartbeat in a dump is ten seconds old sooner than a copy is made.
    staging.sql("DELETE FROM worker");
    let (before, own) = (register_of(&production), staging.path("rightsd-data"));
    run(Command::new("cp")
        .arg("-r")
        .arg(production.path("rightsd-data"))
        .arg(&own))
    .succeeds();

    assert_has(
        &staging.cli(NEW).fails(2),
        &["storage.url", "installation/id.json"],
    );
    std::fs::remove_file(own.join("installation/id.json")).unwrap();
    let prefix = staging.name.clone();
    assert_has(
        &staging
            .set("amqp.prefix", &production.name)
            .cli(NEW)
            .fails(2),
        &["amqp.prefix"],
    );
    staging.set("amqp.prefix", prefix).cli(NEW).succeeds();

    let _worker = staging.worker();
    wait_until("its heartbeat", || {
        !staging.sql("SELECT 1 FROM worker").is_empty()
    });
    assert_has(&staging.cli(NEW).fails(2), &["postgres.url"]);
    staging.cli("agreements verify").succeeds();
    staging
        .cli("datasets erase d --pdfs --yes --reason test")
        .succeeds();
    assert_eq!(register_of(&production), before);
    staging
        .set("amqp.prefix", &production.name)
        .cli("run")
        .fails(2);
}

#[test]
fn an_erasure_from_another_directory_is_refused() {
    let world = production();
    world.write("elsewhere/notes.txt", "");
    // The second round is as after an upgrade, before any worker has marked the register.
    for has_register in [true, false] {
        world.sql(&format!(
            "UPDATE installation SET has_register = {has_register}"
        ));
        for line in [
            "datasets erase d --pdfs --yes --reason test",
            "agreements recover",
        ] {
            let refusal = run(world.command(line).current_dir(world.path("elsewhere"))).fails(2);
            assert_has(&refusal, &["storage.url", "whole path"]);
        }
    }
    assert_has(&world.agreement_text("d"), &["Dora Depositor"]);
}
