//! Who deposited an item and what they accepted, as its receipt says it.

use std::time::Duration;

use axum::http::StatusCode;
use axum::response::IntoResponse;
use serde_json::json;

use super::{register, site};
use crate::support::dspace::{Dspace, uuid};
use crate::support::events::record;
use crate::support::stand_in::{Asked, StandIn};
use crate::support::{Sandbox, World, assert_has, assert_lacks, column, pdf, wait_until};

fn receipting(items: usize) -> (World, Dspace) {
    let (mut world, dspace) = site(items);
    world
        .set("dspace.agreements_from", "2026-01-01")
        .set("dspace.load", 1);
    (world, dspace)
}

fn versions(world: &World, item: &str) -> usize {
    world.agreements(&uuid(item)).as_array().unwrap().len()
}

#[test]
fn the_licence_is_printed_only_in_words_that_have_its_checksum() {
    let (mut world, dspace) = receipting(5);
    register(&dspace, "dc.rights.license dc.source");
    world.write("config/dspace.cfg", "");
    world.write(
        "config/default.license",
        "I, %1$s %2$s,\r\ngrant <all> rights.",
    );
    world.write(
        "config/default_nl.license",
        "\u{feff}Ik verleen álle rechten.\n",
    );
    dspace.sql(
        "INSERT INTO metadatavalue VALUES (id('collection 2'), field('dc.rights.license'), ' Theses: 100%% open. '),
             (id('file 5.0'), field('dc.source'), 'license.txt'),
             (id('file 2.0'), field('dc.source'), 'Written by org.dspace.content.LicenseUtils');
         DELETE FROM metadatavalue WHERE dspace_object_id IN (id('file 2.0'), id('file 5.0'))
             AND metadata_field_id = field('dcterms.accessRights');
         UPDATE bitstream SET checksum = md5(words) FROM (VALUES
             (1, E'I, Alex Example 4,\\ngrant <all> rights.\\n'), (2, ' Theses: 100% open. '),
             (3, E'\\uFEFFIk verleen álle rechten.\\n'), (4, 'A licence that has gone'), (5, ' Theses: 100% open. ')
         ) given (n, words) WHERE uuid = id('file ' || n || '.0')",
    );
    world.set("dspace.config_dir", "config");
    let worker = world.worker();
    world.sync();
    let text = |world: &World, n| world.agreement_text(&uuid(&format!("item {n}")));
    let own = [
        "Deposit receipt",
        "on 2026-02-27",
        "I, Alex Example 4, grant <all> rights.",
        "core-1.csv",
    ];
    assert_has(&text(&world, 1), &own);
    assert_lacks(
        &text(&world, 1),
        &["Applicable law", "this agreement", "besides the Depositor"],
    );
    assert_has(
        &text(&world, 2),
        &["own deposit licence. The accepted", "Theses: 100% open."],
    );
    assert_has(&text(&world, 3), &["Ik verleen álle rechten."]);
    assert_has(&text(&world, 4), &["Its words are not printed"]);
    assert_has(
        &text(&world, 5),
        &["do not show that the Depositor accepted"],
    );
    assert_lacks(&text(&world, 5), &["Theses"]);

    // Neither a new licence nor a deleted account takes anything out of a receipt.
    drop(worker);
    world.write("config/default.license", "Other words");
    dspace.sql(
        "UPDATE item SET submitter_id = NULL; DELETE FROM eperson WHERE uuid = id('person 4');
         DELETE FROM metadatavalue WHERE dspace_object_id = id('person 4');
         INSERT INTO metadatavalue VALUES (id('item 2'), field('dc.subject'), 'Sphagnum', 99)",
    );
    let _worker = world.worker();
    world.sync();
    assert_eq!(
        [versions(&world, "item 1"), versions(&world, "item 2")],
        [1, 2]
    );
    assert_has(
        &text(&world, 2),
        &["Alex Example 4", "What changed: the description."],
    );
}

