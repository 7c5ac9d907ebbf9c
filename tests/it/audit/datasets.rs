//! The rules that need a dataset's record or its accepted agreement.

use serde_json::{Value, json};

use super::{audited, site, summary};
use crate::support::dspace::uuid;
use crate::support::events::{accepted, changed, id, ingested};
use crate::support::{World, assert_has, assert_lacks, wait_until};

fn access(category: &str, available: Option<&str>, own: Option<&str>) -> Value {
    let groups = (category == "GROUP_ACCESS").then(|| [id("Staff")]);
    json!({
        "access": { "category": category, "available": available, "groups": groups },
        "files": [{ "path": "data.csv", "access": own }],
    })
}

#[test]
fn a_file_is_held_against_its_category_and_the_last_accepted_agreement() {
    let plain = |category| access(category, None, None);
    let from = |day| access("OPEN_ACCESS", Some(day), None);
    let with_own = |category, own| access(category, None, Some(own));
    let mut granted = plain("REQUEST_PERMISSION");
    granted["access"]["granted"] = json!(["anna", "ben", "cleo"].map(id));
    // Each has the access that was accepted, the access now, and the rules that find something.
    let cases = [
        (
            plain("REQUEST_PERMISSION"),
            plain("OPEN_ACCESS"),
            "wider-than-accepted",
        ),
        (
            plain("GROUP_ACCESS"),
            plain("OPEN_ACCESS_FOR_REGISTERED_USERS"),
            "wider-than-accepted",
        ),
        (
            from("2999-01-01"),
            from("2998-01-01"),
            "wider-than-accepted",
        ),
        (
            from("2999-01-01"),
            plain("OPEN_ACCESS"),
            "wider-than-accepted",
        ),
        (
            plain("NO_ACCESS"),
            with_own("NO_ACCESS", "ANONYMOUS"),
            "wider-than-accepted wider-than-category",
        ),
        (
            with_own("NO_ACCESS", "KNOWN"),
            with_own("NO_ACCESS", "KNOWN"),
            "wider-than-category",
        ),
        (plain("NO_ACCESS"), granted.clone(), "wider-than-accepted"),
        (plain("REQUEST_PERMISSION"), granted, ""),
        (from("2998-01-01"), from("2999-01-01"), ""),
        (from("2020-01-01"), plain("OPEN_ACCESS"), ""),
        (plain("OPEN_ACCESS"), plain("NO_ACCESS"), ""),
        (plain("OPEN_ACCESS"), with_own("OPEN_ACCESS", "NONE"), ""),
        (
            with_own("PER_FILE", "ANONYMOUS"),
            with_own("PER_FILE", "ANONYMOUS"),
            "",
        ),
    ];
    let world = World::new();
    let _worker = world.worker();
    let named = || {
        cases
            .iter()
            .enumerate()
            .map(|(n, case)| (format!("d{n:02}"), case))
    };
    world.apply(&Vec::from_iter(
        named().map(|(dataset, case)| ingested(&dataset, 1, case.0.clone())),
    ));
    world.apply(&Vec::from_iter(
        named().map(|(dataset, _)| accepted(&dataset, 1, json!({}))),
    ));
    world.apply(&Vec::from_iter(
        named().map(|(dataset, case)| changed(&dataset, 2, case.1.clone())),
    ));
    let open = || {
        audited(&world);
        summary(&world.json("audit list --state open"), &["dataset", "rule"])
    };
    let expected = named().flat_map(|(dataset, case)| {
        case.2
            .split_whitespace()
            .map(move |rule| format!("{dataset} {rule}"))
    });
    let expected = Vec::from_iter(expected);
    assert_eq!(open(), expected);
    assert_has(
        &world.cli("audit list").succeeds(),
        &["It is for everyone, and the accepted version 1 has it for single people."],
    );

    // Accepting the newer version resolves it, and an erasure leaves no name behind.
    world.apply(&[accepted("d00", 2, json!({}))]);
    assert_eq!(open(), expected[1..]);
    world
        .cli("datasets erase d01 --reason request --yes")
        .succeeds();
    audited(&world);
    assert_lacks(&world.json("audit list").to_string(), &["d01"]);
}

