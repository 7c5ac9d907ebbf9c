//! `explain` and `who` for an earlier time.

use serde_json::json;

use super::{FILE, category, could, deposit, entries, granted_to, started, step};
use crate::support::dspace::{Dspace, uuid};
use crate::support::events::{changed, deleted, group, id, ingested, object};
use crate::support::{Connection, World, assert_has, assert_lacks, wait_until};

#[test]
fn a_reader_who_was_replaced_could_open_it_then_and_the_new_one_could_not() {
    let (world, _worker) = started();
    let before = world.instant();
    let first = step(&world, &[deposit(granted_to("anna"))]);
    let second = step(&world, &[changed("d", 2, granted_to("bob"))]);
    let gone = step(&world, &[deleted("dataset", "d", 3)]);
    let readers = |on: &str| ["anna", "bob"].map(|user| could(&world, user, on));
    assert_eq!(
        [&before, &first, &second, &gone].map(|on| readers(on)),
        [[false; 2], [true, false], [false, true], [false; 2]]
    );
    let who = |rest: &str| world.cli(&format!("authz who {FILE} --on {rest}"));
    let listed = who(&first).succeeds();
    assert_has(&listed, &[&id("anna"), "data.csv", "THEN"]);
    assert_lacks(&listed, &[&id("bob")]);
    assert_has(&who(&gone).fails(1), &["was unknown or deleted at"]);

    let begins =
        world.json(&format!("authz who {FILE} --on {first}"))["past"]["historyBegins"].take();
    let begins = begins.as_str().unwrap();
    assert!(!could(&world, "anna", begins));
    for early in ["2020-01-01", "2020-01-01T10:00:00Z", "1901-01-01"] {
        assert_has(&who(early).fails(1), &["the history begins at", begins]);
    }
    world.apply(&[ingested("d", 4, granted_to("bob"))]);
    assert!(could(&world, "bob", "2020-01-01 --with-current-policies"));
    assert!(could(&world, "bob", &world.instant()[..10]) && could(&world, "bob", "2999-01-01"));
}

#[test]
fn a_day_means_its_start_and_the_answer_says_if_it_changed_that_day() {
    let (world, _worker) = started();
    let staff = json!({ "category": "GROUP_ACCESS", "groups": [id("staff")] });
    let afternoon = json!({ "category": "OPEN_ACCESS", "available": "2020-03-04T15:00:00Z" });
    let embargo = json!({ "policies": [{ "action": "READ", "group": "Anonymous", "start": "2020-03-04T15:00:00Z" }] });
    world.apply(&[
        deposit(json!({ "access": staff })),
        group("staff", 1, &["anna", "bob"], &[]),
        ingested(
            "later",
            1,
            json!({ "agreement": false, "access": afternoon }),
        ),
        object("timed", 1, "bitstream", embargo),
    ]);
    world.let_history_begin("2020-03-01 12:00Z");
    world.apply(&[group("staff", 2, &["anna"], &[])]);
    world.sql("UPDATE authz_change SET at = '2020-03-03 09:30Z' WHERE at > '2021-01-01'");

    let changed_at = |question: &str, day: u8| {
        let answer = world.json(&format!("authz {question} --on 2020-03-0{day}"));
        answer["past"]["changedAt"].as_str().map(String::from)
    };
    let explain = |what: &str, user| {
        format!(
            "explain --feature canDownload {what} --eperson {}",
            id(user)
        )
    };
    let left = Some("2020-03-03T09:30:00Z".to_owned());
    assert!(could(&world, "bob", "2020-03-03") && !could(&world, "bob", "2020-03-04"));
    for question in [
        explain(FILE, "bob"),
        explain("--dataset d", "bob"),
        format!("who {FILE}"),
    ] {
        let days = [2, 3, 4].map(|day| changed_at(&question, day));
        assert_eq!(days, [None, left.clone(), None], "{question}");
    }
    assert_eq!(changed_at(&explain(FILE, "anna"), 3), None);
    let timed = explain(&format!("--object {}", id("timed")), "anna");
    assert_eq!(changed_at(&timed, 4).unwrap(), "2020-03-04T15:00:00Z");
    let of_item = "explain --feature canRequestACopy --dataset later";
    assert_eq!(changed_at(of_item, 4).unwrap(), "2020-03-04T15:00:00Z");

    let said = |command: String, day| world.cli(&format!("authz {command} --on {day}")).stderr;
    assert_has(
        &said(explain(FILE, "bob"), "2020-03-03"),
        &["It changed during the day"],
    );
    let what = || format!("what --eperson {}", id("bob"));
    assert_has(&said(what(), "2020-03-03"), &["changed during"]);
    assert_eq!(said(what(), "2020-03-02"), "");
}

