//! Messages that fail, each of them alone.

use lapin::BasicProperties;
use serde_json::{Value, json};

use crate::support::events::{by_reference, changed, group, id, ingested, object, record, titled};
use crate::support::{
    Worker, World, assert_has, assert_lacks, column, project_file, python, run, wait_until,
};

fn reason_about<'a>(letters: &'a [Value], subject: &str) -> &'a str {
    letters
        .iter()
        .find(|letter| letter["subject"] == subject)
        .unwrap_or_else(|| panic!("no letter about {subject}"))["reason"]
        .as_str()
        .unwrap()
}

#[test]
fn bad_input_is_a_dead_letter_at_once_and_the_worker_goes_on() {
    let mut world = World::new();
    world
        .set("limits.files", 3)
        .set("limits.message_bytes", 5000);
    let worker = world.worker();
    let deep = (0..70).fold(json!(1), |inner, _| json!([inner]));
    let cases = [
        (
            json!({ "depositor": "dora@example.org" }),
            "data.depositor: wrong type",
        ),
        (
            json!({ "access": { "category": "OPEN_ACCESS", "availabel": "2035-01-01" } }),
            "did you mean `available`",
        ),
        (
            json!({ "access": {} }),
            "data.access.category: this key is required",
        ),
        (
            json!({ "access": { "category": "OPEN_ACESS" } }),
            "did you mean `OPEN_ACCESS`",
        ),
        (
            json!({ "submitted": "2026-02-30" }),
            "data.submitted: `2026-02-30` is not a day",
        ),
        (
            json!({ "metadata": null }),
            "data.metadata: this key is required",
        ),
        (json!({ "doi": "a\0b" }), "data.doi: the text holds a NUL"),
        (
            json!({ "files": vec![json!({ "path": "a" }); 4] }),
            "limits.files",
        ),
        (json!({ "extra": "x".repeat(5000) }), "limits.message_bytes"),
        (
            json!({ "files": (["a", "b"].map(|path| json!({ "path": path, "uuid": id("one") }))) }),
            "data.files[1].uuid: `a` has the same",
        ),
        (json!({ "extra": deep }), "nested deeper than 64"),
        (
            json!({ "emd": "<not-emd/>" }),
            "data.emd: the root is <not-emd>",
        ),
        (json!({ "fetch": "easy" }), "set easy.url"),
    ];
    let events: Vec<_> = cases
        .iter()
        .enumerate()
        .map(|(n, (changes, _))| ingested(&n.to_string(), 1, changes.clone()))
        .collect();
    world.publish(&events);
    world.amqp().publish_raw([
        (
            "dataset.ingested",
            b"{\"id\":".to_vec(),
            BasicProperties::default(),
        ),
        (
            "dataset.deleted",
            ingested("mismatch", 1, json!({})).to_string().into(),
            BasicProperties::default(),
        ),
    ]);
    world.apply(&[titled("good", "Good")]);

    let letters = world.dead_letters();
    for (n, (_, message)) in cases.iter().enumerate() {
        assert_has(reason_about(&letters, &n.to_string()), &[message]);
    }
    assert_has(
        reason_about(&letters, "mismatch"),
        &["the routing key is `dataset.deleted`"],
    );
    assert_eq!(
        column(&letters.into(), "attempts"),
        json!(vec![1; cases.len() + 2])
    );
    assert_eq!(world.sql("SELECT id FROM dataset"), ["good"]);
    assert_has(&world.agreement_text("good"), &["Good"]);
    assert_lacks(
        &(worker.log() + &worker.metrics()),
        &["Dora", "dora@", World::SECRET, World::OPS_TOKEN],
    );
}

