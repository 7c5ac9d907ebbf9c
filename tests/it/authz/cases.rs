//! What DSpace answers in its own scenarios, and that revoking is as complete as granting.

use serde_json::json;

use super::{Site, collective, personal, public};
use crate::support::assert_has;
use crate::support::events::{deleted, group, id, object};

#[test]
fn only_administration_is_inherited() {
    let mut site = Site::new(&[]);
    site.check("canEditMetadata", "admA", "A AA X i1 b1 f1", "site B");
    site.check("canEditMetadata", "wA", "A", "AA X i1");
    site.check("canEditMetadata", "wX", "X", "A i1");
    site.check("canEditMetadata", "wI", "i1", "X b1 f1");
    site.check("canManagePolicies", "wA wX wI", "", "A X i1");
    site.check("canMove", "root admA admX", "i1", "");
    site.check("canMove", "admI", "", "i1");
    for feature in ["canMakePrivate", "canMakeDiscoverable"] {
        site.check(feature, "wI", "i1", "");
        site.check(feature, "wA wX", "", "i1");
    }
    site.change(&[
        (
            "i1",
            json!({}),
            vec![personal("ADD", "u"), personal("WRITE", "u")],
        ),
        ("site", json!({}), vec![personal("ADMIN", "u")]),
        ("b2", json!({}), vec![personal("ADMIN", "u")]),
    ]);
    site.check("canCreateBundle", "u", "i1", "");
    site.check("canCreateBundle", "wI", "", "i1");
    site.check("canEditMetadata", "u", "site b2", "A f2");
}

#[test]
fn deleting_is_judged_on_the_parent() {
    let mut site = Site::new(&[]);
    site.change(&[("AA", json!({}), vec![personal("ADMIN", "admAA")])]);
    site.check("canDelete", "admA", "A AA X i1", "");
    site.check("canDelete", "admX", "i1", "X");
    site.check("canDelete", "admI", "b1 f1", "i1");
    site.check("canDelete", "admAA", "X", "AA");
    site.check("canDelete", "root", "", "site");

    site.change(&[(
        "A",
        json!({}),
        vec![personal("DELETE", "u"), personal("REMOVE", "v")],
    )]);
    site.check("canDelete", "u", "A", "AA");
    site.check("canDelete", "v", "AA", "A X");

    site.change(&[
        (
            "i1",
            json!({}),
            vec![personal("REMOVE", "u"), personal("REMOVE", "v")],
        ),
        ("b1", json!({}), vec![personal("REMOVE", "v")]),
    ]);
    site.check("canDelete", "u", "b1", "i1 f1");
    site.check("canDelete", "v", "", "f1");
}

#[test]
fn a_copy_is_offered_of_what_cannot_be_downloaded() {
    let mut site = Site::new(&[]);
    site.check("canDownload", "anon u", "f1", "secret");
    site.check("canDownload", "root", "f1 secret", "X i1");
    site.check("canRequestACopy", "anon u", "secret i1", "f1 i2");
    site.check("canRequestACopy", "root", "", "secret i1 f1");

    // A file of a workspace item, and a collection's logo.
    site.change(&[
        ("i1", json!({ "state": "workspace" }), vec![]),
        ("f2", json!({ "parent": id("Y"), "policies": [] }), vec![]),
    ]);
    site.check("canRequestACopy", "anon u root", "", "i1 secret f2");
    site.check("canEditMetadata", "root", "", "i1");
    site.check("canEditItem", "root", "i1", "");
}

#[test]
fn withdrawing_and_reinstating_follow_the_state() {
    let mut site = Site::new(&[]);
    site.check("withdrawItem", "root admA admX", "i1", "");
    for state in ["workspace", "workflow", "withdrawn"] {
        site.change(&[("i1", json!({ "state": state }), vec![])]);
        site.check("withdrawItem", "root", "", "i1");
    }
    site.check("reinstateItem", "root admA admX", "i1", "i2");
    site.check("reinstateItem", "u anon", "", "i1");
    site.change(&[(
        "i1",
        json!({ "state": "withdrawn", "mappedTo": [id("Y")] }),
        vec![],
    )]);
    site.check("reinstateItem", "admA", "", "i1");
}

