//! The facts that rules are evaluated on: the viewer's groups, and some objects with all above
//! them.

use std::collections::HashMap;

use jiff::civil::Date;
use serde::Deserialize;
use uuid::Uuid;

use crate::authz::principal::Principal;
use crate::event::{Action, ItemState, ObjectType};
use crate::text::Moment;

#[derive(Debug, Deserialize)]
pub struct Grant {
    pub object: Uuid,
    pub principal: Principal,
    pub action: Action,
    pub first_day: Date,
    /// Given if the grant begins later than its first day does.
    pub start: Option<Moment>,
    pub last_day: Date,
    pub custom: bool,
    #[serde(skip)]
    pub source: Source,
}

#[derive(Debug, Default, Clone, Copy, PartialEq)]
pub enum Source {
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
    pub grants: Vec<Grant>,
    /// The datasets that claim it.
    pub datasets: Vec<String>,
}

pub struct View {
    /// Each principal that the viewer counts as, with the one that first led to it.
    pub principals: HashMap<Principal, Option<Principal>>,
    /// `None` is a tombstone.
    pub nodes: HashMap<Uuid, Option<Node>>,
}

impl View {
    /// Nothing for an object that is unknown or deleted, or whose bundle or item is deleted.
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
    pub fn start(&self) -> Moment {
        self.start.unwrap_or(Moment::Day(self.first_day))
    }
}
