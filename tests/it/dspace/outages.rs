//! Services that go away, a standby, and two workers with the role.

use serde_json::json;

use super::{assert_answers_as_dspace, site};
use crate::support::dspace::{Dspace, uuid};
use crate::support::events::event;
use crate::support::proxy::Proxy;
use crate::support::{Connection, Service, World, assert_has, wait_until};

fn close(dspace: &Dspace, file: &str) {
    dspace.sql(&format!(
        "DELETE FROM resourcepolicy WHERE dspace_object = id('{file}')"
    ));
}

#[test]
fn it_follows_a_standby_through_an_outage_of_each_service() {
    let [postgres, rabbitmq, primary] = ["postgres", "rabbitmq", "postgres"].map(Service::started);
    let mut world = World::on(Some(&postgres), Some(&rabbitmq));
    let dspace = Dspace::with_items(&primary.postgres_url(), 4);
    dspace.connect(&mut world);
    let standby = primary.standby();
    world.set(
        "dspace.database_url",
        dspace.reader_url().replace(
            &format!(":{}/", primary.port),
            &format!(":{}/", standby.port),
        ),
    );
    let worker = world.worker();
    world.sync();

    for (n, service) in [standby, rabbitmq, postgres].iter_mut().enumerate() {
        let file = format!("file {}.1", n + 1);
        assert!(worker.opens("anon", &file));
        service.kill();
        close(&dspace, &file);
        assert_has(
            &world.cli("dspace sync --once").fails(1),
            &[["DSpace's database", "broker", "postgres"][n]],
        );
        service.start();
        worker.wait_until_ready();
        wait_until("the revocation", || !worker.opens("anon", &file));
    }
}

#[test]
fn one_worker_leads_and_another_takes_over() {
    let (world, dspace) = site(3);
    let mut first = world.worker();
    wait_until("the first to lead", || {
        first.metric("rightsd_dspace_events_total") > 0.0
    });
    let second = world.worker();
    world.sync();
    assert_eq!(second.metric("rightsd_dspace_events_total"), 0.0);
    assert!(second.metric("rightsd_dspace_sweep_age_seconds") > 0.0);
    first.kill();
    close(&dspace, "file 1.1");
    wait_until("the revocation", || !second.opens("anon", "file 1.1"));
    assert_eq!(second.metric("rightsd_dspace_events_total"), 1.0);
}

#[test]
fn what_the_broker_lost_or_a_restore_forgot_is_put_right() {
    let (mut world, dspace) = site(3);
    world.cli("dspace sync --once").succeeds();
    world.back_up();
    assert_ne!(world.amqp().depth("job.bulk.authz"), 0);
    world.amqp().delete_queue("job.bulk.authz");
    let worker = world.worker_for("authz");
    world.sync();
    assert_answers_as_dspace(&worker, &dspace);
    drop(worker);

    // These two events are still queued when the store forgets them, and DSpace takes them back.
    dspace.sql(
        "INSERT INTO bitstream VALUES (id('new'), false);
         INSERT INTO resourcepolicy VALUES (id('new'), 0, id('Anonymous'));
         INSERT INTO epersongroup2eperson VALUES (id('Administrator'), id('person 5'))",
    );
    world.set_clock("2040-01-01 00:00:00");
    world.cli("dspace sync --once").succeeds();
    world.set_clock("2030-01-01 00:00:00");
    world.restore();
    dspace.sql(
        "DELETE FROM bitstream WHERE uuid = id('new'); DELETE FROM epersongroup2eperson WHERE \
         eperson_id = id('person 5'); DELETE FROM resourcepolicy WHERE dspace_object = id('logo')",
    );
    let worker = world.worker_for("authz");
    world.settle();
    assert!(worker.opens("anon", "new"));
    world.sync();
    assert!(!worker.opens("anon", "new") && !worker.opens("person 5", "logo"));
    assert_answers_as_dspace(&worker, &dspace);
}

