//! `rightsd authz history`

use serde_json::{Value, json};

use super::{FILE, category, could, deposit, entries, started, step};
use crate::support::events::{changed, file_of, group, id, object, with};
use crate::support::{Connection, World, assert_has, assert_lacks, wait_until};

fn text(entries: &[Value], field: &str) -> Vec<String> {
    let of = |entry: &Value| entry[field].as_str().unwrap_or("-").to_owned();
    entries.iter().map(of).collect()
}

fn named(event: Value, id: &str) -> Value {
    with(event, json!({ "id": id, "time": "2026-03-02T09:30:00Z" }))
}

#[test]
fn a_file_is_public_from_the_end_of_its_embargo_until_a_hold_and_after_its_discard() {
    let (world, worker) = started();
    let soon = jiff::Timestamp::now() + jiff::SignedDuration::from_secs(3600);
    let embargo = json!({ "category": "OPEN_ACCESS", "available": format!("{soon:.0}") });
    world.apply(&[named(deposit(json!({ "access": embargo })), "deposit")]);
    assert!(entries(&world, FILE, "public").is_empty());
    world.let_history_begin("2020-03-01 12:00Z");
    // As if the deposit had had this embargo, which has ended since.
    world.sql(
        "ALTER TABLE authz_reader DISABLE TRIGGER USER;
         UPDATE authz_reader SET first_day = '2021-01-01', start = NULL WHERE start IS NOT NULL;
         ALTER TABLE authz_reader ENABLE TRIGGER USER;
         UPDATE dataset_key SET value = value || '{\"available\": \"2021-01-01\"}' WHERE key = 'access'",
    );
    world.apply(&[named(category(2, "NO_ACESS"), "=slip")]);
    let discard = "dead discard --all --reason meant --yes --actor Ada";
    world.cli(discard).succeeds();
    world.apply(&[named(category(3, "NO_ACCESS"), "closing")]);
    assert!(!worker.may_download("anon", &file_of("d", "data.csv")));

    let (public, closed) = (
        entries(&world, FILE, "public"),
        entries(&world, FILE, "closed"),
    );
    assert_eq!(public[0]["at"], "2021-01-01T00:00:00Z");
    assert_eq!(
        text(&public, "action"),
        ["an embargo ended", "the dead letter was discarded"]
    );
    assert_eq!(text(&public, "operator"), ["-", "Ada"]);
    assert_eq!(text(&public, "until"), text(&closed, "at"));
    assert_eq!(text(&closed, "event"), ["=slip", "closing"]);
    assert_eq!(closed[1]["eventTime"], "2026-03-02T09:30:00Z");
    // Each time is exact: the answer turns at that very instant.
    for (turns, answer) in [(&public, true), (&closed, false)] {
        for at in text(turns, "at") {
            let before =
                at.parse::<jiff::Timestamp>().unwrap() - jiff::SignedDuration::from_micros(1);
            assert_eq!(could(&world, "anon", &at), answer);
            assert_eq!(could(&world, "anon", &before.to_string()), !answer);
        }
    }

    assert_has(
        &world.cli(&format!("authz history {FILE}")).succeeds(),
        &[
            "data.csv, since the history began at 2020-03-01T12:00:00Z",
            "everyone has READ on data.csv (",
            "from 2021-01-01, by the record",
            "the dataset d is on hold for the refused event `=slip`",
            "the dataset d is no longer on hold",
            "the event closing of 2026-03-02T09:30:00Z",
            "discarded, by Ada",
        ],
    );
    let sheet = world.cli(&format!("authz history {FILE} --csv")).succeeds();
    let mut sheet = csv::Reader::from_reader(sheet.as_bytes());
    let rows = Vec::from_iter(sheet.records().map(Result::unwrap));
    let all = world.json(&format!("authz history {FILE}"));
    assert_eq!(rows.len(), all.as_array().unwrap().len());
    assert!(rows.iter().any(|row| &row[4] == "'=slip"));
    assert_eq!(worker.look_up("/history?dataset=d&path=data.csv").ok(), all);
}

