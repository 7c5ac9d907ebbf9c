//! What stops the follower, and what goes on meanwhile.

use super::{assert_answers_as_dspace, site};
use crate::support::dspace::{Dspace, uuid};
use crate::support::{Connection, Worker, assert_has, wait_until};

fn wait_until_stopped(worker: &Worker, reason: &str, is_stopped: bool) {
    let series = format!("rightsd_dspace_stopped{{reason=\"{reason}\"}}");
    wait_until(&series, || worker.metric(&series) == f64::from(is_stopped));
}

#[test]
fn a_large_deletion_waits_and_certain_revocations_do_not() {
    let (mut world, dspace) = site(20);
    world.set("dspace.agreements_from", "2026-03-09");
    let worker = world.worker_for("authz,record,dspace");
    world.cli("dspace sync --once").succeeds();
    wait_until("the records", || {
        world.sql("SELECT count(*) FROM dataset_event") == ["12"]
    });
    dspace.sql(
        "DELETE FROM bitstream WHERE uuid IN (
             SELECT id('file ' || n || '.' || m) FROM generate_series(6, 20) n, generate_series(1,
                 3) m);
         DELETE FROM resourcepolicy WHERE dspace_object = id('file 1.1')",
    );
    wait_until_stopped(&worker, "deletions", true);
    assert_has(
        &world.cli("dspace sync --once").fails(1),
        &["45 of 146 objects", "--allow-deletions"],
    );
    dspace.sql(
        "UPDATE bitstream SET deleted = true WHERE uuid = id('file 2.1');
         DELETE FROM bitstream WHERE uuid = id('file 3.1');
         DELETE FROM epersongroup2eperson WHERE eperson_group_id = id('Administrator')",
    );
    wait_until("the revocations", || {
        ["file 1.1", "file 2.1", "file 3.1"]
            .iter()
            .all(|file| !worker.opens("person 1", file))
    });
    assert!(worker.opens("anon", "file 9.1"));
    assert_eq!(world.sql("SELECT count(*) FROM dataset_event"), ["12"]);

    world.cli("dspace sync --once --allow-deletions").succeeds();
    wait_until("the deletions", || {
        !worker.opens("anon", "file 9.1")
            && world.sql("SELECT count(*) FROM dataset_event") == ["24"]
    });
    wait_until_stopped(&worker, "deletions", false);

    // That allowed one sweep, and what comes back needs nobody's word.
    dspace.sql("CREATE TABLE kept AS TABLE bundle; DELETE FROM bundle");
    wait_until_stopped(&worker, "deletions", true);
    dspace.sql("INSERT INTO bundle TABLE kept");
    wait_until_stopped(&worker, "deletions", false);
    assert_answers_as_dspace(&worker, &dspace);
}

#[test]
fn another_sites_database_is_refused() {
    let (mut world, _dspace) = site(2);
    let worker = world.worker_for("authz");
    world.sync();
    let other = Dspace::with_items(&world.postgres_url, 1);
    other.sql("UPDATE site SET uuid = id('another site')");
    other.connect(&mut world);
    for command in ["dspace check", "dspace sync --once"] {
        assert_has(
            &world.cli(command).fails(1),
            &["another site", &uuid("site")],
        );
    }
    let _follower = world.worker_for("dspace");
    wait_until_stopped(&worker, "other-site", true);
    assert!(worker.opens("anon", "file 2.1"));
    // A command that fails must not leave the guard off for whichever database answers next.
    world
        .set("dspace.schema", "none")
        .cli("dspace sync --once --accept-site")
        .fails(1);
    world.set("dspace.schema", "");
    assert_eq!(world.sql("SELECT site FROM dspace_site"), [uuid("site")]);
    world.cli("dspace sync --once --accept-site").succeeds();
    world.settle();
    assert!(!worker.opens("anon", "file 2.1"));
    wait_until_stopped(&worker, "other-site", false);
}

#[test]
fn it_waits_for_a_restore_and_a_migration_and_holds_up_neither() {
    let (world, dspace) = site(2);
    dspace.sql("DELETE FROM resourcepolicy WHERE dspace_object = id('file 1.1')");
    dspace.back_up(&world);
    dspace.sql("INSERT INTO resourcepolicy VALUES (id('file 1.1'), 0, id('Anonymous'))");
    let worker = world.worker();
    world.sync();

    dspace.sql(
        "DROP SCHEMA public CASCADE; CREATE SCHEMA public; GRANT USAGE ON SCHEMA public TO PUBLIC",
    );
    wait_until_stopped(&worker, "layout", true);
    dspace.restore(&world, "--section=pre-data");
    wait_until_stopped(&worker, "restoring", true);
    dspace.restore(&world, "--section=data");
    assert_has(
        &world.cli("dspace sync --once").fails(1),
        &["a restore seems to be in progress"],
    );
    assert!(worker.opens("anon", "file 1.1") && worker.opens("anon", "file 2.1"));
    dspace.restore(&world, "--section=post-data");
    wait_until("the restored state", || !worker.opens("anon", "file 1.1"));

    // The follower must not queue up behind the first lock while it holds the second table.
    let migration = Connection::open(&dspace.url);
    migration.sql("BEGIN; ALTER TABLE workspaceitem ADD note text");
    dspace.sql("DELETE FROM resourcepolicy WHERE dspace_object = id('file 2.1')");
    for n in 0..20 {
        assert_eq!(
            dspace.sql(
                "SELECT count(*) FROM pg_locks WHERE NOT granted AND relation = \
                 'workspaceitem'::regclass AND database = (SELECT oid FROM pg_database WHERE \
                 datname = current_database())"
            ),
            ["0"]
        );
        dspace.sql(&format!("ALTER TABLE bitstream ADD extra{n} int"));
        std::thread::sleep(std::time::Duration::from_millis(100));
    }
    migration.sql("COMMIT");
    wait_until("the change", || !worker.opens("anon", "file 2.1"));
}

#[test]
fn no_agreement_is_made_while_a_table_is_being_loaded_again() {
    let (mut world, dspace) = site(30);
    world.set("dspace.agreements_from", "2026-03-09");
    let _worker = world.worker_for("authz,record,render");
    world.sync();
    let versions = || world.sql("SELECT sum(version) FROM dataset");
    let before = versions();
    for table in ["bundle2bitstream", "handle", "metadatavalue", "site"] {
        dspace.sql(&format!(
            "CREATE TABLE kept AS TABLE {table}; DELETE FROM {table}"
        ));
        assert_has(
            &world.cli("dspace sync --once").fails(1),
            &[table, "a restore seems to be in progress"],
        );
        dspace.sql(&format!("INSERT INTO {table} TABLE kept; DROP TABLE kept"));
        world.sync();
        assert_eq!(versions(), before, "{table}");
    }
    dspace.sql("DELETE FROM handle");
    world.cli("dspace sync --once --allow-deletions").succeeds();
    world.settle();
    assert_ne!(versions(), before);
}

#[test]
fn a_setting_that_names_the_wrong_permanent_group_is_refused() {
    let (mut world, _dspace) = site(2);
    world.set("authz.administrator_group", uuid("nobody"));
    assert_has(
        &world.cli("dspace check").fails(1),
        &["authz.administrator_group", &uuid("Administrator")],
    );
    world.set("authz.anonymous_group", uuid("Administrator"));
    assert_has(
        &world.cli("dspace sync --once").fails(1),
        &["authz.anonymous_group", "to everyone"],
    );
}