#[test]
fn an_accepted_receipt_promises_its_widest_kind_of_reader() {
    let (mut world, dspace) = site(4);
    dspace.sql(
        "SELECT only_for('file 2.1', 'Staff'), only_for('file 3.1', 'Staff'), only_for('file 4.1', 'Anonymous', 60);
         UPDATE resourcepolicy SET epersongroup_id = NULL, eperson_id = id('person 5') WHERE dspace_object = id('file 1.1')",
    );
    world.set("dspace.agreements_from", "2026-01-01");
    let _worker = world.worker();
    world.sync();
    let at = json!({ "at": jiff::Timestamp::now() });
    world.apply(&[1, 2, 3, 4].map(|n| accepted(&uuid(&format!("item {n}")), 1, at.clone())));
    assert!(audited(&world).is_empty());
    dspace.sql(
        "SELECT only_for('file 1.1', 'Students'), only_for('file 2.1', 'Students'), only_for('file 3.1', 'Anonymous'),
             only_for('file 4.1', 'Anonymous', 30)",
    );
    world.cli("dspace sync --once").succeeds();
    audited(&world);
    let expected = [1, 3, 4].map(|n| format!("123456789/{n} wider-than-accepted"));
    assert_eq!(
        summary(&world.json("audit list"), &["handle", "rule"]),
        expected
    );
}

#[test]
fn an_agreement_that_cannot_be_read_resolves_nothing_and_stops_no_other_rule() {
    let world = World::new();
    let _worker = world.worker();
    world.apply(&[ingested("d", 1, access("NO_ACCESS", None, None))]);
    world.apply(&[accepted("d", 1, json!({}))]);
    world.apply(&[changed("d", 2, access("OPEN_ACCESS", None, None))]);
    assert_eq!(audited(&world), ["open wider-than-accepted data.csv"]);

    let url = world
        .sql("SELECT url FROM agreement WHERE number = 1")
        .remove(0);
    let pdf = url::Url::parse(&url).unwrap().to_file_path().unwrap();
    std::fs::rename(&pdf, world.path("aside.pdf")).unwrap();
    world.apply(&[changed("d", 3, access("NO_ACCESS", None, Some("KNOWN")))]);
    assert_has(
        &world.cli("audit run").fails(1),
        &["could not be audited wholly"],
    );
    let both = ["open wider-than-accepted", "open wider-than-category"];
    assert_eq!(summary(&world.json("audit list"), &["state", "rule"]), both);
    std::fs::rename(world.path("aside.pdf"), pdf).unwrap();
    world.cli("audit run").succeeds();
}

#[test]
fn a_large_or_failing_dataset_holds_up_no_other() {
    let world = World::new();
    let worker = world.worker();
    world.sql("ALTER TABLE audit_finding ADD CONSTRAINT refused CHECK (dataset <> 'failing')");
    let leaking = |dataset, count| {
        let files = Value::from_iter(
            (0..count).map(|n| json!({ "path": format!("{n:05}"), "access": "ANONYMOUS" })),
        );
        ingested(
            dataset,
            1,
            json!({ "agreement": false, "access": { "category": "NO_ACCESS" }, "files": files }),
        )
    };
    world.apply(&[leaking("failing", 1)]);
    wait_until("the metric", || {
        worker.metric("rightsd_audit_postponed") == 1.0
    });
    world.apply(&[leaking("large", 20_000), leaking("small", 1)]);
    wait_until("the findings", || {
        world.sql("SELECT count(*) FROM audit_finding") == ["1001"]
    });
    assert_has(
        &world.cli("audit list").succeeds(),
        &["So it is for 19,000 more of the item's files."],
    );
}
