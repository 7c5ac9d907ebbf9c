//! What the history costs, and what becomes of it in a rebuild, with `history.keep`, and in an upgrade.

use serde_json::{Value, json};

use super::{FILE, category, could, deposit, entries, granted_to, started, step};
use crate::support::events::{changed, deleted, group, id, object};
use crate::support::{World, assert_has, project_file, wait_until};

/// How many rows the history has beside the projection's own.
fn rows(world: &World) -> u32 {
    let tables = world.sql("SELECT tablename FROM pg_tables WHERE tablename LIKE 'authz%past'");
    let tables = tables
        .iter()
        .map(String::as_str)
        .chain(["authz_change", "authz_settings"]);
    let counts = Vec::from_iter(tables.map(|table| format!("(SELECT count(*) FROM {table})")));
    world.sql(&format!("SELECT {}", counts.join(" + ")))[0]
        .parse()
        .unwrap()
}

#[test]
fn it_writes_only_what_has_changed() {
    let (world, _worker) = started();
    let people = Vec::from_iter((0..2001).map(|n| n.to_string()));
    let people = Vec::from_iter(people.iter().map(String::as_str));
    let files = Value::from_iter((0..500).map(|n| json!({ "path": format!("{n}.csv") })));
    let file = |version, name| object("f", version, "bitstream", json!({ "name": name }));
    let first = [
        deposit(json!({ "files": files })),
        group("all", 1, &people[..2000], &[]),
        file(1, "a"),
        deleted("dataset", "other", 1),
        object("slip", 1, "bitstream", json!({ "polices": [] })),
    ];
    world.apply(&first);
    let written = |events: &[Value]| {
        let before = rows(&world);
        world.apply(events);
        rows(&world) - before
    };
    assert_eq!(written(&first), 0);
    let title = json!({ "metadata": { "dc.title": "Another" } });
    let no_change = [
        changed("d", 2, title),
        file(2, "b"),
        group("all", 2, &people[..2000], &[]),
    ];
    assert_eq!(written(&no_change), 0);
    assert_eq!(written(&[group("all", 3, &people, &[])]), 1);
    assert_eq!(written(&[group("all", 4, &people[1..], &[])]), 2);
    assert_eq!(written(&[category(3, "NO_ACCESS")]), 2);
}

#[test]
fn a_rebuild_keeps_it_even_after_tables_were_emptied() {
    let (world, _worker) = started();
    let first = step(&world, &[deposit(granted_to("anna"))]);
    let second = step(&world, &[changed("d", 2, granted_to("bob"))]);
    let before = rows(&world);
    world.cli("authz rebuild").succeeds();
    assert_eq!(rows(&world), before);

    world.sql("TRUNCATE authz_claim; DELETE FROM authz_reader");
    let broken = world.instant();
    world.cli("authz rebuild").succeeds();
    let times = [first, second, broken, world.instant()];
    assert_eq!(
        times.each_ref().map(|on| could(&world, "bob", on)),
        [false, true, false, true]
    );
    assert!(could(&world, "anna", &times[0]));
    let last = entries(&world, FILE, "change").pop().unwrap();
    assert_eq!(last["action"], "`rightsd authz rebuild`");
}

#[test]
fn what_is_older_than_history_keep_goes_and_the_rest_stays() {
    let (mut world, worker) = started();
    world.apply(&[
        deposit(granted_to("anna")),
        group("staff", 1, &["anna"], &[]),
    ]);
    world.apply(&[
        changed("d", 2, granted_to("bob")),
        deleted("group", "staff", 2),
    ]);
    world.let_history_begin("2020-03-01 12:00Z");
    assert!(could(&world, "bob", "2021-01-01"));
    let recent = world.instant();
    world.apply(&[changed("d", 3, granted_to("carl"))]);
    drop(worker);

    world.set("history.keep", "10m");
    // The second worker deletes what the first has made unreachable.
    for _ in 0..2 {
        let begins = world.sql("SELECT min(at) FROM authz_settings");
        let _worker = world.worker_for("authz");
        wait_until("the trimming", || {
            world.sql("SELECT min(at) FROM authz_settings") != begins
        });
    }
    let old = world.cli(&format!("authz who {FILE} --on 2021-01-01"));
    assert_has(&old.fails(1), &["the history begins at"]);
    assert!(could(&world, "bob", &recent) && !could(&world, "carl", &recent));
    assert_eq!(
        world.sql("SELECT principal FROM authz_reader_past"),
        [format!("eperson:{}", id("bob"))]
    );
    // The settings, the last change, the reader that it removed, and that the group is deleted.
    assert_eq!(rows(&world), 4);
    assert_has(
        &json!(entries(&world, FILE, "start")).to_string(),
        &[&id("bob")],
    );
}

#[test]
fn an_upgrade_starts_it_from_the_present_state() {
    let world = World::new();
    let fixture = project_file("tests/fixtures/first-release/database.sql");
    world.sql(&std::fs::read_to_string(fixture).unwrap());
    let query = "
        SELECT id || ' ' || dataset FROM authz_claim JOIN authz_reader USING (dataset, audience)
        WHERE type = 'core.bitstream' AND principal = 'Anonymous' AND first_day < now() ORDER BY 1";
    let found = world.sql(query).remove(0);
    let (file, dataset) = found.split_once(' ').unwrap();
    let explain = |on: &str| {
        world.cli(&format!(
            "authz explain --feature canDownload --object {file} --on {on}"
        ))
    };
    world.cli("migrate").succeeds();
    let migrated = world.instant();
    assert_has(&explain(&migrated).fails(1), &["first starts"]);

    let worker = world.worker_for("record");
    let upgraded = world.instant();
    world.publish(&[deleted("dataset", dataset, 99)]);
    wait_until("the deletion", || !worker.may_download("anon", file));
    assert_has(&explain(&migrated).fails(1), &["the history begins at"]);
    assert!(explain(&upgraded).succeeds().starts_with("yes"));
    let public = entries(&world, &format!("--object {file}"), "public");
    assert_eq!(public[0]["action"], "it was so when the history began");
}