#[test]
fn a_licence_that_is_in_no_setting_is_downloaded_and_checked() {
    let (mut world, dspace) = receipting(3);
    dspace.sql("UPDATE bitstream SET checksum = md5('Words ' || n) FROM generate_series(1, 3) n WHERE uuid = id('file ' || n || '.0')");
    let server = StandIn::new(|asked| {
        match (1..3).find(|n| asked.path.contains(&uuid(&format!("file {n}.0")))) {
            Some(_) => "Words 1".into_response(),
            None => (StatusCode::UNAUTHORIZED, "Words 3").into_response(),
        }
    });
    world.set("dspace.url", &server.url);
    let _worker = world.worker();
    world.sync();
    let text = |n| world.agreement_text(&uuid(&format!("item {n}")));
    assert_has(&text(1), &["Words 1"]);
    for n in [2, 3] {
        assert_has(&text(n), &["Its words are not printed"]);
    }
}

#[test]
fn a_slow_server_costs_no_receipt_its_words_and_a_failed_download_is_tried_again() {
    let (mut world, dspace) = receipting(8);
    dspace.sql("UPDATE bitstream SET checksum = md5('Words of ' || uuid)");
    let words = |asked: &Asked| {
        std::thread::sleep(Duration::from_millis(400));
        let file = asked.path.rsplit('/').nth(1).unwrap();
        format!("Words of {file}").into_response()
    };
    let server = StandIn::new(move |asked| {
        if asked.path.contains(&uuid("file 1.0")) {
            return StatusCode::BAD_GATEWAY.into_response();
        }
        words(asked)
    });
    world.set("dspace.url", &server.url);
    let _worker = world.worker();
    world.sync();
    world.sync();
    let text = |n| world.agreement_text(&uuid(&format!("item {n}")));
    assert_has(&text(1), &["Its words are not printed"]);
    for n in 2..=8 {
        assert_has(&text(n), &["Words of"]);
    }
    let status = || world.cli("dspace status").succeeds();
    assert_has(&status(), &["no-licence-words", "502"]);

    server.answer(words);
    // A download that misses its deadline is tried again in the next sweep.
    wait_until("the words", || {
        world.sync();
        text(1).contains("Words of")
    });
    assert_lacks(&status(), &["no-licence-words"]);
}

#[test]
fn words_that_lack_the_checksum_are_in_no_text_and_no_attachment() {
    let sandbox = Sandbox::new();
    let of_abc = "a9993e364706816aba3e25717850c26c9cd0d89d";
    for (text, language) in [("default", "en"), ("receipt", "nl")] {
        for (words, checksum, printed) in [
            ("abc", Some(of_abc), Some("abc")),
            ("abd", Some(of_abc), None),
            ("abd", None, Some("abd")),
        ] {
            let keys = json!({ "text": text, "language": language, "accepted": { "text": words, "checksum": checksum } });
            let path = sandbox.render(&record("d", 1, keys), "");
            assert_eq!(pdf::attachment(&path)["accepted_text"], json!(printed));
            assert_eq!(
                pdf::text(&path).contains(&format!(": {words} ")),
                printed.is_some()
            );
            if checksum.is_none() {
                pdf::assert_valid("3b,ua1", &[path]);
            }
        }
    }
}