#[test]
fn site_wide_features_look_for_any_object() {
    let mut site = Site::new(&[]);
    site.change(&[("X", json!({}), vec![personal("ADD", "v")])]);
    site.check("isCollectionAdmin", "root admA admX", "site", "");
    site.check("isCollectionAdmin", "v admI", "", "site");
    site.check("isCommunityAdmin", "root admA", "site", "");
    site.check("isCommunityAdmin", "admX v", "", "site");
    site.check("canSubmit", "v admA", "site X", "Y");
    site.check("canEditItem", "wI admA", "site", "");
    site.check("canEditItem", "wX v", "", "site");

    site.apply(&[
        group("Administrator", 1, &[], &["middle"]),
        group("middle", 1, &[], &["inner"]),
        group("inner", 1, &["u"], &[]),
    ]);
    site.check("isCollectionAdmin", "u", "site", "");
}

#[test]
fn switches_move_a_right_up_the_tree() {
    let usual = Site::new(&[]);
    usual.check("cclicense", "admI", "i1", "");
    usual.check("canViewUsageStatistics", "u", "i1", "");
    let strict = Site::new(&[
        ("authz.disabled_delegations", "item-admin.cc-license"),
        ("authz.usage_statistics_admin_only", "true"),
    ]);
    strict.check("cclicense", "admI", "", "i1");
    strict.check("cclicense", "admX", "i1", "");
    strict.check("canViewUsageStatistics", "u", "", "i1");
}

#[test]
fn both_ends_of_a_policy_are_days_on_which_it_holds() {
    let mut site = Site::new(&[]);
    site.world.set_clock("2030-06-15 23:59:59");
    site.worker = site.world.worker_for("authz");
    for (end, day, holds) in [
        ("start", "15", true),
        ("start", "16", false),
        ("end", "15", true),
        ("end", "14", false),
    ] {
        let mut policy = public();
        policy[end] = format!("2030-06-{day}").into();
        site.change(&[("secret", json!({}), vec![policy])]);
        assert_eq!(
            site.has("anon", "canDownload", "secret"),
            holds,
            "{end} {day}"
        );
    }
}

#[test]
fn every_way_of_taking_a_right_away_takes_it_away() {
    let mut site = Site::new(&[]);
    site.apply(&[
        group("A admins", 1, &["admA"], &["helpers"]),
        group("helpers", 1, &["u", "v"], &[]),
    ]);
    site.check("canDownload", "u v", "secret", "");
    site.apply(&[group("helpers", 2, &["v"], &[])]);
    site.check("canDownload", "u", "", "secret");
    site.apply(&[group("A admins", 2, &["admA"], &[])]);
    site.check("canDownload", "v", "", "secret");

    site.change(&[("X", json!({ "parent": id("BB") }), vec![])]);
    site.check("canDownload", "admA", "", "secret");
    site.check("canDownload", "admX", "secret", "");
    site.change(&[(
        "i1",
        json!({ "parent": id("Y"), "mappedTo": [id("X")] }),
        vec![],
    )]);
    site.check("canDownload", "admX", "", "secret");
    site.apply(&[
        deleted("group", &id("i1 admins"), 1),
        group("i1 admins", 0, &["admI"], &[]),
    ]);
    site.check("canDownload", "admI", "", "secret");
    site.apply(&[deleted("object", &id("i1"), 99)]);
    site.check("canDownload", "anon root", "f2", "f1");
}