#[test]
fn one_bad_event_in_a_batch_fails_alone() {
    let world = World::new();
    world.cli("migrate").succeeds();
    world.cli("status").succeeds();
    // One is refused by Postgres itself, which fails the whole batch's transaction.
    world.sql(&format!(
        "ALTER TABLE authz_member ADD CHECK (member_of <> '{}')",
        id("g7")
    ));
    let mut events: Vec<_> = (0..300)
        .map(|n| group(&format!("g{n}"), 1, &["u"], &[]))
        .collect();
    events.insert(150, group("g149", 1, &["someone else"], &[]));
    events.insert(
        200,
        object(
            "o",
            1,
            "item",
            json!({ "policies": [{ "action": "READ" }] }),
        ),
    );
    world.publish(&events);
    let _worker = world.worker_for("authz,dead-letters");
    world.settle();
    let mut classes: Vec<_> = world
        .dead_letters()
        .iter()
        .map(|letter| letter["class"].to_string())
        .collect();
    classes.sort();
    assert_eq!(classes.concat(), r#""conflict""database""invalid""#);
    assert_eq!(world.sql("SELECT count(*) FROM authz_member"), ["299"]);
}

#[test]
fn a_failing_render_is_retried_and_is_never_stored() {
    let mut world = World::new();
    world
        .sabotage()
        .set("renderer.timeout", "8s")
        .set("worker.retry_delays", "100ms,100ms");
    let worker = world.worker();
    world.apply(
        &["crash", "hang", "empty", "none"].map(|kind| titled(kind, &format!("sabotage:{kind}"))),
    );

    let letters = world.dead_letters();
    for (dataset, reason, attempts) in [
        ("crash", "the renderer died", 3),
        (
            "hang",
            "dataset `hang`: renderer: the render took longer than renderer.timeout",
            2,
        ),
        ("empty", "no whole PDF", 1),
    ] {
        assert_has(reason_about(&letters, dataset), &[reason]);
        assert!(letters.iter().any(|letter| letter["subject"] == dataset
            && letter["attempts"] == attempts
            && letter["class"] == "render"));
    }
    assert_eq!(world.sql("SELECT dataset FROM agreement"), ["none"]);
    assert_eq!(
        std::fs::read_dir(world.path("rightsd-data/agreements"))
            .unwrap()
            .count(),
        1
    );
    assert_eq!(worker.jobs("render", "retry"), 3);
    assert_has(
        &world
            .cli("agreements regenerate empty none --wait")
            .fails(1),
        &["1 dataset failed"],
    );

    world.end_sabotage();
    world.cli("dead replay --class render --yes").succeeds();
    world.settle();
    assert_eq!(
        (
            world.sql("SELECT count(*) FROM agreement"),
            world.dead_letters().len()
        ),
        (vec!["4".into()], 0)
    );
}

#[test]
fn jobs_give_their_connections_back_however_they_end() {
    let mut world = World::new();
    world.sabotage().set("postgres.pool_size", 2);
    let worker = world.worker();
    let endings = |n| {
        let conflicting = ingested("same", 1, json!({ "doi": format!("10.5072/{n}") }));
        [
            ingested("changing", n, json!({})),
            conflicting,
            titled(&format!("failing {n}"), "sabotage:empty"),
        ]
    };
    world.apply(&(1..=5).flat_map(endings).collect::<Vec<_>>());
    assert_has(&world.agreement_text("changing"), &["Title 5"]);
    let letters = "SELECT job || ' ' || count(*) FROM dead_letter GROUP BY job ORDER BY job";
    assert_eq!(world.sql(letters), ["record 4", "render 5"]);

    let unfinished = "SELECT pid FROM pg_stat_activity WHERE datname = current_database() AND \
                      state LIKE 'idle in%'";
    wait_until("every connection to be idle", || {
        let metrics = worker.metrics();
        let busy: Vec<_> = metrics
            .lines()
            .filter(|line| line.contains(r#"state="busy""#))
            .collect();
        !busy.is_empty()
            && busy.iter().all(|line| line.ends_with(" 0"))
            && world.sql(unfinished).is_empty()
    });
}

#[test]
fn a_retry_waits_in_the_broker_and_holds_no_consumer() {
    let mut world = World::new();
    world.sabotage().set("worker.retry_delays", "1h");
    let _worker = world.worker();
    world.publish(
        &(0..4)
            .map(|n| titled(&n.to_string(), "sabotage:crash"))
            .collect::<Vec<_>>(),
    );
    wait_until("all four to wait", || world.json("status")["delayed"] == 4);
    world.publish([&titled("good", "Good")]);
    wait_until("the next one to pass them", || {
        world.agreements("good") != json!([])
    });
    assert_has(
        &world.cli("status --wait --timeout 2s").fails(1),
        &["there is still work"],
    );
}

#[test]
fn a_job_that_passes_its_deadline_fails_alone() {
    let mut world = World::new();
    world
        .set("worker.job_timeout", "3s")
        .set("renderer.timeout", "1s")
        .set("worker.retry_delays", "100ms");
    let _worker = world.worker_for("authz,dead-letters");
    world.sql(&format!(
        "CREATE FUNCTION stall() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN PERFORM pg_sleep(4); \
         RETURN NEW; END';
         CREATE TRIGGER stall BEFORE INSERT ON authz_member FOR EACH ROW WHEN (NEW.member_of = \
         '{}') EXECUTE FUNCTION stall()",
        id("slow")
    ));
    world.apply(&[
        group("slow", 1, &["u"], &[]),
        group("quick", 1, &["u"], &[]),
    ]);
    assert_eq!(
        column(&world.dead_letters().into(), "class"),
        json!(["timeout"])
    );
    assert_eq!(
        world.sql("SELECT member_of FROM authz_member"),
        [id("quick")]
    );
}

#[test]
fn a_message_that_kills_the_process_is_set_aside_and_its_neighbours_are_not() {
    let mut world = World::new();
    world.sabotage();
    let mut worker = world.worker();
    world.publish([
        &titled("killer", "sabotage:kill-worker"),
        &titled("a", "A"),
        &titled("b", "B"),
        &titled("c", "C"),
    ]);
    let mut deaths = 0;
    let mut settling = world.command("status --wait --timeout 4m");
    let mut settling = settling
        .stdout(std::process::Stdio::null())
        .spawn()
        .unwrap();
    while settling.try_wait().unwrap().is_none() {
        if !worker.is_running() {
            deaths += 1;
            worker = Worker::start(&world, "");
        }
        std::thread::sleep(std::time::Duration::from_millis(50));
    }
    assert!(settling.wait().unwrap().success());
    // A redelivered event asks for the render again, and each such request gets its own tries.
    assert!((4..=16).contains(&deaths), "{deaths}");
    let letters = world.dead_letters().into();
    assert_eq!(
        (column(&letters, "subject"), column(&letters, "class")),
        (json!(["killer"]), json!(["crash"]))
    );
    assert_eq!(
        world.sql("SELECT dataset FROM agreement ORDER BY 1"),
        ["a", "b", "c"]
    );
}

#[test]
fn what_reaches_no_job_or_expires_in_its_queue_is_kept() {
    let world = World::new();
    let _collector = world.worker_for("dead-letters");
    let good = ingested("unrouted", 1, json!({})).to_string();
    let expiring = BasicProperties::default()
        .with_expiration("1".into())
        .with_user_id("guest".into());
    world.amqp().publish_raw([
        ("dataset.injested", good.into(), BasicProperties::default()),
        (
            "dataset.ingested",
            ingested("expired", 1, json!({})).to_string().into(),
            expiring,
        ),
    ]);
    wait_until("both to be collected", || world.dead_letters().len() == 2);
    assert_has(
        reason_about(&world.dead_letters(), "unrouted"),
        &["no job takes the routing key `dataset.injested`"],
    );
    assert_has(
        reason_about(&world.dead_letters(), "expired"),
        &["(expired)"],
    );

    world.cli("dead replay --all --yes").succeeds();
    let _worker = world.worker();
    world.settle();
    assert_eq!(
        world.sql("SELECT dataset FROM agreement ORDER BY 1"),
        ["expired", "unrouted"]
    );
}

#[test]
fn properties_that_are_not_text_stop_nothing() {
    let world = World::new();
    let _worker = world.worker();
    let exchange = format!("{}.events", world.name);
    for (key, event) in [
        ("dataset.ingested", ingested("good", 1, json!({}))),
        (
            "dataset.ingested",
            ingested("bad", 1, json!({ "access": {} })),
        ),
        ("dataset.%FF", ingested("unrouted", 1, json!({}))),
    ] {
        let mut python = python();
        python.arg(project_file("tests/fixtures/odd-properties.py"));
        run(python.args([&world.amqp_url, &exchange, key, &event.to_string()])).succeeds();
    }
    world.settle();
    let letters = world.dead_letters();
    assert_has(
        reason_about(&letters, "unrouted"),
        &["routing key `dataset.?`"],
    );
    assert_eq!(letters.len(), 2);
    for letter in letters {
        let shown = world.cli(&format!("dead show {}", letter["id"])).succeeds();
        assert_has(&shown, &["tëxt", "id??", "app?", "nul?", "raw?"]);
    }
    world.cli("dead replay --class unroutable --yes").succeeds();
    world.settle();
    assert_eq!(
        world.sql("SELECT dataset FROM agreement ORDER BY 1"),
        ["good", "unrouted"]
    );
}

#[test]
fn a_dataref_is_read_from_the_inbox_and_nowhere_else() {
    let mut world = World::new();
    world
        .set("limits.dataref_bytes", 3000)
        .set("limits.message_bytes", 1000);
    let _worker = world.worker();
    let payload = record("stored", 1, json!({})).to_string();
    let url = |name: &str| format!("file://{}", world.path(name).display());
    world.write("rightsd-data/inbox/good.json", &payload);
    world.write("rightsd-data/inbox/large.json", " ".repeat(3001));
    std::os::unix::fs::symlink(
        world.write("outside.json", &payload),
        world.path("rightsd-data/inbox/link.json"),
    )
    .unwrap();
    let refused = [
        (url("outside.json"), "must point below"),
        (
            url("rightsd-data/inbox/../../outside.json"),
            "must point below",
        ),
        (url("rightsd-data/inbox/link.json"), "must point below"),
        (url("rightsd-data/inbox/absent.json"), "is not there"),
        (url("rightsd-data/inbox/large.json"), "limits.dataref_bytes"),
    ];
    let good = url("rightsd-data/inbox/good.json");
    world.publish(
        &refused
            .each_ref()
            .map(|(url, _)| by_reference("dataset.ingested", url, &payload)),
    );
    world.apply(&[
        by_reference("dataset.ingested", &good, "other bytes"),
        by_reference("dataset.ingested", &good, &payload),
    ]);
    let letters = world.dead_letters();
    refused
        .iter()
        .for_each(|(url, message)| assert_has(reason_about(&letters, url), &[message]));
    assert_has(reason_about(&letters, &good), &["datasha256"]);
    assert!(world.path("rightsd-data/inbox/good.json").exists());

    // The same content inline is a repeat, and `publish` itself moves what is too large.
    world.write(
        "large.json",
        changed(
            "stored",
            2,
            json!({ "metadata": { "dc.title": "word ".repeat(300) } }),
        )
        .to_string(),
    );
    world.cli("publish large.json").succeeds();
    world.apply(&[ingested("stored", 1, json!({}))]);
    assert_eq!(
        (
            column(&world.agreements("stored"), "datasetVersion"),
            world.dead_letters().len()
        ),
        (json!([1, 2]), 6)
    );
}