#[test]
fn a_version_names_whoever_accepted_its_licence() {
    let (world, dspace) = receipting(6);
    // Person 1 makes item 2 of item 1, with a copy of its licence. Person 5 makes item 4 of item 3,
    // and accepts anew. Item 6 has a copy from a version that has been deleted.
    dspace.sql(
        "ALTER TABLE versionitem ADD versionhistory_id int, ADD version_number int, ADD version_date timestamp;
         INSERT INTO versionitem SELECT id('item ' || n), n, (n + 1) / 2, 2 - n % 2, '2026-10-05'
         FROM unnest(ARRAY[1, 2, 3, 4, 6]) n;
         UPDATE bitstream SET checksum = md5('The licence');
         UPDATE item SET in_archive = false WHERE uuid IN (id('item 1'), id('item 3'));
         UPDATE item SET submitter_id = id('person 1') WHERE uuid IN (id('item 2'), id('item 6'));
         UPDATE item SET submitter_id = id('person 5') WHERE uuid = id('item 4');
         UPDATE metadatavalue SET text_value = '2026-10-06T08:00:00Z'
         WHERE (dspace_object_id, metadata_field_id) = (id('file 4.0'), field('dcterms.accessRights'));
         INSERT INTO metadatavalue VALUES (id('item 5'), field('dc.date.accessioned'), '2013-05-06T08:00:00Z', -1)",
    );
    let _worker = world.worker();
    world.sync();
    let text = |n| world.agreement_text(&uuid(&format!("item {n}")));
    assert_has(
        &text(2),
        &[
            "Alex Example 4",
            "Earlier version 123456789/1",
            "2026-02-27, for an earlier version",
        ],
    );
    assert_has(
        &text(4),
        &[
            "Alex Example 5",
            "Earlier version 123456789/3",
            "on 2026-10-06. The",
        ],
    );
    assert_has(
        &text(6),
        &[
            "do not show who deposited",
            "whoever deposited the item accepted",
        ],
    );
    assert_has(&text(5), &["Date submitted 2026-03-05"]);

    dspace.sql("UPDATE eperson SET email = 'moved@example.org' WHERE uuid = id('person 4')");
    wait_until("the later version's receipt", || {
        versions(&world, "item 2") == 2
    });
}

#[test]
fn a_record_that_names_the_maker_of_a_version_is_not_trusted() {
    let (world, dspace) = receipting(2);
    // Without the columns of the history, each record names its item's submitter, as earlier releases' did.
    dspace.sql(
        "UPDATE bitstream SET checksum = md5('The licence');
         UPDATE item SET submitter_id = id('person 1') WHERE uuid = id('item 1');
         UPDATE item SET submitter_id = id('person 2') WHERE uuid = id('item 2')",
    );
    let worker = world.worker();
    world.sync();
    let text = |n| world.agreement_text(&uuid(&format!("item {n}")));
    assert_has(&text(1), &["Alex Example 1"]);
    drop(worker);

    // The items are versions 2 and 3 of a deposit that has been deleted.
    dspace.sql(
        "ALTER TABLE versionitem ADD versionhistory_id int, ADD version_number int, ADD version_date timestamp;
         INSERT INTO versionitem SELECT id('item ' || n), n, 1, n + 1, '2026-10-05' FROM generate_series(1, 2) n",
    );
    let _worker = world.worker();
    world.sync();
    for n in [1, 2] {
        assert_has(&text(n), &["do not show who deposited"]);
    }
}

#[test]
fn linked_entities_are_printed_and_get_no_receipt() {
    let (world, dspace) = receipting(7);
    register(&dspace, "dspace.entity.type organization.legalName");
    dspace.sql(
        "ALTER TABLE relationship_type ADD rightward_type varchar(32);
         INSERT INTO relationship_type VALUES (3, 'isOrgUnitOfPublication', NULL), (4, 'isEditorOfPublication', NULL),
             (5, 'isPublicationOfJournalIssue', 'isJournalIssueOfPublication'),
             (6, 'isIssueOfJournalVolume', 'isJournalVolumeOfIssue'), (7, 'isVolumeOfJournal', 'isJournalOfVolume');
         INSERT INTO relationship SELECT id('item ' || l), id('item ' || r), kind, 0
         FROM (VALUES (1, 2, 3), (1, 3, 4), (4, 1, 5), (5, 4, 6), (6, 5, 7)) given (l, r, kind);
         INSERT INTO metadatavalue SELECT id('item ' || n + 1), field('dspace.entity.type'), name
         FROM unnest(ARRAY['OrgUnit', 'Person', 'JournalIssue', 'JournalVolume', 'Journal', 'Thesis'])
             WITH ORDINALITY given (name, n);
         INSERT INTO metadatavalue VALUES (id('item 2'), field('organization.legalName'), 'Peat Institute'),
             (id('item 3'), field('person.familyName'), 'Dam')",
    );
    let _worker = world.worker();
    world.sync();
    assert_eq!(world.sql("SELECT count(*) FROM agreement"), ["2"]);
    assert_eq!(versions(&world, "item 7"), 1);
    let linked = [
        "dc.contributor.other Peat Institute",
        "dc.contributor.editor Dam",
        "journal.title Peat cores, series 6",
    ];
    assert_has(&world.agreement_text(&uuid("item 1")), &linked);

    dspace.sql(
        "UPDATE metadatavalue SET text_value = 'Mires' WHERE text_value = 'Peat cores, series 6'",
    );
    wait_until("the journal's new title", || {
        versions(&world, "item 1") == 2
    });
}