#[test]
fn a_revocation_that_is_found_just_before_a_locked_index_is_not_forgotten() {
    // On a server of its own, nothing else commits and starts a look.
    let (mut world, postgres) = (World::new(), Service::started("postgres"));
    let dspace = Dspace::with_items(&postgres.postgres_url(), 2);
    dspace.connect(&mut world);
    world.set("dspace.sweep_every", "1h");
    close(&dspace, "file 1.1");
    let worker = world.worker_for("authz,dspace");
    world.sync();
    assert!(worker.opens("person 1", "file 1.1"));

    let reindexing = Connection::open(&dspace.url);
    reindexing.sql("BEGIN; REINDEX TABLE resourcepolicy");
    dspace.sql("DELETE FROM epersongroup2eperson");
    wait_until("a look to run into the lock", || {
        dspace.sql("SELECT count(*) FROM pg_locks WHERE NOT granted") != ["0"]
    });
    wait_until("it to give up", || {
        dspace.sql("SELECT count(*) FROM pg_locks WHERE NOT granted") == ["0"]
    });
    reindexing.sql("COMMIT");
    wait_until("the revocation", || !worker.opens("person 1", "file 1.1"));
}

#[test]
fn a_silent_s3_keeps_back_a_large_record_and_no_revocation() {
    let ((mut world, dspace), s3) = (site(3), Service::started("s3"));
    let proxy = Proxy::to(s3.port);
    world.store_in(&s3);
    world
        .set(
            "storage.endpoint",
            format!("http://127.0.0.1:{}", proxy.port),
        )
        .set("limits.message_bytes", 20_000)
        .set("dspace.load", 1)
        .set("dspace.agreements_from", "2000-01-01");
    let worker = world.worker();
    world.sync();

    proxy.silence();
    dspace.sql(
        "UPDATE metadatavalue SET text_value = repeat('Long ', 5000)
                WHERE dspace_object_id = id('item 2') AND metadata_field_id = field('dc.title')",
    );
    wait_until("the record to wait", || {
        world.json("dspace status")["stopped"]["reason"] == "own-service"
    });
    close(&dspace, "file 1.1");
    wait_until("the revocation", || !worker.opens("anon", "file 1.1"));

    proxy.heal();
    wait_until("the record", || {
        world.json("dspace status")["stopped"].is_null()
    });
    world.sync();
    assert_has(&world.agreement_text(&uuid("item 2")), &["Long Long"]);
}

#[test]
fn a_frozen_follower_gives_up_the_lead() {
    let (mut world, dspace) = site(2);
    world.set("postgres.frozen_after", "3s");
    let (worker, first) = (world.worker_for("authz"), world.worker_for("dspace"));
    wait_until("the first sync", || worker.opens("anon", "file 1.1"));
    first.signal("-STOP");
    let _second = world.worker_for("dspace");
    close(&dspace, "file 1.1");
    wait_until("the revocation", || !worker.opens("anon", "file 1.1"));
}

#[test]
fn a_server_that_refuses_a_query_as_aurora_does_is_followed_and_check_tries_them() {
    let (world, dspace) = site(2);
    dspace.sql(
        "CREATE OR REPLACE FUNCTION pg_catalog.pg_last_xact_replay_timestamp() RETURNS timestamptz
         LANGUAGE plpgsql AS $$ BEGIN RAISE feature_not_supported; END $$",
    );
    world.cli("dspace check").succeeds();
    let worker = world.worker();
    world.sync();
    close(&dspace, "file 1.1");
    wait_until("the revocation", || !worker.opens("anon", "file 1.1"));

    dspace.sql("REVOKE EXECUTE ON FUNCTION txid_current_snapshot() FROM public");
    assert_has(
        &world.cli("dspace check").fails(1),
        &["txid_current_snapshot"],
    );
}

#[test]
fn reopening_a_letter_spares_the_administrators_that_were_found() {
    let (mut world, dspace) = site(2);
    close(&dspace, "file 1.1");
    let worker = world.worker();
    world.sync();
    let group = world.json("dspace status")["administratorGroup"].clone();
    world.apply(&[event(
        "group.changed",
        json!({ "id": group, "version": 1_u64 << 42, "member": [] }),
    )]);
    world
        .cli("dead discard --all --yes --reason slip")
        .succeeds();
    world
        .set("dspace.database_url", "")
        .cli("dead reopen --all --yes")
        .succeeds();
    assert_eq!(world.sql("SELECT count(*) FROM authz_hold"), ["1"]);
    assert!(worker.opens("person 1", "file 1.1") && !worker.opens("anon", "file 1.1"));
}