#[test]
fn a_change_counts_from_its_commit_however_long_it_waited() {
    let (world, worker) = started();
    let open = json!({ "policies": [{ "action": "READ", "group": "Anonymous" }] });
    world.apply(&[object("f", 1, "bitstream", open)]);
    // The transaction has removed the policy by the time that it waits to store the name.
    // Without the trigger's own setting, the worker would give up after a moment.
    world.sql(
        "CREATE FUNCTION stall() RETURNS trigger LANGUAGE plpgsql SET lock_timeout = 0
             AS 'BEGIN PERFORM pg_advisory_xact_lock(1); RETURN NULL; END';
         CREATE TRIGGER stall BEFORE INSERT ON label EXECUTE FUNCTION stall()",
    );
    let other = Connection::open(&world.postgres_url);
    other.sql("BEGIN; SELECT pg_advisory_xact_lock(1)");
    world.publish(&[object("f", 2, "bitstream", json!({ "name": "f.csv" }))]);
    let is_waiting = "SELECT 1 FROM pg_locks WHERE locktype = 'advisory' AND NOT granted
                      AND database = (SELECT oid FROM pg_database WHERE datname = current_database())";
    wait_until("the worker to wait", || !world.sql(is_waiting).is_empty());
    let waiting = world.instant();
    assert!(worker.may_download("anon", &id("f")));
    other.sql("COMMIT");
    world.settle();
    let explain = format!("authz explain --feature canDownload --object {}", id("f"));
    let answers = [waiting, world.instant()].map(|on| world.json(&format!("{explain} --on {on}")));
    assert_eq!(answers.map(|it| it["granted"].clone()), [true, false]);
}

#[test]
fn the_settings_of_then_count() {
    let (mut world, worker) = started();
    let unknown = step(
        &world,
        &[
            deposit(granted_to("anna")),
            group("admins", 1, &["root"], &[]),
        ],
    );
    drop(worker);
    world.set("authz.administrator_group", id("admins"));
    let _worker = world.worker();
    assert!(!could(&world, "root", &unknown) && could(&world, "root", &world.instant()));
    assert_eq!(
        entries(&world, FILE, "settings")[0]["what"],
        format!(
            "the setting authz.administrator_group changes from null to \"admins ({})\"",
            id("admins")
        )
    );
    let open = step(&world, &[category(2, "OPEN_ACCESS")]);
    assert!(could(&world, "anon", &open));
}

#[test]
fn it_says_where_the_follower_was_stopped() {
    let mut world = World::new();
    let dspace = Dspace::with_items(&world.postgres_url, 2);
    dspace.connect(&mut world);
    let caught_up = || {
        let lasting = "SELECT count(*) FROM dspace_gap WHERE until IS NULL";
        world.sync();
        wait_until("the follower", || world.sql(lasting) == ["0"]);
        let at = world.instant();
        let is_past = format!("SELECT current_at > '{at}' FROM dspace_site");
        wait_until("the follower to go on", || world.sql(&is_past) == ["t"]);
        at
    };
    let file = format!("--object {}", uuid("file 1.1"));
    let ask = |on: &str| {
        let answer = world.json(&format!(
            "authz explain --feature canDownload {file} --on {on}"
        ));
        (
            answer["granted"] == true,
            answer["past"]["notes"]
                .to_string()
                .contains("stopped or behind"),
        )
    };
    let worker = world.worker();
    let following = caught_up();
    drop(worker);
    dspace.sql("DELETE FROM resourcepolicy WHERE dspace_object = id('file 1.1')");
    let stopped = world.instant();
    wait_until("the lock to go", || ask(&stopped) == (true, true));

    let _worker = world.worker();
    let again = caught_up();
    assert_eq!(
        [following, stopped, again].map(|on| ask(&on)),
        [(true, false), (true, true), (false, false)]
    );
    let gaps = entries(&world, &file, "gap");
    assert_has(gaps[0]["what"].as_str().unwrap(), &["first sync"]);
    assert!(gaps.len() == 2 && gaps[1]["until"].is_string(), "{gaps:?}");
}
