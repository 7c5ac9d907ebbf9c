//! Random changes, with kills and restores of both databases, always end as a fresh sync does.
//! `DSPACE_SEEDS` asks for more seeds than two.

use std::time::Duration;

use fastrand::Rng;

use super::assert_answers_as_dspace;
use crate::support::dspace::Dspace;
use crate::support::{Worker, World, setting, wait_until};

const ITEMS: usize = 16;
const ROLES: &str = "--roles authz,record,dspace,dead-letters";

/// All that is derived, without versions and history. A record is compared only while its item is archived,
/// since an item that leaves the archive keeps the record that it had.
fn state(world: &World, archived: &[String]) -> Vec<String> {
    world.sql(&format!(
        "SELECT (to_jsonb(o) - 'added')::text FROM authz_object o WHERE type IS NOT NULL
         UNION SELECT (to_jsonb(g) - 'added')::text FROM authz_grant g
         UNION SELECT (member, member_of)::text FROM authz_member
         UNION SELECT (dataset, key, value)::text FROM dataset_key WHERE dataset = ANY('{{{}}}')
         ORDER BY 1",
        archived.join(",")
    ))
}

fn change(rng: &mut Rng) -> String {
    let mut one_of = |choices: &[&str]| rng.choice(choices).unwrap().to_string();
    let group = format!(
        "id('{}')",
        one_of(&["Anonymous", "Staff", "Curators", "Students"])
    );
    let inner = format!("id('{}')", one_of(&["Staff", "Curators", "Students"]));
    let person = format!("id('person {}')", one_of(&["2", "3", "4", "5"]));
    let container = format!(
        "id('{}')",
        one_of(&["collection 1", "collection 2", "community 1", "community 2"])
    );
    let collection = format!("id('collection {}')", one_of(&["1", "2"]));
    let day = one_of(&[
        "NULL",
        "current_date - 2",
        "current_date + 2",
        "'10000-01-01'",
    ]);
    let (n, m) = (rng.usize(1..=ITEMS), rng.usize(1..=3));
    let (item, file) = (format!("id('item {n}')"), format!("id('file {n}.{m}')"));
    let files =
        format!("(SELECT bitstream_id FROM bundle2bitstream WHERE bundle_id = id('ORIGINAL {n}'))");
    let leave = format!(
        "DELETE FROM workspaceitem WHERE item_id = {item}; UPDATE item SET withdrawn = false, \
         owning_collection = {collection}"
    );
    match rng.usize(..22) {
        0..3 => format!(
            "UPDATE resourcepolicy SET start_date = {day}, rptype = 'TYPE_CUSTOM' WHERE \
             dspace_object IN {files}"
        ),
        3 => format!("UPDATE resourcepolicy SET end_date = {day} WHERE dspace_object = {file}"),
        4..7 => format!("DELETE FROM resourcepolicy WHERE dspace_object IN {files}"),
        7 => format!("INSERT INTO resourcepolicy VALUES ({file}, 0, {group}, NULL, {day})"),
        8 => format!("INSERT INTO resourcepolicy VALUES ({item}, 11, NULL, {person}, NULL, {day})"),
        9 => format!(
            "DELETE FROM resourcepolicy WHERE action_id = 11; INSERT INTO resourcepolicy VALUES \
             ({container}, 11, {inner})"
        ),
        10 => format!(
            "INSERT INTO epersongroup2eperson VALUES ({inner}, {person}) ON CONFLICT DO NOTHING"
        ),
        11 => format!("DELETE FROM epersongroup2eperson WHERE eperson_id = {person}"),
        12 => format!(
            "DELETE FROM group2group WHERE parent_id = {inner}; INSERT INTO group2group VALUES \
             ({inner}, {group})"
        ),
        13 => format!(
            "{leave}, in_archive = false WHERE uuid = {item}; UPDATE item SET withdrawn = true
                           WHERE uuid = {item};
                       UPDATE resourcepolicy SET action_id = 12 WHERE action_id = 0 AND
                           dspace_object IN {files}"
        ),
        14 => format!("{leave}, in_archive = true WHERE uuid = {item}"),
        15 => format!(
            "{leave}, in_archive = false WHERE uuid = {item}; INSERT INTO versionitem VALUES \
             ({item})"
        ),
        16 => format!(
            "{leave}, in_archive = false WHERE uuid = {item}; INSERT INTO workspaceitem VALUES \
             ({item}, {collection})"
        ),
        17 => format!("UPDATE bitstream SET deleted = NOT deleted WHERE uuid = {file}"),
        18 => format!(
            "DELETE FROM bitstream WHERE uuid IN {files}; DELETE FROM bitstream WHERE uuid =
                           id('file {n}.0');
                       DELETE FROM bundle WHERE uuid = id('ORIGINAL {n}'); DELETE FROM item WHERE
                           uuid = {item}"
        ),
        19 => format!(
            "UPDATE metadatavalue SET text_value = 'Name {}' WHERE dspace_object_id IN ({file}, \
             {person})",
            rng.u8(..)
        ),
        20 => format!(
            "INSERT INTO collection2item VALUES ({collection}, {item}) ON CONFLICT DO NOTHING"
        ),
        _ => format!(
            "INSERT INTO metadatavalue VALUES ({item}, field('dc.subject'), 'Added', {})",
            rng.u8(20..)
        ),
    }
}

