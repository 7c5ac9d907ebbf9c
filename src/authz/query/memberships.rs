//! The groups that a viewer counts as, once holds have taken away what they may. No I/O.

use std::collections::{HashMap, VecDeque};

use serde::Deserialize;
use uuid::Uuid;

use crate::authz::Principal;
use crate::authz::holds::ceiling::GroupCeiling;
use crate::authz::rules::{Step, hold_reason};

#[derive(Clone, Copy, Deserialize)]
pub struct Membership {
    pub principal: Principal,
    /// The direct member of it that the viewer counts as. It is `None` for what they are themselves.
    pub via: Option<Principal>,
}

pub struct GroupHold {
    pub group: Uuid,
    pub event_id: String,
    pub ceiling: GroupCeiling,
}

impl GroupHold {
    fn drops(&self, Membership { principal, via }: Membership) -> bool {
        principal == Principal::group(self.group)
            && via.map_or(self.ceiling.is_deletion, |via| !self.ceiling.keeps(via))
    }
}

/// Removes the memberships that holds keep from counting, and returns each with its hold's event.
pub fn take_held(all: &mut Vec<Membership>, holds: &[GroupHold]) -> Vec<(Membership, String)> {
    let mut held = Vec::new();
    all.retain(|&membership| {
        let (count, dropping) = (held.len(), holds.iter().filter(|it| it.drops(membership)));
        held.extend(dropping.map(|hold| (membership, hold.event_id.clone())));
        held.len() == count
    });
    held
}

/// Each principal that the memberships lead to, with the one before it on a shortest way there.
pub fn principals(memberships: &[Membership]) -> HashMap<Principal, Option<Principal>> {
    let mut above = HashMap::<_, Vec<_>>::new();
    for membership in memberships {
        let groups = above.entry(membership.via).or_default();
        groups.push(membership.principal);
    }
    let (mut principals, mut left) = (HashMap::new(), VecDeque::from([None]));
    while let Some(via) = left.pop_front() {
        for principal in above.remove(&via).unwrap_or_default() {
            principals.entry(principal).or_insert(via);
            left.push_back(Some(principal));
        }
    }
    principals
}

/// For an explanation: those of the held memberships that start from one of the `principals`.
pub fn explain_held(
    held: Vec<(Membership, String)>,
    principals: &HashMap<Principal, Option<Principal>>,
) -> Vec<Step> {
    let fact = |(Membership { principal, via }, event_id): (_, String)| {
        let member = via.filter(|via| principals.contains_key(via))?;
        let reason = hold_reason(&event_id);
        Some(format!(
            "the membership of {member} in {principal}: {reason}"
        ))
    };
    let facts = std::collections::BTreeSet::from_iter(held.into_iter().filter_map(fact));
    let step = |fact| Step {
        is_true: false,
        fact,
        chain: Vec::new(),
    };
    facts.into_iter().map(step).collect()
}
