//! The rules that need a dataset's record or its accepted agreement.

use serde_json::{Value, json};

use super::{audited, summary};
use crate::support::events::{accepted, changed, id, ingested};
use crate::support::{World, assert_has, assert_lacks};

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