fn following(dspace: &Dspace, mut world: World) -> World {
    dspace.connect(&mut world);
    world
        .set("dspace.agreements_from", "2026-01-01")
        .set("dspace.load", 1)
        .set("dspace.max_deleted_share", 1);
    world
}

#[test]
fn it_always_ends_as_a_fresh_sync_does() {
    let (mut granted, mut pairs) = (0, 0);
    for seed in 1..=setting("DSPACE_SEEDS", 2) {
        let (mut rng, world) = (Rng::with_seed(seed), World::new());
        let dspace = Dspace::with_items(&world.postgres_url, ITEMS);
        let world = following(&dspace, world);
        let mut worker = Worker::start(&world, ROLES).ready();
        for round in 0..32 {
            (0..rng.usize(1..5)).for_each(|_| drop(dspace.sql(&change(&mut rng))));
            std::thread::sleep(Duration::from_millis(rng.u64(..500)));
            match round {
                6 => dspace.back_up(&world),
                9 => world.back_up(),
                14 => dspace.restore(&world, "--clean"),
                20 => {
                    worker.kill();
                    world.restore();
                    worker = Worker::start(&world, ROLES);
                }
                // The last changes must be seen without the sweep that follows a start.
                ..26 if rng.usize(..4) == 0 => {
                    worker.kill();
                    worker = Worker::start(&world, ROLES);
                }
                _ => {}
            }
        }

        let fresh = following(&dspace, World::new());
        let _projector = fresh.worker_for("authz,record");
        fresh.cli("dspace sync --once").succeeds();
        let lacking = "
            SELECT count(*) FROM dspace_entity
            WHERE (id::text, version) NOT IN (SELECT id::text, version FROM authz_input UNION
                SELECT id, version FROM dataset)";
        wait_until("the fresh sync", || fresh.sql(lacking) == ["0"]);
        let archived = dspace.sql("SELECT uuid FROM item WHERE in_archive");
        let expected = state(&fresh, &archived);
        wait_until(&format!("seed {seed} to end as the fresh sync"), || {
            state(&world, &archived) == expected
        });
        let compared = assert_answers_as_dspace(&worker, &dspace);
        (granted, pairs) = (granted + compared.0, pairs + compared.1);
        assert_eq!(world.dead_letters().len(), 0, "seed {seed}");
    }
    assert!(
        (pairs / 10..pairs * 9 / 10).contains(&granted),
        "{granted} of {pairs} are granted"
    );
}
