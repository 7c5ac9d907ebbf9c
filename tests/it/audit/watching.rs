//! What becomes of a finding in a worker, as a site changes and as days pass.

use serde_json::{Value, json};

use super::{audited, site};
use crate::support::events::{changed, file_of, ingested};
use crate::support::{Connection, World, assert_has, wait_until};

/// Waits until every notice has been published, and takes them.
fn notices(world: &World, field: &str) -> Vec<String> {
    wait_until("the notices", || {
        world.sql("SELECT count(*) FROM audit_notice") == ["0"]
    });
    let line =
        |notice: Value| format!("{} {}", notice["type"], notice["data"][field]).replace('"', "");
    world
        .amqp()
        .take("all-notices")
        .into_iter()
        .map(line)
        .collect()
}

#[test]
fn a_finding_opens_is_accepted_gets_worse_and_resolves() {
    let (mut world, dspace) = site(3);
    world
        .set("dspace.agreements_from", "2999-01-01")
        .set("audit.notice_days", "0");
    let worker = world.worker();
    world.amqp().listen_for_notices();
    let after = |calls: &str| {
        dspace.sql(&format!("SELECT {calls}"));
        world.cli("dspace sync --once").succeeds();
        audited(&world)
    };
    assert!(after("1").is_empty());
    assert_eq!(
        after("also_for('file 1.1', 'Anonymous', 30)"),
        ["open defeated-embargo core-1.csv"]
    );
    assert_eq!(notices(&world, "handle"), ["audit.opened 123456789/1"]);
    let gauge =
        |state| format!("rightsd_audit_findings{{rule=\"defeated-embargo\",state=\"{state}\"}}");
    wait_until("the metric", || worker.metric(&gauge("open")) == 1.0);
    assert!(worker.opens("anon", "file 1.1"));

    let id = world.json("audit list")[0]["id"]
        .as_str()
        .unwrap()
        .to_owned();
    assert_has(
        &world
            .cli(&format!("audit accept {id} slip --reason meant"))
            .fails(1),
        &["`slip`", "nothing was accepted"],
    );
    world.cli(&format!("audit accept {id}")).fails(2);
    world
        .cli(&format!("audit accept {id} --reason Waived"))
        .succeeds();
    assert_eq!(
        world.json("audit list --state accepted")[0]["reason"],
        "Waived"
    );
    wait_until("the metric", || worker.metric(&gauge("accepted")) == 1.0);
    let renamed = "1; UPDATE metadatavalue SET text_value = 'new.csv' WHERE dspace_object_id = id('file 1.1')";
    assert_eq!(after(renamed), ["accepted defeated-embargo new.csv"]);
    world.cli("audit run").succeeds();
    assert_eq!(audited(&world), ["accepted defeated-embargo new.csv"]);
    assert!(notices(&world, "state").is_empty());

    assert_eq!(
        after("also_for('file 1.1', 'Anonymous', 300)"),
        ["open defeated-embargo new.csv"]
    );
    assert_eq!(
        after("only_for('file 1.1', 'Anonymous', 300)"),
        ["resolved defeated-embargo new.csv"]
    );
    assert_eq!(
        notices(&world, "state"),
        ["audit.opened open", "audit.resolved resolved"]
    );

    // None of these changes is to the item that it bears on.
    let open_after = |calls: &str| {
        Vec::from_iter(
            after(calls)
                .into_iter()
                .filter(|line| line.starts_with("open")),
        )
    };
    assert!(open_after("only_for('file 2.1', 'Students'), move(3, 'Papers')").is_empty());
    let emptied = "1; DELETE FROM epersongroup2eperson WHERE eperson_group_id = id('Students')";
    assert_eq!(open_after(emptied), ["open no-readers core-1.csv"]);
    let closed = "1; UPDATE resourcepolicy SET epersongroup_id = id('Staff') WHERE action_id = 9;
        INSERT INTO group2group VALUES (id('Students'), id('Curators'))";
    assert_eq!(
        open_after(closed),
        ["open open-in-closed-collection core-1.csv"]
    );
    assert!(
        open_after("1; UPDATE bitstream SET deleted = true WHERE uuid = id('file 3.1')").is_empty()
    );
}

#[test]
fn a_date_that_passes_opens_a_finding_and_gives_each_notice_once() {
    let mut world = World::new();
    world.set_clock("2031-01-01 12:00:00");
    let record = |dataset, metadata, day| {
        let access = json!({ "category": "OPEN_ACCESS", "available": day });
        ingested(
            dataset,
            1,
            json!({ "agreement": false, "metadata": metadata, "access": access }),
        )
    };
    let _worker = world.worker();
    world.amqp().listen_for_notices();
    world.apply(&[record(
        "d",
        json!({ "local.embargo.lift": "2031-06-01" }),
        "2031-04-01",
    )]);
    for (day, findings, told) in [
        ("01-01", "", ""),
        ("02-05", "", "embargo.ending 55"),
        ("02-06", "", ""),
        ("03-25", "", "embargo.ending 7"),
        (
            "04-01",
            "open embargo-only-in-metadata data.csv",
            "audit.opened null, embargo.ending 0",
        ),
        (
            "06-01",
            "resolved embargo-only-in-metadata data.csv",
            "audit.resolved null",
        ),
    ] {
        world.set_clock(&format!("2031-{day} 12:00:00"));
        assert_eq!(audited(&world).join(", "), findings, "{day}");
        assert_eq!(notices(&world, "daysLeft").join(", "), told, "{day}");
    }
}

#[test]
fn a_stuck_audit_delays_no_revocation() {
    let world = World::new();
    let worker = world.worker();
    let blocker = Connection::open(&world.postgres_url);
    blocker.sql("BEGIN; LOCK audit_finding IN EXCLUSIVE MODE");
    let metadata = json!({ "dcterms.accessRights": "restricted" });
    world.apply(&[ingested(
        "d",
        1,
        json!({ "agreement": false, "metadata": metadata }),
    )]);
    wait_until("the audit to be stuck", || {
        world.sql("SELECT count(*) FROM pg_locks WHERE NOT granted AND relation = 'audit_finding'::regclass") == ["1"]
    });
    assert!(worker.may_download("anon", &file_of("d", "data.csv")));
    world.apply(&[changed(
        "d",
        2,
        json!({ "access": { "category": "NO_ACCESS" } }),
    )]);
    assert!(!worker.may_download("anon", &file_of("d", "data.csv")));
    blocker.sql("ROLLBACK");
    assert!(
        audited(&world)
            .iter()
            .all(|line| line.starts_with("resolved"))
    );
}

#[test]
fn an_erasure_does_not_wait_for_the_audit_and_leaves_no_name() {
    let world = World::new();
    let _worker = world.worker();
    world.apply(&[ingested(
        "d",
        1,
        json!({ "metadata": { "dcterms.accessRights": "restricted" } }),
    )]);
    assert_eq!(audited(&world).len(), 1);
    let step = Connection::open(&world.postgres_url);
    step.sql("BEGIN; SELECT id FROM audit_finding FOR UPDATE");
    world
        .cli("datasets erase d --reason request --yes")
        .succeeds();
    // The audit has then passed over the locked finding, and waits to mark it as resolved.
    let waiting = "SELECT 1 FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'";
    wait_until("the audit to wait", || !world.sql(waiting).is_empty());
    step.sql("ROLLBACK");
    assert!(audited(&world).is_empty());
}
