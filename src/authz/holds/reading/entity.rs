//! The strictest reading of a refused event about an object or a group. These are stored with the
//! hold, as its ceiling.

use std::sync::LazyLock;

use serde::{Deserialize, Serialize};
use uuid::Uuid;

use super::KnownKeys;
use crate::event::{Action, Group, GroupRef, ItemState, Object, Policy};
use crate::text::salvage::{Fields, Given, whole};

static OBJECT_KEYS: LazyLock<KnownKeys> = LazyLock::new(KnownKeys::of::<Object>);
static GROUP_KEYS: LazyLock<KnownKeys> = LazyLock::new(KnownKeys::of::<Group>);

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct RefusedObject {
    /// The policies that the refused event repeats or adds.
    pub policies: Vec<Policy>,
    /// The list of policies could not be read. The object's administrators then keep their
    /// rights, since they are the ones who can put it right.
    pub spares_admin: bool,
    /// The item's state, or `None` if it cannot be read.
    pub state: Option<ItemState>,
    pub is_deletion: bool,
}

impl RefusedObject {
    pub(super) fn read(data: Option<&Fields<'_>>, is_deletion: bool) -> Self {
        let closed = Self {
            policies: Vec::new(),
            spares_admin: true,
            state: None,
            is_deletion,
        };
        let Some(data) = data else { return closed };
        let is_explained = OBJECT_KEYS.explain(data);
        let policies = list(data, "policies", is_explained);
        let spares_admin = policies.is_none();
        let mut policies: Vec<Policy> = policies.unwrap_or_default();
        if !is_explained {
            policies.retain(|policy| policy.action == Action::Admin);
            return Self {
                policies,
                spares_admin,
                ..closed
            };
        }
        let state = match data.get("state") {
            Given::Unreadable => None,
            given => Some(given.value().unwrap_or(ItemState::Archived)),
        };
        Self {
            policies,
            spares_admin,
            state,
            is_deletion,
        }
    }
}

#[derive(Debug, PartialEq)]
pub struct RefusedGroup {
    /// The entries that can be read, or `None` if the list itself cannot.
    pub members: Option<Vec<Uuid>>,
    pub subgroups: Option<Vec<GroupRef>>,
    pub has_unknown_key: bool,
    pub is_deletion: bool,
}

impl RefusedGroup {
    pub(super) fn read(data: Option<&Fields<'_>>, is_deletion: bool) -> Self {
        let is_explained = data.is_some_and(|data| GROUP_KEYS.explain(data));
        Self {
            members: data.and_then(|data| list(data, "members", is_explained)),
            subgroups: data.and_then(|data| list(data, "subgroups", is_explained)),
            has_unknown_key: !is_explained,
            is_deletion,
        }
    }
}

/// A list that is left out is empty, unless an unknown key may be its misspelt name.
fn list<T: serde::de::DeserializeOwned>(
    data: &Fields<'_>,
    key: &str,
    is_explained: bool,
) -> Option<Vec<T>> {
    match data.list(key, whole) {
        Given::Unreadable => None,
        given if given.is_absent() && !is_explained => None,
        given => Some(given.value().unwrap_or_default()),
    }
}
