//! `rightsd authz what`

use serde_json::{Value, json};

use super::{deposit, started};
use crate::support::events::{changed, group, id, object, with};
use crate::support::{World, assert_has};

/// Each listed object's name, with what may be done there.
fn what(world: &World, options: &str) -> Vec<String> {
    let line = |it: &Value| format!("{} {}", it["name"], it["may"]).replace('"', "");
    let listed = world.json(&format!("authz what {options}"));
    let mut lines = Vec::from_iter(listed.as_array().unwrap().iter().map(line));
    lines.sort();
    lines
}

fn given(name: &str, kind: &str, parent: &str, policies: &[(&str, &str)]) -> Value {
    let policy = |&(action, group): &(&str, &str)| match group {
        "Anonymous" | "Registered" => json!({ "action": action, "group": group }),
        _ => json!({ "action": action, "group": id(group) }),
    };
    let policies = Value::from_iter(policies.iter().map(policy));
    object(
        name,
        1,
        kind,
        json!({ "name": name, "parent": id(parent), "policies": policies }),
    )
}

#[test]
fn it_lists_reading_submitting_reviewing_and_administering() {
    let (world, _worker) = started();
    let public = ("READ", "Anonymous");
    let mut reviewers = group("reviewers", 1, &["anna"], &[]);
    reviewers["data"] = with(
        reviewers["data"].take(),
        json!({ "role": "reviewers", "parent": id("theses") }),
    );
    world.apply(&[
        group("lab", 1, &["anna", "bob"], &[]),
        group("staff", 1, &["anna"], &["lab"]),
        reviewers,
        given("theses", "collection", "top", &[public, ("ADD", "staff")]),
        given(
            "data",
            "collection",
            "top",
            &[public, ("ADMIN", "lab"), ("WORKFLOW_STEP_2", "staff")],
        ),
        given(
            "drafts",
            "collection",
            "top",
            &[public, ("WORKFLOW_STEP_1", "Anonymous")],
        ),
        given("item", "item", "data", &[public]),
        given("open", "bitstream", "item", &[public]),
        given("closed", "bitstream", "item", &[]),
        given("members", "bitstream", "theses", &[("READ", "Registered")]),
        deposit(json!({ "access": { "category": "GROUP_ACCESS", "groups": [id("staff")] } })),
    ]);
    let anna = format!("--eperson {}", id("anna"));
    assert_eq!(
        what(&world, &anna),
        [
            "closed [read]",
            "data [submit,review,administer]",
            "data.csv [read]",
            "drafts [review]",
            "item [administer]",
            "members [read]",
            "theses [submit,review]"
        ]
    );
    assert_eq!(
        what(&world, "--group staff --without-group staff"),
        ["data [review]", "data.csv [read]", "theses [submit]"]
    );
    assert_eq!(
        what(&world, &format!("{anna} --without-group reviewers")),
        ["theses [review]"]
    );
    assert_has(
        &world.cli(&format!("authz what {anna}")).succeeds(),
        &[
            "submit, review, administer",
            "lab, staff, lab",
            "everyone who is logged in",
        ],
    );

    let leaving = |user: &str, group: &str| {
        let ran = world.cli(&format!(
            "authz what --eperson {} --without-group {group}",
            id(user)
        ));
        ran.stderr.clone() + &ran.succeeds()
    };
    assert_has(
        &leaving("anna", "staff"),
        &["would stay in that group", "Nothing would be lost"],
    );
    assert_has(
        &leaving("bob", "staff"),
        &["only through others", "data.csv"],
    );
    assert_has(&leaving("bob", "reviewers"), &["not in that group"]);
    assert_has(&world.cli("authz what").fails(2), &["--eperson", "--group"]);
}

#[test]
fn it_lists_what_a_hold_has_narrowed_from_everyone_to_a_group() {
    let (world, _worker) = started();
    world.apply(&[group("staff", 1, &["anna"], &[]), deposit(json!({}))]);
    assert!(what(&world, "--group staff").is_empty());
    let access = json!({ "category": "GROUP_ACCESS", "groups": [id("staff")] });
    world.apply(&[changed(
        "d",
        2,
        json!({ "access": access, "doi": "no DOI" }),
    )]);
    assert_eq!(what(&world, "--group staff"), ["data.csv [read]"]);
}

#[test]
fn a_long_list_is_whole_and_its_pages_say_if_there_is_more() {
    let (world, worker) = started();
    let files = Value::from_iter((0..2500).map(|n| json!({ "path": format!("{n}.csv") })));
    world.apply(&[deposit(
        json!({ "files": files, "access": { "category": "NO_ACCESS" } }),
    )]);
    let depositor = id("depositor");
    let mut all = what(&world, &format!("--eperson {depositor}"));
    all.dedup();
    assert_eq!(all.len(), 2500);

    let mut seen = std::collections::BTreeSet::new();
    for (page, more) in [(1, true), (2, true), (3, false)] {
        let page = worker
            .look_up(&format!("/what?eperson={depositor}&page={page}"))
            .ok();
        assert_eq!(page["more"], more);
        let entries = page["entries"].as_array().unwrap().iter();
        seen.extend(entries.map(|entry| entry["name"].to_string()));
    }
    assert_eq!(seen.len(), 2500);
}
