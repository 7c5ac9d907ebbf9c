//! The agreements of archived items.

use serde_json::json;

use super::site;
use crate::support::dspace::uuid;
use crate::support::{assert_has, assert_lacks, column, pdf, wait_until};

#[test]
fn an_agreement_has_what_the_item_says_and_nothing_else() {
    let (mut world, dspace) = site(4);
    dspace.sql(
        "INSERT INTO doi VALUES (id('item 2'), '10.5072/registered', 3), (id('item 3'), '10.5072/pending', 10);
         INSERT INTO handle VALUES (id('item 2'), '123456789/2.1');
         INSERT INTO metadatavalue VALUES (id('author'), field('person.familyName'), 'Dam', 0),
             (id('author'), field('person.givenName'), 'Bea', 0),
             (id('item 2'), field('dc.contributor.author'), 'Last, Z.', 3),
             (id('item 2'), field('dc.rights.uri'), 'http://creativecommons.org/licenses/by-nc-nd/3.0/igo/', 0);
         INSERT INTO relationship VALUES (id('item 2'), id('author'), 1, 2, NULL, 0),
             (id('item 2'), id('author'), 1, 1, 'Variant, V.', 2), (id('item 2'), id('author'), 1, 4, 'Old', 1),
             (id('item 2'), id('author'), 2, 5, 'Project', 0);
         UPDATE resourcepolicy SET start_date = '2030-02-01' WHERE dspace_object = id('file 2.1');
         UPDATE resourcepolicy SET start_date = '10000-01-01' WHERE dspace_object = id('file 2.3');
         UPDATE resourcepolicy SET end_date = '2031-01-01', epersongroup_id = id('Staff'), eperson_id = id('person 5')
         WHERE dspace_object = id('file 2.2');
         UPDATE item SET submitter_id = NULL WHERE uuid = id('item 3');
         UPDATE bitstream SET deleted = true WHERE uuid = id('file 4.0')",
    );
    world.set_clock("2030-01-01 12:00:00");
    let worker = world.worker();
    world.sync();
    assert_eq!(world.json("agreements list"), json!([]));
    drop(worker);
    world
        .set("dspace.agreements_from", "2026-03-02")
        .set("agreement.hidden_terms", "dc.subject");
    let _worker = world.worker();
    world.sync();
    assert_eq!(world.agreements(&uuid("item 1")), json!([]));

    let text = world.agreement_text(&uuid("item 2"));
    assert_has(
        &text,
        &[
            "10.5072/registered",
            "123456789/2 (https://repository.example.org/handle/123456789/2)",
            "Date submitted 2026-03-02",
            "Alex Example 4",
            "person4@example.org",
            "Vos, A., Variant, V., Dam, Bea, Last, Z.",
            "by-nc-nd/3.0/igo",
            "own deposit licence on 2026-02-27",
            &dspace.sql("SELECT checksum FROM bitstream WHERE uuid = id('file 2.0')")[0],
        ],
    );
    assert_lacks(
        &text,
        &[
            "librarian",
            "Subject",
            "Old",
            "Project",
            "license.txt",
            "By depositing",
            "person5@",
        ],
    );
    let files = &pdf::attachment(&world.path("newest.pdf"))["files"];
    assert_eq!(
        column(files, "access"),
        json!([
            "Everyone from 2030-02-01",
            "Group Staff through 2031-01-01\nPerson Alex Example 5 through 2031-01-01",
            "No one"
        ])
    );
    assert_has(files[0]["checksum"].as_str().unwrap(), &["MD5: "]);
    let unknown = world.agreement_text(&uuid("item 3"));
    assert_has(&unknown, &["do not show who deposited"]);
    assert_lacks(&unknown, &["10.5072", "CC0", "Creative Commons"]);
    let imported = world.agreement_text(&uuid("item 4"));
    assert_has(
        &imported,
        &["do not show that the Depositor accepted", "Deposit receipt"],
    );
    assert_lacks(&imported, &["By depositing"]);

    world.set_clock("2032-01-01 12:00:00");
    world.sync();
    assert_has(
        &world.cli("agreements regenerate --all --wait").succeeds(),
        &["3 datasets: 0 new versions"],
    );
    assert_eq!(world.dead_letters().len(), 0);
}

#[test]
fn a_change_to_anything_printed_reaches_the_agreement() {
    let (mut world, dspace) = site(3);
    dspace.sql(
        "INSERT INTO resourcepolicy VALUES (id('file 3.1'), 0, id('Staff'));
         INSERT INTO metadatavalue VALUES (id('author'), field('person.familyName'), 'Dam', 0);
         INSERT INTO relationship VALUES (id('item 3'), id('author'), 1, 1)",
    );
    world
        .set("dspace.agreements_from", "2026-03-03")
        .set("dspace.load", 1);
    let _worker = world.worker();
    world.sync();
    let (item, rename) = (uuid("item 3"), |object, name| {
        format!(
            "UPDATE metadatavalue SET text_value = '{name}' WHERE dspace_object_id = \
             id('{object}')"
        )
    });
    let count = || world.agreements(&item).as_array().unwrap().len();
    for (n, (change, printed)) in [
        (rename("file 3.2", "renamed.csv").as_str(), "renamed.csv"),
        (&rename("author", "Married"), "Married"),
        (&rename("person 4", "Sam"), "Sam Sam"),
        (
            "UPDATE eperson SET email = 'new@example.org' WHERE uuid = id('person 4')",
            "new@example.org",
        ),
        (
            "UPDATE epersongroup SET name = 'Faculty' WHERE name = 'Staff'",
            "Group Faculty",
        ),
        (
            "UPDATE resourcepolicy SET start_date = '9000-01-01' WHERE dspace_object = id('file \
             3.3')",
            "9000-01-01",
        ),
        (
            "DELETE FROM bundle2bitstream WHERE bitstream_id = id('file 3.1')",
            "Number of files: 2",
        ),
        (&rename("ORIGINAL 3", "OTHER"), "No uploaded files"),
    ]
    .into_iter()
    .enumerate()
    {
        dspace.sql(change);
        wait_until(change, || count() == n + 2);
        assert_has(&world.agreement_text(&item), &[printed]);
    }

    // A withdrawn or deleted item keeps its agreements, and an erased one stays erased.
    dspace.sql(&format!(
        "UPDATE item SET withdrawn = true, in_archive = false; {}",
        rename("item 3", "x")
    ));
    world.sync();
    dspace.sql("DELETE FROM item WHERE uuid = id('item 3')");
    world.sync();
    assert_eq!(
        (count(), &world.json("datasets list")[0]["state"]),
        (9, &json!("deleted"))
    );
    world
        .cli(&format!("datasets erase {item} --reason x --yes"))
        .succeeds();
    dspace.sql(
        "INSERT INTO item VALUES (id('item 3'), true, false);
                UPDATE metadatavalue SET text_value = '2027-01-01' WHERE dspace_object_id =
                    id('item 3')",
    );
    world.sync();
    assert_eq!(world.json("datasets list")[0]["state"], "erased");
}

#[test]
fn an_item_over_a_limit_gets_its_agreement_once_that_is_raised() {
    let (mut world, _dspace) = site(1);
    world.set("dspace.agreements_from", "2000-01-01");
    let _worker = world.worker_for("authz,record,render");
    for (limit, agreements) in [(1, "0"), (100, "1")] {
        world.set("limits.files", limit);
        world.sync();
        assert_eq!(world.sql("SELECT count(*) FROM agreement"), [agreements]);
    }
}
