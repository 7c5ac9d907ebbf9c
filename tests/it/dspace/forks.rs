//! Sites that decide by more than their policies, or count their days in another zone.

use serde_json::json;

use super::site;
use crate::console::page;
use crate::support::dspace::uuid;
use crate::support::events::{file_of, ingested};
use crate::support::{Worker, World, assert_has, wait_until};

#[test]
fn what_a_fork_may_decide_differently_gets_no_answer() {
    let (open, closed, reader) = (uuid("file 1.1"), uuid("file 1.2"), uuid("person 5"));
    for (table, name, statuses, checked) in [
        ("license_resource_mapping", "CLARIN-DSpace", [503, 200], 403),
        ("cris_layout_tab", "DSpace-CRIS", [200, 503], 204),
    ] {
        let (mut world, dspace) = site(1);
        dspace.sql(&format!("CREATE TABLE {table} (id int); DELETE FROM resourcepolicy WHERE dspace_object = '{closed}'"));
        assert_has(&world.cli("dspace check").succeeds(), &[name]);
        let worker = world.worker_for("record,authz,api");
        world.set("dspace.database_url", "");
        let untold = world.worker_for("api");
        world.set("dspace.database_url", dspace.reader_url());
        let _follower = Worker::start(&world, "--except record,authz");
        let check = format!("/api/authz/check?object={open}");
        let token = World::token(&reader);
        // A process that has not been told of DSpace refuses the same, from the file's arrival on.
        wait_until("the first sync", || {
            let has_arrived = format!("SELECT 1 FROM authz_grant WHERE object = '{open}'");
            let has_arrived = !world.sql(&has_arrived).is_empty();
            let status = untold.get(&check, Some(&token)).status;
            assert!([403, checked].contains(&status), "{status}");
            has_arrived
        });
        world.sync();
        let status = |file: &String| {
            let query =
                format!("type=core.bitstream&uuid={file}&feature=canDownload&eperson={reader}");
            worker
                .get(
                    &format!("/api/authz/authorizations/search/objects?{query}"),
                    Some(&token),
                )
                .status
        };
        assert_eq!([&open, &closed].map(status), statuses);
        assert_eq!(worker.get(&check, Some(&token)).status, checked);
        let doubted = if statuses[0] == 503 { &open } else { &closed };
        let explain =
            format!("authz explain --feature canDownload --object {doubted} --eperson {reader}");
        assert_has(
            &world.cli(&explain).succeeds(),
            &["unknown: rightsd cannot answer"],
        );
        let item = uuid("item 1");
        for (path, shown) in [
            (
                format!("/permissions?ask=explain&object={doubted}"),
                "<b>Unknown:</b>",
            ),
            (format!("/item?object={item}"), ">unknown</a>"),
        ] {
            assert_has(
                &page(&worker, &format!("{path}&eperson={reader}")),
                &[shown],
            );
        }

        // A dataset from events is not the fork's.
        world.apply(&[ingested("d", 1, json!({ "agreement": false }))]);
        assert!(worker.may_download("anon", &file_of("d", "data.csv")));
        assert_eq!(untold.get(&check, Some(&token)).status, checked);
    }
}

#[test]
fn a_policys_days_are_in_utc_from_dspace_9_on() {
    for (zone, now, is_open) in [
        ("Pacific/Auckland", "2029-12-31 20:00:00", false),
        ("America/Lima", "2030-01-01 02:00:00", true),
    ] {
        let (mut world, dspace) = site(1);
        dspace.sql("UPDATE resourcepolicy SET start_date = '2030-01-01' WHERE dspace_object = id('file 1.1')");
        world.set("archive.time_zone", zone).set_clock(now);
        for (setting, is_open) in [("", is_open), (zone, !is_open)] {
            world.set("dspace.time_zone", setting);
            let worker = world.worker();
            world.sync();
            assert_eq!(
                worker.may_download("anon", &uuid("file 1.1")),
                is_open,
                "{zone} {setting}"
            );
            assert_eq!(
                worker.filter("anon", "objects", &[uuid("file 1.1")]).len(),
                usize::from(is_open)
            );
        }
    }
}

#[test]
fn a_custom_policy_counts_while_any_item_that_has_the_file_is_installed() {
    let (world, dspace) = site(2);
    let least = "'00000000-0000-4000-8000-000000000001'";
    dspace.sql(&format!(
        "UPDATE resourcepolicy SET rptype = 'TYPE_CUSTOM' WHERE dspace_object = id('file 1.1');
         INSERT INTO bundle VALUES ({least}); INSERT INTO item2bundle VALUES (id('item 2'), {least});
         INSERT INTO bundle2bitstream VALUES ({least}, id('file 1.1'))"
    ));
    let worker = world.worker();
    let to_draft = |item| {
        dspace.sql(&format!(
            "UPDATE item SET in_archive = false WHERE uuid = id('{item}');
         INSERT INTO workspaceitem VALUES (id('{item}'), id('collection 1'))"
        ))
    };
    world.sync();
    to_draft("item 2");
    world.sync();
    assert!(worker.may_download("anon", &uuid("file 1.1")));
    to_draft("item 1");
    wait_until("the file to close", || {
        !worker.may_download("anon", &uuid("file 1.1"))
    });
}