#[test]
fn an_item_gets_one_version_once_it_has_settled_and_its_permissions_at_once() {
    let (mut world, dspace) = receipting(1);
    world.set("dspace.settle", "1h");
    let worker = world.worker();
    world.sync();
    for (n, file) in ["file 1.1", "file 1.2", "file 1.3"].into_iter().enumerate() {
        dspace.sql(&format!(
            "DELETE FROM resourcepolicy WHERE dspace_object = id('{file}');
             INSERT INTO metadatavalue VALUES (id('item 1'), field('dc.subject'), 'Edit {n}', 99)"
        ));
        wait_until("the revocation", || {
            !worker.may_download("anon", &uuid(file))
        });
        wait_until("the item to wait", || {
            world.sql("SELECT DISTINCT is_traced::text FROM dspace_pending") == ["true"]
        });
    }
    assert_eq!(versions(&world, "item 1"), 1);
    wait_until("the item to settle", || {
        world.sql("UPDATE dspace_pending SET noted_at = noted_at - interval '2 hours'");
        versions(&world, "item 1") > 1
    });
    world.sync();
    assert_eq!(versions(&world, "item 1"), 2);
    assert_has(
        &world.agreement_text(&uuid("item 1")),
        &["Edit 0, Edit 1, Edit 2"],
    );
}

#[test]
fn the_nearest_place_chooses_the_text_of_a_first_agreement_only() {
    let (mut world, dspace) = receipting(4);
    dspace.sql(
        "INSERT INTO handle VALUES (id('community 1'), '20.500.1/a'), (id('collection 2'), '20.500.1/b');
         UPDATE item SET in_archive = false WHERE uuid IN (id('item 3'), id('item 4'))",
    );
    // The near miss for `license` is in no receipt, which must not count against it.
    world.write(
        "own/en/body.hbs",
        "{{> parties}}<p>Our articles</p>{{> licence}}",
    );
    world.write("own/en/licence.hbs", "<p>Ours</p>");
    world.write(
        "own/texts/thesis/en/body.hbs",
        "{{> parties}}<p>For theses</p>",
    );
    world.set("agreement.templates", "own");
    let worker = world.worker();
    world.sync();
    drop(worker);

    let file = world.write(
        "rightsd.toml",
        "[dspace.texts]\n'20.500.1/a' = 'receipt'\n'20.500.1/b' = 'thesis'",
    );
    world.env("RIGHTSD_CONFIG", file);
    dspace.sql("UPDATE item SET in_archive = true; UPDATE metadatavalue SET text_value = 'Moss' WHERE text_value = 'Vos, A.'");
    let _worker = world.worker();
    world.sync();
    let texts =
        [1, 2, 3, 4].map(|n| column(&world.agreements(&uuid(&format!("item {n}"))), "text"));
    assert_eq!(
        json!(texts),
        json!([
            ["default", "default"],
            ["default", "default"],
            ["receipt"],
            ["thesis"]
        ])
    );
    assert_has(
        &world
            .set("dspace.text", "reciept")
            .cli("dspace check")
            .fails(2),
        &["dspace.text", "receipt"],
    );
}