#[test]
fn cycles_neither_hang_nor_grant_more() {
    let mut site = Site::new(&[]);
    site.apply(&[
        group("g1", 1, &["u"], &["g2"]),
        group("g2", 1, &[], &["g1", "g2"]),
        group("g3", 1, &[], &["g3"]),
    ]);
    site.change(&[
        (
            "B",
            json!({ "parent": id("BB") }),
            vec![collective("ADMIN", "g2")],
        ),
        (
            "A",
            json!({ "parent": id("A") }),
            vec![collective("ADMIN", "g3")],
        ),
    ]);
    site.check("administratorOf", "u", "B BB Y i2", "A X site");
    site.check("canEditItem", "u", "site", "");
    site.check("administratorOf", "v", "", "A B");
}

#[test]
fn explain_gives_the_chain_behind_a_yes_and_the_gap_behind_a_no() {
    let site = Site::new(&[]);
    site.apply(&[
        group("A admins", 1, &[], &["helpers"]),
        group("helpers", 1, &["u"], &[]),
    ]);
    let explain = |user, feature, object| {
        site.world
            .cli(&format!(
                "authz explain --eperson {} --feature {feature} --object {}",
                id(user),
                id(object)
            ))
            .succeeds()
    };
    let chain = format!(
        "eperson:{} → group:{} → group:{}",
        id("u"),
        id("helpers"),
        id("A admins")
    );
    assert_has(
        &explain("u", "canDownload", "secret"),
        &[
            "yes: ",
            &format!("ADMIN on core.community {}", id("A")),
            &chain,
        ],
    );
    assert_has(
        &explain("u", "isCollectionAdmin", "site"),
        &[
            "yes: ",
            &format!("administers a collection: {}", id("X")),
            &chain,
        ],
    );
    let gap = format!(
        "there is one for group:{}, but the user is not among those",
        id("X admins")
    );
    assert_has(
        &explain("v", "canDownload", "secret"),
        &[
            "no: ",
            &format!("missing  READ on core.bitstream {}", id("secret")),
            &gap,
        ],
    );
    assert_has(
        &explain("v", "canDownload", "unknown"),
        &["no: ", "is known"],
    );
}

#[test]
fn verify_finds_any_drift_and_rebuild_mends_it_under_readers() {
    let site = Site::new(&[]);
    let many: Vec<_> = (0..1100)
        .map(|n| {
            object(
                &format!("extra {n}"),
                1,
                "item",
                json!({ "policies": [public()] }),
            )
        })
        .collect();
    site.world.publish(&many);
    crate::support::wait_until("the objects", || site.worker.jobs("authz", "done") == 1118);
    site.apply(&[crate::support::events::ingested("d", 1, json!({}))]);
    assert_has(
        &site.world.cli("authz verify").succeeds(),
        &["1119 inputs: 0 differ"],
    );

    site.world.sql(&format!(
        "DELETE FROM authz_member WHERE member_of = '{}'; UPDATE authz_object SET parent = NULL \
         WHERE id = '{}';
         INSERT INTO authz_grant VALUES ('{}', 'Anonymous', 'READ', '2000-01-01', '3000-01-01', \
         false);
         INSERT INTO authz_member VALUES ('Anonymous', '{}'); UPDATE authz_claim SET audience = \
         'NONE'",
        id("X admins"),
        id("AA"),
        id("secret"),
        id("no such group"),
    ));
    assert_has(
        &site.world.cli("authz verify").fails(1),
        &[
            "5 differ",
            &id("X admins"),
            &id("AA"),
            &id("secret"),
            "dataset d",
        ],
    );

    let mut rebuild = site
        .world
        .command("authz rebuild")
        .stdout(std::process::Stdio::null())
        .spawn()
        .unwrap();
    while rebuild.try_wait().unwrap().is_none() {
        site.check("canDownload", "anon", "f1 f2", "");
    }
    site.world.cli("authz verify").succeeds();
    site.check("canDownload", "admA admX", "secret", "");
    site.check("canDownload", "anon", "", "secret");
}
