//! What a refused event is taken to mean, and whether that closes anything.

use serde_json::{Value, json};
use uuid::Uuid;

use super::ceiling::{DatasetCeiling, GroupCeiling};
use super::reading::{Reading, RefusedEnvelope, Trust};
use crate::authz::Principal;
use crate::authz::parts::Level;

fn read(kind: &str, data: &str, trust: Trust) -> Option<Reading> {
    let event = format!(r#"{{"type": "{kind}", "data": {{"version": 2, {data}}}}}"#);
    Some(
        RefusedEnvelope::read(&event, kind)?
            .event(None, trust)?
            .reading,
    )
}

#[test]
fn a_datasets_keys_are_in_doubt_as_far_as_the_event_may_have_closed_them() {
    const OPEN: &str = r#""access": {"category": "OPEN_ACCESS"}"#;
    // The event's type and keys, the keys in doubt, and whether the public still reads a file.
    #[rustfmt::skip]
    let cases = [
        ("metadata-changed", r#""doi": 7"#,                             "",                       None),
        ("metadata-changed", OPEN,                                      "access",                 Some(true)),
        ("metadata-changed", r#""access": {"category": "OPEN"}"#,       "access",                 Some(false)),
        ("metadata-changed", r#""access": "closed""#,                   "access",                 Some(false)),
        ("metadata-changed", r#""acess": {"category": "OPEN_ACCESS"}"#, "access",                 Some(false)),
        ("metadata-changed", r#""published": "perhaps""#,               "published",              None),
        ("metadata-changed", r#""depositor": null"#,                    "depositor",              None),
        ("metadata-changed", r#""zzzzzz": 1"#,                          "access files published", Some(false)),
        ("deleted",          OPEN,                                      "access files published", Some(false)),
        ("withdrawn",        OPEN,                                      "access files published", Some(false)),
        ("ingested",         OPEN,                     "access files permissions published uuid", Some(true)),
    ];
    for (kind, keys, in_doubt, is_public) in cases {
        let (kind, data) = (format!("dataset.{kind}"), format!(r#""id": "d", {keys}"#));
        let Some(Reading::Dataset(refused)) = read(&kind, &data, Trust::Values) else {
            panic!("{kind} {keys}")
        };
        let mut names = Vec::from_iter(refused.keys.iter().map(|key| key.as_str()));
        names.sort_unstable();
        assert_eq!(names.join(" "), in_doubt, "{kind} {keys}");
        let public = |access| {
            let ceiling = DatasetCeiling {
                access: Some(access),
                ..DatasetCeiling::default()
            };
            ceiling.readers(Level::DEFAULT) == [(Principal::EVERYONE, None)]
        };
        let access = refused.values.access.filter(|_| names.contains(&"access"));
        assert_eq!(access.map(public), is_public, "{kind} {keys}");
    }
}

#[test]
fn a_group_keeps_those_whom_a_readable_list_repeats_and_administrators_also_when_none_is() {
    let (a, b) = (Uuid::from_u128(1), Uuid::from_u128(2));
    // The event's keys, and whether `a` and `b` stay in an ordinary group and among administrators.
    #[rustfmt::skip]
    let cases: [(Value, _, _, _); 5] = [
        (json!({ "members": [a, "?"] }),       Trust::Values,      [true, false],  [true, false]),
        (json!({ "name": "no list" }),         Trust::Values,      [false, false], [false, false]),
        (json!({ "members": "?" }),            Trust::Values,      [false, false], [true, true]),
        (json!({ "membres": [a] }),            Trust::Values,      [false, false], [true, true]),
        (json!({ "members": [a] }),            Trust::SubjectOnly, [false, false], [true, true]),
    ];
    for (keys, trust, ordinary, administrators) in cases {
        let keys = keys.to_string();
        let data = format!(r#""id": "{}", {}"#, Uuid::max(), &keys[1..keys.len() - 1]);
        for (is_administrators, expected) in [(false, ordinary), (true, administrators)] {
            let Some(Reading::Group(_, refused)) = read("group.changed", &data, trust) else {
                panic!("{keys}")
            };
            let ceiling = GroupCeiling::new(refused, is_administrators);
            assert_eq!(
                [a, b].map(|id| ceiling.keeps(Principal::Person(id))),
                expected,
                "{keys}"
            );
        }
    }
}

#[test]
fn nothing_is_held_without_a_subject_that_has_permissions() {
    for (kind, data) in [
        ("group.changed", r#""id": "no UUID""#),
        ("dataset.deleted", r#""id": " ""#),
        ("agreement.accepted", r#""id": "d""#),
    ] {
        assert_eq!(read(kind, data, Trust::Values), None, "{kind}");
    }
}
