//! What a refused change of a group or an object may have revoked stays closed.

use serde_json::{Value, json};

use super::holds::{CLOSED, open};
use super::{Site, about, collective, personal, public, readers};
use crate::support::assert_has;
use crate::support::events::{event, file_of, group, id, item_of, object, with};

#[test]
fn a_group_keeps_only_the_members_that_it_repeats() {
    let mut site = Site::new(&[]);
    site.send(&[
        group("g", 1, &["u", "member"], &[]),
        group("Administrator", 1, &["root", "granted"], &[]),
    ]);
    site.change(&[("secret", json!({}), vec![collective("READ", "g")])]);
    let members = |name, version, keys| {
        event(
            "group.changed",
            with(json!({ "id": id(name), "version": version }), keys),
        )
    };
    let secret = id("secret");
    assert_eq!(readers(&site, &secret), "u member granted admX root");

    site.send(&[members(
        "g",
        2,
        json!({ "members": [id("member"), "not a UUID", id("depositor")] }),
    )]);
    assert_eq!(readers(&site, &secret), "member granted admX root");
    let explained = site.world.cli(&format!(
        "authz explain --feature canDownload --object {secret} --eperson {}",
        id("u")
    ));
    assert_has(
        &explained.succeeds(),
        &[
            &format!("in g (group:{}): it is on hold", id("g")),
            "holds back one of their memberships",
        ],
    );

    site.send(&[
        members("g", 3, json!({ "memebrs": [] })),
        members("Administrator", 2, json!({ "memebrs": [] })),
    ]);
    assert_eq!(readers(&site, &secret), "granted admX root");
    site.send(&[members(
        "Administrator",
        3,
        json!({ "members": [id("root"), "x"] }),
    )]);
    assert_eq!(
        (readers(&site, &secret), site.holds()),
        ("admX root".into(), 3.0)
    );

    site.send(&[group("g", 4, &["u"], &[])]);
    assert_eq!(
        (readers(&site, &secret), site.holds()),
        ("u admX root".into(), 1.0)
    );
}

#[test]
fn an_object_keeps_only_the_policies_that_it_repeats() {
    let site = Site::new(&[]);
    let file = |name, version, rest| {
        object(
            name,
            version,
            "bitstream",
            with(json!({ "parent": id("b1") }), rest),
        )
    };
    let policies = |policies: &[Value]| json!({ "policies": policies });
    let both = [personal("READ", "u"), personal("READ", "member")];
    let cases = [
        (
            "dropped",
            policies(&[both[0].clone(), json!({ "action": "RAED" }), public()]),
            "u member admX root",
        ),
        (
            "narrowed",
            policies(&[both[0].clone(), json!({ "action": "RAED" })]),
            "u admX root",
        ),
        (
            "bad start",
            policies(&[
                both[0].clone(),
                with(both[1].clone(), json!({ "start": "1/2/2035" })),
            ]),
            "u admX root",
        ),
        (
            "unknown key",
            with(policies(&both), json!({ "hidden": true })),
            "admX root",
        ),
        (
            "bad name",
            with(policies(&both), json!({ "name": 7 })),
            "u member admX root",
        ),
    ];
    site.send(
        &cases
            .clone()
            .map(|(name, ..)| file(name, 1, policies(&both))),
    );
    site.send(&cases.clone().map(|(name, slip, _)| file(name, 2, slip)));
    for (name, _, expected) in cases {
        assert_eq!(readers(&site, &id(name)), expected, "{name}");
    }
    assert_eq!(site.holds(), 3.0);

    // A deletion or a withdrawal would have reached the files inside.
    site.send(&[open("d", 1)]);
    site.send(&[
        event(
            "object.deleted",
            json!({ "id": id("i1"), "version": 9, "reason": "x" }),
        ),
        about(
            &item_of("d"),
            1,
            "core.item",
            json!({ "state": "withdrwn" }),
        ),
    ]);
    assert_eq!(
        [
            readers(&site, &id("f1")),
            readers(&site, &file_of("d", "a"))
        ],
        ["admX root", CLOSED]
    );
    site.check("canDownload", "admI", "f1", "");
}

#[test]
fn a_hold_that_takes_only_a_role_or_a_submitter_away_is_listed() {
    let site = Site::new(&[]);
    let role = json!({ "id": id("g"), "role": "submitters", "parent": id("c") });
    let item = json!({ "submitter": id("u"), "policies": [] });
    let both = |version: u64, slip: Value| {
        let group = with(
            with(role.clone(), slip.clone()),
            json!({ "version": version }),
        );
        [
            event("group.changed", group),
            object("own", version, "item", with(item.clone(), slip)),
        ]
    };
    site.send(&both(1, json!({})));
    site.send(&both(2, json!({ "origin": 7 })));
    assert_eq!(site.holds(), 2.0);
}
