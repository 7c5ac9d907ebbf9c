//! Which keys of its record a refused event was meant to write, whether they bear on access or not.

use std::collections::BTreeMap;

use uuid::Uuid;

use super::dataset::{CLOSING_KEYS, RECORD_KEYS};
use crate::dataset::{ChangeKind, Key, Record};
use crate::text::nearest;
use crate::text::salvage::{Fields, Given};

#[derive(Debug, Default, PartialEq)]
pub struct Scope {
    /// The keys that it names, or nearly names.
    pub keys: Vec<Key>,
    /// Whether it may have been meant for further keys.
    pub is_vague: bool,
    /// For each key whose rights no hold closes, and that it may write: the UUIDs that it gives.
    kept: BTreeMap<Key, Vec<Uuid>>,
}

impl Scope {
    /// These give rights to depositors and administrators, whom a hold spares.
    pub const UNHELD_KEYS: [Key; 3] = [Key::Depositor, Key::CoDepositors, Key::Collection];

    /// `data` is what could be read. Its values count only if `is_believed`.
    pub(super) fn read(kind: ChangeKind, data: Option<&Fields<'_>>, is_believed: bool) -> Self {
        let given = || data.into_iter().flat_map(Fields::keys);
        let meant = |name: &str| match RECORD_KEYS.0.contains(name) {
            true => name.parse().ok(),
            false => nearest(name, Key::ALL.iter().map(|key| key.as_str()))?
                .parse()
                .ok(),
        };
        let mut keys = match kind {
            ChangeKind::Partial => Vec::from_iter(given().filter_map(meant)),
            ChangeKind::Ingest | ChangeKind::Delete => Key::ALL.to_vec(),
        };
        keys.sort();
        keys.dedup();
        let data = data.filter(|_| is_believed);
        let is_vague = data.is_none_or(|data| {
            RECORD_KEYS.unknown(data).any(|name| meant(name).is_none())
                || given().any(|name| ["emd", "fetch"].contains(&name))
        });
        let may_write = |key: &Key| is_vague || keys.contains(key);
        let kept = Self::UNHELD_KEYS.into_iter().filter(may_write);
        Self {
            kept: kept
                .map(|key| (key, data.map_or(Vec::new(), |data| uuids(data, key))))
                .collect(),
            keys,
            is_vague,
        }
    }

    /// Whether the event may drop a depositor's account, or move the dataset out of its collection.
    pub fn may_drop_what_is_unheld(&self, stored: &Record) -> bool {
        self.kept.iter().any(|(key, kept)| {
            let before: Vec<_> = match key {
                Key::Depositor => stored.depositor.iter().map(|it| it.eperson).collect(),
                Key::CoDepositors => stored
                    .co_depositors
                    .iter()
                    .flatten()
                    .map(|it| it.eperson)
                    .collect(),
                _ => vec![stored.collection],
            };
            before.iter().flatten().any(|id| !kept.contains(id))
        })
    }

    /// Whether good events have left nothing for this one to do. `written` has the version that
    /// last wrote each key, and those above `through` are later than this event.
    pub fn is_superseded(
        (keys, is_vague): (&[Key], bool),
        (version, through): (Option<i64>, i64),
        written: &BTreeMap<Key, i64>,
    ) -> bool {
        let is_later = |key: &Key| written.get(key).is_some_and(|&own| own > through);
        // The publisher's correction of this very version says which keys it was meant for. If the
        // event names none, that has to be about access, or it may be just another change.
        let is_corrected = |key: &Key| is_later(key) && written.get(key).copied() == version;
        let is_answered = match (is_vague, keys) {
            (false, _) => Key::ALL.iter().any(is_later),
            (true, []) => CLOSING_KEYS.iter().any(is_corrected),
            (true, _) => keys.iter().all(is_corrected),
        };
        Key::ALL.iter().all(is_later) || (is_answered && keys.iter().all(is_later))
    }
}

fn uuids(data: &Fields<'_>, key: Key) -> Vec<Uuid> {
    let account = |party: &Fields<'_>| party.get("eperson").value();
    match (key, data.object(key.as_str())) {
        (Key::Depositor, Given::Value(party)) => account(&party).into_iter().collect(),
        (Key::CoDepositors, _) => {
            let listed = data.list(key.as_str(), |party| account(&Fields::parse(party)));
            listed.value().unwrap_or_default()
        }
        _ => data.get(key.as_str()).value().into_iter().collect(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_change_is_superseded_once_all_that_it_may_have_meant_is_written() {
        // The refused version 2, a later event's keys and version, and whether that supersedes it.
        #[rustfmt::skip]
        let cases = [
            (r#""access": 1"#,           "access",     2, true),
            (r#""access": 1"#,           "access",     3, true),
            (r#""access": 1"#,           "access",     1, false),
            (r#""access": 1"#,           "doi",        2, false),
            (r#""access": 1, "doi": 1"#, "access",     3, false),
            (r#""acess": 1"#,            "access",     3, true),
            (r#""doi": 1, "zzzz": 1"#,   "doi",        2, true),
            (r#""doi": 1, "zzzz": 1"#,   "doi",        3, false),
            (r#""embargo": 1"#,          "access",     2, true),
            (r#""embargo": 1"#,          "doi",        2, false),
            (r#""embargo": 1"#,          "access",     3, false),
            (r#""embargo": 1"#,          "everything", 3, true),
            (r#""emd": "<a"  "#,         "metadata",   3, false),
        ];
        for (refused, later, version, expected) in cases {
            let data = format!(r#"{{"id": "d", "version": 2, {refused}}}"#);
            let scope = Scope::read(ChangeKind::Partial, Some(&Fields::parse(&data)), true);
            let version_of = |&key: &Key| match [key.as_str(), "everything"].contains(&later) {
                true => (key, version),
                false => (key, 1),
            };
            let written = Key::ALL.iter().map(version_of).collect();
            let found = Scope::is_superseded((&scope.keys, scope.is_vague), (Some(2), 1), &written);
            assert_eq!(found, expected, "{refused}, then {later} at {version}");
        }
    }
}