#[test]
fn each_event_of_a_batch_is_behind_its_own_change() {
    let world = World::new();
    world.worker_for("authz").stop();
    let staff = json!({ "policies": [{ "action": "READ", "group": id("staff") }] });
    let file = |n| {
        named(
            object(&format!("f{n}"), 1, "bitstream", staff.clone()),
            &format!("e{n}"),
        )
    };
    world.publish(&Vec::from_iter((0..20).map(file)));
    // While the first batches wait for this lock, the other events gather into one.
    let blocker = Connection::open(&world.postgres_url);
    blocker.sql("BEGIN; LOCK authz_grant IN EXCLUSIVE MODE");
    let _worker = world.worker();
    wait_until("the worker to have every event", || {
        world.amqp().depth("job.authz") == 0
    });
    blocker.sql("ROLLBACK");
    world.settle();
    let batches =
        "SELECT at FROM authz_change WHERE (SELECT count(*) FROM json_each(causes::json)) > 1";
    assert!(!world.sql(batches).is_empty());

    world.apply(&[named(group("staff", 1, &["anna"], &[]), "g1")]);
    world.apply(&[named(group("staff", 2, &["bob"], &[]), "g2")]);
    let mut everyone = named(group("staff", 3, &["bob"], &[]), "g3");
    everyone["data"]["subgroups"] = json!(["Anonymous"]);
    world.apply(&[everyone]);

    let of_file = format!("--object {}", id("f7"));
    assert_eq!(
        text(&entries(&world, &of_file, "change"), "event"),
        ["e7", "e7"]
    );
    assert_eq!(text(&entries(&world, &of_file, "public"), "event"), ["g3"]);
    let of_anna = entries(&world, &format!("--eperson {}", id("anna")), "change");
    assert_eq!(text(&of_anna, "event"), ["g1", "g2"]);
    assert_has(
        &text(&of_anna, "what")[1],
        &["is no longer in staff (group:"],
    );
    let of_staff = entries(&world, "--group staff", "change");
    assert_eq!(text(&of_staff[20..], "event"), ["g1", "g2", "g2", "g3"]);
    assert_has(&text(&of_staff, "what")[23], &["everyone is in staff"]);
}

#[test]
fn a_dropped_file_keeps_its_name_until_the_dataset_is_erased() {
    let (world, _worker) = started();
    let own = |path| json!({ "path": path, "uuid": id("own") });
    let files =
        json!({ "files": [{ "path": "data.csv" }, { "path": "Dora.txt" }, own("Dora.pdf")] });
    let open = step(&world, &[deposit(files)]);
    let count = || entries(&world, "--dataset d", "change").len();
    let before = count();
    let renamed =
        json!({ "files": [{ "path": "data.csv" }, { "path": "Dora.txt" }, own("Dora 2.pdf")] });
    world.apply(&[changed("d", 2, renamed)]);
    assert_eq!(count(), before, "a new name is no change of access");
    world.apply(&[changed(
        "d",
        3,
        json!({ "files": [{ "path": "data.csv" }] }),
    )]);

    let history = |rest: &str| {
        world
            .cli(&format!("authz history --dataset d {rest}"))
            .succeeds()
    };
    assert_has(
        &history(""),
        &["Dora.txt", "Dora 2.pdf", "is no longer a part"],
    );
    for path in ["Dora.txt", "Dora.pdf"] {
        let file = format!("--dataset d --path {path}");
        assert_eq!(entries(&world, &file, "closed").len(), 1);
        let explain = format!("authz explain --feature canDownload {file} --on {open}");
        assert_eq!(world.json(&explain)["granted"], true);
    }

    world
        .cli("datasets erase d --reason asked --actor Ada --yes")
        .succeeds();
    let erased = history("");
    assert_has(&erased, &["the dataset was erased, by Ada"]);
    assert_lacks(&erased, &["Dora", "data.csv", "Title", &id("depositor")]);
    assert!(could(&world, "anon", &open));
    world.back_up();
    let dump = std::fs::read_to_string(world.path("backup.sql")).unwrap();
    assert_lacks(&dump, &["Dora"]);
}

#[test]
fn an_audit_finding_says_since_when_its_file_is_public() {
    let (world, _worker) = started();
    let metadata = json!({ "dc.title": "T", "dcterms.accessRights": "restricted" });
    world.apply(&[deposit(json!({ "metadata": metadata }))]);
    world.apply(&[category(2, "NO_ACCESS")]);
    world.apply(&[category(3, "OPEN_ACCESS")]);
    let since = entries(&world, FILE, "public")[1]["at"].take();
    wait_until("the finding", || {
        world.json("audit list")[0]["publicSince"] == since
    });
    assert_has(&world.cli("audit list").succeeds(), &["public since"]);
}
