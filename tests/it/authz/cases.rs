//! What the SQL adds to the rules, whose own cases are in `src/authz/rules/cases.txt`.

use serde_json::json;

use super::{Site, collective, public};
use crate::support::assert_has;
use crate::support::events::{deleted, group, id, object};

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
        "eperson:{} → helpers (group:{}) → A admins (group:{})",
        id("u"),
        id("helpers"),
        id("A admins")
    );
    assert_has(
        &explain("u", "canDownload", "secret"),
        &[
            "yes: ",
            &format!("ADMIN on ORIGINAL (core.community {})", id("A")),
            &chain,
        ],
    );
    assert_has(
        &explain("u", "isCollectionAdmin", "site"),
        &[
            "yes: ",
            &format!("administers a collection: ORIGINAL ({})", id("X")),
            &chain,
        ],
    );
    let gap = format!(
        "there is one for X admins (group:{}), but the user is not among those",
        id("X admins")
    );
    assert_has(
        &explain("v", "canDownload", "secret"),
        &[
            "no: ",
            &format!(
                "missing  READ on ORIGINAL (core.bitstream {})",
                id("secret")
            ),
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
