//! A revocation waits neither for another subject's lock nor for its own dataset's files.

use serde_json::json;

use super::{Site, readers};
use crate::support::events::{changed, file_of, group, id, ingested, object, with};
use crate::support::{Connection, wait_until};

#[test]
fn changes_behind_a_lock_leave_room_for_other_revocations() {
    let site = Site::new(&[]);
    site.apply(&[
        ingested("busy", 1, json!({})),
        ingested("other", 1, json!({})),
        group("busy", 1, &[], &[]),
    ]);
    let blocker = Connection::open(&site.world.postgres_url);
    blocker.sql(&format!(
        "BEGIN; SELECT 1 FROM dataset WHERE id = 'busy' FOR UPDATE;
         SELECT 1 FROM authz_input WHERE id = '{}' FOR UPDATE",
        id("busy")
    ));
    let closed = json!({ "access": { "category": "NO_ACCESS" } });
    for version in 2..10 {
        site.world.publish(&[
            changed("busy", version, closed.clone()),
            group("busy", version, &[], &[]),
        ]);
    }
    site.world.publish(&[
        changed("other", 2, closed),
        object("f1", 9, "bitstream", json!({})),
    ]);
    let is_open = |file: &str| site.worker.may_download("anon", file);
    wait_until("the revocations", || {
        !is_open(&file_of("other", "data.csv")) && !is_open(&id("f1"))
    });

    // More often than there are retry delays, so waiting spends no attempt.
    wait_until("the changes to wait", || {
        site.worker.jobs("record", "handed_back") > 32
    });
    blocker.sql("COMMIT");
    let versions = format!(
        "SELECT version FROM dataset WHERE id = 'busy' UNION SELECT version FROM authz_input \
         WHERE id = '{}'",
        id("busy")
    );
    wait_until("the changes to be applied", || {
        site.world.sql(&versions) == ["9"]
    });
    assert_eq!(
        readers(&site, &file_of("busy", "data.csv")),
        "depositor root"
    );
    assert_eq!(site.world.dead_letters().len(), 0);
}

#[test]
fn closing_a_dataset_writes_as_many_rows_whatever_its_size() {
    let site = Site::new(&[]);
    site.world.sql(
        "CREATE SEQUENCE writes;
         CREATE FUNCTION count_write() RETURNS trigger LANGUAGE plpgsql
             AS 'BEGIN PERFORM nextval(''writes''); RETURN NULL; END'",
    );
    for table in site
        .world
        .sql("SELECT tablename FROM pg_tables WHERE tablename ~ '^(authz|dataset)'")
    {
        site.world.sql(&format!(
            "CREATE TRIGGER count_write AFTER INSERT OR UPDATE OR DELETE ON {table}
             FOR EACH ROW EXECUTE FUNCTION count_write()"
        ));
    }
    let so_far = || {
        site.world.sql("SELECT last_value FROM writes")[0]
            .parse::<i64>()
            .unwrap()
    };
    let written = [("few", 3), ("many", 300)].map(|(name, count)| {
        let file = |n| json!({ "path": format!("{n}"), "access": (n % 3 == 1).then_some("KNOWN") });
        let whole = json!({ "files": (0..count).map(file).collect::<Vec<_>>(), "uuid": id(name) });
        let category = |name| json!({ "access": { "category": name } });
        site.apply(&[ingested(name, 1, whole.clone())]);
        let changes = [
            changed(name, 2, category("NO_ACCESS")),
            ingested(name, 3, whole.clone()),
            changed(
                name,
                4,
                json!({ "access": { "category": "OPEN_ACCESS", "available": "2990-01-01" } }),
            ),
            changed(name, 5, json!({ "published": false })),
            ingested(name, 6, with(whole, category("NO_ACESS"))),
            changed(
                name,
                7,
                json!({ "files": [{ "path": "0" }], "submitted": "soon" }),
            ),
        ];
        changes.map(|change| {
            let before = so_far();
            site.send(&[change]);
            so_far() - before
        })
    });
    assert_eq!(written[0], written[1]);
    assert!(written[0].iter().all(|&rows| rows > 0));
}
