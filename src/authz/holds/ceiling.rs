//! The most that a held dataset or group may grant. No I/O.
//!
//! These are stored with the hold. A held object's ceiling is its refused event as it was read.

use std::collections::{BTreeMap, BTreeSet};

use jiff::civil::Date;

use serde::{Deserialize, Serialize};

use crate::authz::holds::reading::RefusedGroup;
use crate::authz::parts::Level;
use crate::authz::principal::Principal;
use crate::dataset::{Access, FileAccess};
use crate::event::GroupRef;
use crate::text::Moment;

/// The stored record, with the keys that are in doubt replaced by their strictest reading.
#[derive(Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct DatasetCeiling {
    /// The access that remains, or `None` if the record would be unpublished or incomplete.
    pub access: Option<Access>,
    /// Whether the category changes while the claims do not say which files follow the category.
    pub all_follow_category: bool,
    pub files: FileChanges,
    /// A digest of all in the stored record that this was worked out from.
    #[serde(default)]
    pub basis: String,
}

/// How the refused event changes the dataset's parts. The single files are stored beside this.
#[derive(Debug, Default, Clone, PartialEq, Serialize, Deserialize)]
pub struct FileChanges {
    /// What this was worked out for: the versions of `files` and `uuid`, and 1 if the record was
    /// live.
    pub basis: Vec<i64>,
    pub drops_item: bool,
    pub drops_all_files: bool,
    /// Each stored level that is in use, with each level that some of its files would get.
    pub moves: BTreeSet<(Level, Level)>,
}

impl DatasetCeiling {
    /// The level of a file that the refused event drops.
    pub const DROPPED: Level = Level::Stated(FileAccess::None);

    /// Who would read a part that has this level after the refused event.
    pub fn readers(&self, level: Level) -> Vec<(Principal, Option<Moment>)> {
        let level = match level {
            Level::Item if self.files.drops_item => Self::DROPPED,
            Level::Item => Level::Item,
            _ if self.files.drops_all_files => Self::DROPPED,
            _ if self.all_follow_category => level.and(Level::DEFAULT),
            _ => level,
        };
        self.access
            .as_ref()
            .map_or_else(Vec::new, |access| level.readers(access))
    }
}

/// Whose membership still counts. The view's SQL reads these names.
#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct GroupCeiling {
    /// The people who still count as members. `None` keeps them all.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub people: Option<BTreeSet<Principal>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub subgroups: Option<BTreeSet<Principal>>,
    pub is_deletion: bool,
}

impl GroupCeiling {
    /// Site administrators are the ones who can put a slip right. Their group therefore loses only
    /// those whom a readable list leaves out.
    pub fn new(refused: RefusedGroup, is_administrators: bool) -> Self {
        let kept = |listed: Option<BTreeSet<Principal>>| match is_administrators {
            true => listed,
            false => Some(
                listed
                    .filter(|_| !refused.has_unknown_key)
                    .unwrap_or_default(),
            ),
        };
        Self {
            people: kept(
                refused
                    .members
                    .map(|ids| ids.into_iter().map(Principal::Person).collect()),
            ),
            subgroups: kept(
                refused
                    .subgroups
                    .map(|ids| ids.into_iter().map(Principal::Group).collect()),
            ),
            is_deletion: refused.is_deletion && !is_administrators,
        }
    }

    pub fn keeps(&self, member: Principal) -> bool {
        let kept = if matches!(member, Principal::Person(_)) {
            &self.people
        } else {
            &self.subgroups
        };
        kept.as_ref().is_none_or(|kept| kept.contains(&member))
    }
}

/// The grants that a ceiling allows, each as a key, a principal and a start.
pub struct Allowed<K>(BTreeMap<(K, Principal), Starts>);

#[derive(Default)]
struct Starts {
    all: BTreeSet<Option<Moment>>,
    first_day: Option<Date>,
}

impl<K: Ord + Copy> Allowed<K> {
    pub fn new(grants: impl Iterator<Item = (K, Principal, Option<Moment>)>) -> Self {
        let mut allowed = BTreeMap::<_, Starts>::new();
        for (key, principal, start) in grants {
            let starts = allowed.entry((key, principal)).or_default();
            starts.all.insert(start);
            starts.first_day = starts
                .first_day
                .into_iter()
                .chain(start.map(Moment::day))
                .min();
        }
        Self(allowed)
    }

    /// Whether one of them surely reaches everyone whom this grant reaches, as early.
    pub fn includes(&self, key: K, given: Principal, start: Option<Moment>) -> bool {
        let is_person = matches!(given, Principal::Person(_));
        let wider = [GroupRef::Anonymous]
            .into_iter()
            .chain(is_person.then_some(GroupRef::Registered));
        let mut reaching = wider
            .map(Principal::Group)
            .chain([given])
            .filter_map(|principal| self.0.get(&(key, principal)));
        reaching.any(|Starts { all, first_day }| {
            let is_earlier = |start: Moment| {
                start == Moment::Never || first_day.is_some_and(|day| day < start.day())
            };
            all.contains(&None) || all.contains(&start) || start.is_some_and(is_earlier)
        })
    }
}
