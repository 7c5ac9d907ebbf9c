//! The facts that rules are evaluated on: the viewer's groups, and some objects with all above
//! them.

use std::collections::HashMap;

use jiff::civil::Date;
use serde::Deserialize;
use uuid::Uuid;

use super::Step;
use crate::authz::holds::reading::RefusedObject;
use crate::authz::principal::Principal;
use crate::authz::{EARLIEST, LATEST};
use crate::dataset::DatasetId;
use crate::event::{Action, ItemState, ObjectType, Policy, PolicyType};
use crate::text::Moment;

#[derive(Debug, Clone, Deserialize)]
pub struct Grant {
    pub object: Uuid,
    pub principal: Principal,
    pub action: Action,
    pub first_day: Date,
    /// The exact start, if the grant does not begin at the start of its first day.
    pub start: Option<Moment>,
    pub last_day: Date,
    pub custom: bool,
    #[serde(skip)]
    pub basis: Basis,
}

#[derive(Debug, Default, Clone, Copy, PartialEq)]
pub enum Basis {
    #[default]
    Policy,
    Record,
    Depositor,
}

/// An object, as its own events and the dataset that claims it make it together.
#[derive(Debug)]
pub struct Node {
    pub id: Uuid,
    pub kind: ObjectType,
    pub parent: Option<Uuid>,
    pub mapped_to: Vec<Uuid>,
    pub original: bool,
    pub state: ItemState,
    pub submitter: Option<Uuid>,
    pub grants: Vec<Grant>,
    /// Whether it is a part of a dataset.
    pub is_claimed: bool,
    pub ceilings: Vec<Ceiling>,
    /// The holds on this object. They also bear on what it contains.
    pub holds: Vec<ObjectHold>,
    pub remarks: Vec<Remark>,
}

/// A second opinion on an object's grants. A grant that it covers counts only if the viewer also
/// has one of `allowed` for the same action.
#[derive(Debug)]
pub struct Ceiling {
    pub covers: fn(&Grant) -> bool,
    pub allowed: HashMap<Principal, Vec<Grant>>,
    /// Why a grant does not count, for an explanation.
    pub reason: String,
}

/// An event about this object that was refused.
#[derive(Debug, Clone)]
pub struct ObjectHold {
    pub refused: RefusedObject,
    pub reason: String,
}

/// How an explanation names a hold.
pub fn hold_reason(event_id: &str) -> String {
    format!("it is on hold, because the event `{event_id}` was refused (see `rightsd dead list`)")
}

/// Something about the datasets that name an object, which an explanation of READ should mention.
#[derive(Debug)]
pub enum Remark {
    RivalClaims(Vec<DatasetId>),
    ForeignClaim(Vec<DatasetId>),
    /// These datasets once had the object as a part. The list is empty if they are not known.
    FormerPart(Vec<DatasetId>),
    FormerMistake(Vec<DatasetId>),
}

impl Node {
    pub fn new(id: Uuid, kind: ObjectType) -> Self {
        Self {
            id,
            kind,
            parent: None,
            mapped_to: Vec::new(),
            original: false,
            state: ItemState::Archived,
            submitter: None,
            grants: Vec::new(),
            is_claimed: false,
            ceilings: Vec::new(),
            holds: Vec::new(),
            remarks: Vec::new(),
        }
    }
}

impl Ceiling {
    pub fn by_principal(grants: impl IntoIterator<Item = Grant>) -> HashMap<Principal, Vec<Grant>> {
        let mut allowed = HashMap::<_, Vec<_>>::new();
        for grant in grants {
            allowed.entry(grant.principal).or_default().push(grant);
        }
        allowed
    }
    pub fn of_held_object(object: Uuid, ObjectHold { refused, reason }: &ObjectHold) -> Self {
        let grants = refused
            .policies
            .iter()
            .flat_map(|policy| Grant::of_policy(object, policy));
        Self {
            covers: match refused.spares_admin {
                true => |grant| grant.basis == Basis::Policy && grant.action != Action::Admin,
                false => |grant| grant.basis == Basis::Policy,
            },
            allowed: Self::by_principal(grants),
            reason: reason.clone(),
        }
    }

    /// The ceiling for a file that a dataset claims while it is not known whose file it is.
    pub fn of_record(dataset: &DatasetId, readers: Vec<Grant>) -> Self {
        Self {
            covers: |grant| grant.action == Action::Read,
            allowed: Self::by_principal(readers),
            reason: format!(
                "the dataset {dataset} names this file and does not grant that, and the file's \
                 parent has not arrived to show whose file it is"
            ),
        }
    }
}

pub struct View {
    /// Each principal that the viewer counts as, with the one that first led to it.
    pub principals: HashMap<Principal, Option<Principal>>,
    /// For an explanation: the viewer's memberships that holds keep from counting.
    pub held_memberships: Vec<Step>,
    /// The objects by their UUIDs. A deleted object is `None`.
    pub nodes: HashMap<Uuid, Option<Node>>,
    /// Nothing was read above items, collections and communities, since no rule would look there.
    pub is_shallow: bool,
}

impl View {
    /// Whether the object has arrived, and so have all of its ancestors that were looked for.
    pub fn has_received(&self, id: Uuid) -> bool {
        let mut next = Some(id);
        for _ in 0..=self.nodes.len() {
            next = match next.map(|id| self.nodes.get(&id)) {
                Some(None) => return false,
                Some(Some(Some(node))) if !self.is_shallow || node.kind > ObjectType::Item => {
                    node.parent
                }
                _ => break,
            };
        }
        true
    }

    /// Returns `None` for an object that is unknown or deleted, or whose bundle or item is deleted.
    pub fn node(&self, id: Uuid) -> Option<&Node> {
        let node = self.nodes.get(&id)?.as_ref()?;
        let mut inner = node;
        for _ in 0..2 {
            let contained = matches!(inner.kind, ObjectType::Bitstream | ObjectType::Bundle);
            match inner
                .parent
                .filter(|_| contained)
                .and_then(|parent| self.nodes.get(&parent))
            {
                Some(Some(holder)) => inner = holder,
                Some(None) => return None,
                None => break,
            }
        }
        Some(node)
    }
}

impl Grant {
    pub fn read(object: Uuid, principal: Principal, start: Option<Moment>) -> Self {
        Self {
            object,
            principal,
            action: Action::Read,
            first_day: EARLIEST,
            start,
            last_day: LATEST,
            custom: false,
            basis: Basis::Record,
        }
    }

    /// One grant for each whom the policy names.
    pub fn of_policy(object: Uuid, policy: &Policy) -> impl Iterator<Item = Self> {
        Principal::named_by(policy).map(move |principal| Self {
            action: policy.action,
            last_day: policy.end.map_or(LATEST, Moment::day),
            custom: policy.kind == Some(PolicyType::Custom),
            basis: Basis::Policy,
            ..Self::read(object, principal, policy.start)
        })
    }

    pub fn start(&self) -> Moment {
        self.start.unwrap_or(Moment::Day(self.first_day))
    }
}
