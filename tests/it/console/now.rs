//! What the console says while things are down, silent or behind.

use serde_json::json;

use super::{call, open_now, page, signed_in, slip, whole_now};
use crate::support::dspace::Dspace;
use crate::support::events::{changed, ingested};
use crate::support::proxy::Proxy;
use crate::support::{Service, World, assert_has, assert_lacks, wait_for, wait_until};

#[test]
fn each_part_is_shown_if_its_own_source_answers() {
    let (postgres, mut rabbitmq, mut s3) = (
        Service::started("postgres"),
        Service::started("rabbitmq"),
        Service::started("s3"),
    );
    let (mut world, proxy) = (
        World::on(Some(&postgres), Some(&rabbitmq)),
        Proxy::to(postgres.port),
    );
    world.store_in(&s3);
    let _worker = world.worker();
    world.apply(&[ingested("d", 1, json!({}))]);
    world.apply(&[slip("d", 2)]);
    let through_proxy = world
        .postgres_url
        .replace(&postgres.port.to_string(), &proxy.port.to_string());
    world.set("postgres.url", through_proxy);
    let api = world.worker_for("api");
    let browser = signed_in(&api, "/console");
    browser.shows_all(&["1\nheld closed", "0\nqueued", "postgres up"]);

    // The page is not touched from here on, and shows each fault by itself.
    s3.kill();
    browser.shows_all(&[
        "render paused",
        "The storage does not answer, since 20",
        "As of 20",
    ]);
    s3.start();
    proxy.silence();
    browser.shows_all(&[
        "Postgres does not answer, since",
        "unknown\nheld closed",
        "Backlog\nJob",
    ]);
    browser.open(&format!("{}/console?still=yes", api.ops));
    browser.inspect("now-frozen");

    proxy.heal();
    rabbitmq.kill();
    open_now(
        &browser,
        &api,
        &[
            "The broker does not answer",
            "1\nheld closed",
            "unknown\nqueued",
            "dataset Title 1",
        ],
    );
    browser.inspect("now-no-broker");
}

#[test]
fn answers_are_marked_stale_while_nobody_follows_dspace() {
    let mut world = World::new();
    let dspace = Dspace::with_items(&world.postgres_url, 1);
    dspace.connect(&mut world);
    let (worker, mut follower) = (world.worker_for("record,authz"), world.worker_for("dspace"));
    let explain = "/explain?object=123456789/1&path=core-1.csv";
    let stale = || call(&worker, explain, None).json()["stale"].take();
    let is_current = || call(&worker, explain, None).status == 200 && stale().is_null();
    wait_until("the first sync", is_current);
    assert_lacks(&whole_now(&worker, ""), &["stale"]);

    dspace.sql("ALTER TABLE bundle RENAME TO parcel");
    wait_until("the stop", || {
        stale()["because"]
            .as_str()
            .is_some_and(|why| why.contains("has stopped"))
    });
    dspace.sql("ALTER TABLE parcel RENAME TO bundle");
    wait_until("the recovery", is_current);

    follower.kill();
    wait_until("the loss", || {
        stale()["because"] == "no worker is following DSpace"
    });
    assert!(stale()["since"].is_string());
    assert_has(
        &whole_now(&worker, ""),
        &["These permissions are stale since"],
    );
    for path in [
        "/dspace",
        "/item?object=123456789/1",
        "/permissions?ask=explain&object=123456789/1&path=core-1.csv",
    ] {
        assert_has(&page(&worker, path), &["These permissions are stale since"]);
    }
    for said in [
        world.cli("status").succeeds(),
        world.cli("authz who --object 123456789/1").stderr,
    ] {
        assert_has(&said, &["the permissions are stale since"]);
    }
}

#[test]
fn a_dataset_says_that_a_version_is_due_and_why_it_waits() {
    let world = World::new();
    let mut renderer = world.worker();
    world.apply(&[ingested("d", 1, json!({}))]);
    renderer.stop();
    let worker = world.worker_for("record");
    world.publish(&[
        changed("d", 2, json!({ "access": { "category": "NO_ACCESS" } })),
        ingested("e", 1, json!({})),
    ]);
    wait_until("the changes", || worker.jobs("record", "done") == 2);
    let why = "a new version may be due, but no worker with the role render is running";
    wait_until(why, || page(&worker, "/dataset?id=d").contains(why));
    assert_has(&whole_now(&worker, ""), &["no worker takes render"]);

    // Without its command and its mark, nothing would ever render the second one.
    world.amqp().take("job.render");
    world.sql("DELETE FROM agreement_due WHERE dataset = 'e'");
    let _renderer = world.worker_for("render");
    let browser = signed_in(&worker, "/console/dataset?id=e");
    browser.choose("Regenerate it");
    wait_until("the versions", || {
        world.sql("SELECT count(*) FROM agreement") == ["3"]
    });
    world.settle();
    assert_lacks(&page(&worker, "/dataset?id=d"), &["may be due"]);
}

#[test]
fn long_lists_have_further_pages() {
    let world = World::new();
    let worker = world.worker_for("record,forms");
    let waiting = (0..25).map(|n| changed(&format!("w{n:02}"), 1, json!({ "doi": "10.5072/w" })));
    world.publish(&Vec::from_iter(waiting));
    wait_until("the records", || worker.jobs("record", "done") == 25);
    let second = whole_now(&worker, "?waitingPage=2");
    assert_has(
        &second,
        &["Records that wait for keys (25)", "?id=w24", "Page 2 of 2"],
    );
    // The worker's last report may still list any of them as running, but without a link.
    assert_lacks(&second, &["?id=w19"]);

    let unknown_form =
        (0..101).map(|n| ingested(&format!("f{n:03}"), 1, json!({ "form": "none" })));
    world.publish(&Vec::from_iter(unknown_form));
    let second = wait_for("the findings", || {
        Some(page(&worker, "/findings?page=2")).filter(|it| it.contains("101 datasets"))
    });
    assert_eq!(
        (second.contains("f100"), second.contains("f099")),
        (true, false)
    );
}
