//! Makes one object of what its own events say about a UUID and what datasets claim it to be.
//!
//! The dataset's record is the only source of READ on its parts. But a record can name the wrong
//! UUID, and must then neither open nor close somebody else's file. Whose file it is follows from
//! the parent that it was published with.

use std::collections::HashMap;

use jiff::civil::Date;
use serde::Deserialize;
use uuid::Uuid;

use crate::authz::holds::ceiling::DatasetCeiling;
use crate::authz::parts::{Level, bundle_uuid, item_uuid};
use crate::authz::principal::Principal;
use crate::authz::rules::{Basis, Ceiling, Grant, Node, ObjectHold, Remark, hold_reason};
use crate::dataset::DatasetId;
use crate::event::ObjectType::{self, Bitstream, Bundle, Item};
use crate::event::{Action, ItemState};
use crate::infra::postgres::{from_row, text_column};
use crate::text::Moment;

/// What an object's own events say about it, or what one dataset claims it to be.
#[cfg_attr(test, derive(Deserialize))]
pub struct Description {
    id: Uuid,
    /// The object's type, or `None` if it is deleted.
    #[cfg_attr(test, serde(rename = "type"))]
    kind: Option<ObjectType>,
    parent: Option<Uuid>,
    mapped_to: Vec<Uuid>,
    original: bool,
    state: ItemState,
    submitter: Option<Uuid>,
    dataset: Option<DatasetId>,
    level: Option<Level>,
}

text_column!(ObjectType);
text_column!(ItemState);

text_column!(Level);
from_row! {
    Description: id, kind = "type", parent, mapped_to, original, state, submitter, dataset, level
}

struct Claim {
    dataset: DatasetId,
    kind: ObjectType,
    parent: Option<Uuid>,
    level: Level,
}

#[derive(Deserialize)]
pub struct Reader {
    pub dataset: DatasetId,
    #[serde(rename = "audience")]
    level: Level,
    principal: Principal,
    first_day: Date,
    start: Option<Moment>,
    depositor: bool,
}

impl Reader {
    pub fn keep_one_of_each_kind(readers: &mut Vec<Self>) {
        let mut seen = std::collections::BTreeSet::new();
        readers.retain(|it| {
            !matches!(it.principal, Principal::Person(_))
                || seen.insert((
                    it.dataset.clone(),
                    it.level,
                    it.first_day,
                    it.start,
                    it.depositor,
                ))
        });
    }
}

#[derive(Default)]
pub struct Facts {
    objects: HashMap<Uuid, ObjectFacts>,
    pub datasets: HashMap<DatasetId, DatasetFacts>,
}

#[derive(Default)]
pub struct ObjectFacts {
    published: Option<Description>,
    claims: Vec<Claim>,
    pub grants: Vec<Grant>,
    pub holds: Vec<ObjectHold>,
    /// The datasets that once named it. An empty list means that it is not known which did.
    pub former: Option<Vec<DatasetId>>,
}

#[derive(Default)]
pub struct DatasetFacts {
    pub readers: Vec<Reader>,
    /// Every UUID that its item has had. `None` is the default one.
    pub items: Vec<Option<Uuid>>,
    pub holds: Vec<DatasetHold>,
}

pub struct DatasetHold {
    pub event_id: String,
    pub ceiling: DatasetCeiling,
    /// The files whose level the refused event changes.
    pub files: HashMap<Uuid, Level>,
}

/// Whether a published object is a part of some item.
#[derive(Clone, Copy, PartialEq)]
enum Belongs {
    Yes,
    No,
    /// Its parent has not arrived, so nobody can tell.
    Unknown,
}

impl Facts {
    pub fn about(&mut self, id: Uuid) -> &mut ObjectFacts {
        self.objects.entry(id).or_default()
    }

    pub fn describes(&self, id: Uuid) -> bool {
        self.objects.contains_key(&id)
    }

    pub fn describe(&mut self, description: Description) {
        let facts = self.about(description.id);
        match description {
            Description {
                dataset: Some(dataset),
                kind: Some(kind),
                parent,
                level: Some(level),
                ..
            } => {
                facts.claims.push(Claim {
                    dataset,
                    kind,
                    parent,
                    level,
                });
            }
            published => facts.published = Some(published),
        }
    }

    /// Merges the facts into one node for each UUID. A deleted object gets `None`.
    pub fn into_nodes(self) -> HashMap<Uuid, Option<Node>> {
        self.objects
            .iter()
            .map(|(&id, facts)| (id, self.merge(id, facts)))
            .collect()
    }

    fn merge(&self, id: Uuid, facts: &ObjectFacts) -> Option<Node> {
        let mut node = match &facts.published {
            Some(own) => Node {
                parent: own.parent,
                mapped_to: own.mapped_to.clone(),
                original: own.original,
                state: own.state,
                submitter: own.submitter,
                ..Node::new(id, own.kind?)
            },
            None => Node::new(id, facts.claims.first()?.kind),
        };
        node.grants.clone_from(&facts.grants);
        node.holds.clone_from(&facts.holds);
        node.ceilings.extend(
            facts
                .holds
                .iter()
                .map(|hold| Ceiling::of_held_object(id, hold)),
        );

        let judge = |claim| {
            facts
                .published
                .as_ref()
                .map_or(Belongs::Yes, |own| self.fits(claim, own))
        };
        let (foreign, claims): (Vec<_>, Vec<_>) = facts
            .claims
            .iter()
            .partition(|&claim| judge(claim) == Belongs::No);
        if !foreign.is_empty() {
            node.remarks
                .push(Remark::ForeignClaim(datasets_of(&foreign)));
        }
        let was_a_part = self.was_a_part(facts, &foreign, &mut node.remarks);

        match claims[..] {
            [] if !was_a_part => {}
            // It may be this dataset's file or another item's, so both have to agree.
            [claim] if !was_a_part && judge(claim) == Belongs::Unknown => {
                let agreed = self.readers(id, claim);
                node.ceilings
                    .push(Ceiling::of_record(&claim.dataset, agreed));
                node.ceilings
                    .extend(self.holds(id, claim, |grant| grant.action == Action::Read));
            }
            _ => {
                node.grants.retain(|grant| grant.action != Action::Read);
                self.apply_claims(
                    &mut node,
                    &claims,
                    claims.iter().all(|&claim| judge(claim) == Belongs::Yes),
                );
            }
        }
        Some(node)
    }

    fn apply_claims(&self, node: &mut Node, claims: &[&Claim], are_certain: bool) {
        match claims {
            [] => return,
            [claim] if are_certain => {
                node.grants.extend(self.readers(node.id, claim));
                node.ceilings
                    .extend(self.holds(node.id, claim, |grant| grant.basis == Basis::Record));
            }
            [_] => {}
            _ => node.remarks.push(Remark::RivalClaims(datasets_of(claims))),
        }
        node.is_claimed = true;
        // Rival claims may disagree on the type. It does not matter which wins, but the choice must
        // not depend on the order of the rows.
        if let Some(claim) = claims
            .iter()
            .max_by_key(|claim| claim.kind)
            .filter(|_| are_certain)
        {
            let agreed = claims.iter().all(|rival| rival.parent == claim.parent);
            (node.kind, node.original) = (claim.kind, claim.kind == Bundle);
            node.parent = claim.parent.or(node.parent).filter(|_| agreed);
        }
    }

    /// Whether the object has been a real part of a dataset that no longer claims it as one. Its
    /// own READ policies then stay without effect.
    fn was_a_part(
        &self,
        facts: &ObjectFacts,
        foreign: &[&Claim],
        remarks: &mut Vec<Remark>,
    ) -> bool {
        let Some(own) = facts
            .published
            .as_ref()
            .filter(|own| own.kind >= Some(Item))
        else {
            return false;
        };
        if facts.former.as_ref().is_some_and(Vec::is_empty) && facts.claims.len() == foreign.len() {
            remarks.push(Remark::FormerPart(Vec::new()));
            return true;
        }
        // A claim is foreign to the dataset's present item, but may fit one that it had before.
        let moved_on = foreign
            .iter()
            .filter(|claim| own.kind == Some(claim.kind))
            .map(|claim| &claim.dataset);
        let let_go = facts
            .former
            .iter()
            .flatten()
            .filter(|&dataset| facts.claims.iter().all(|claim| claim.dataset != *dataset));
        let had_it = |dataset: &&DatasetId| {
            let items = self
                .datasets
                .get(*dataset)
                .map_or(&[][..], |facts| &facts.items);
            items.is_empty()
                || items
                    .iter()
                    .any(|&item| self.belongs(own, item_uuid(dataset, item)) != Belongs::No)
        };
        let mistaken: Vec<_> = let_go
            .clone()
            .filter(|dataset| !had_it(dataset))
            .cloned()
            .collect();
        if !mistaken.is_empty() {
            remarks.push(Remark::FormerMistake(mistaken));
        }
        let owners: Vec<_> = let_go.chain(moved_on).filter(had_it).cloned().collect();
        let was_a_part = !owners.is_empty();
        if was_a_part && facts.claims.len() == foreign.len() {
            remarks.push(Remark::FormerPart(owners));
        }
        was_a_part
    }

    /// Whether a claim can be about the object that was published under its UUID.
    fn fits(&self, claim: &Claim, own: &Description) -> Belongs {
        if own.kind != Some(claim.kind) {
            return Belongs::No;
        }
        if claim.kind != Bitstream {
            return Belongs::Yes;
        }
        let bundle = claim.parent.and_then(|bundle| self.objects.get(&bundle));
        let mut claims = bundle.into_iter().flat_map(|bundle| &bundle.claims);
        let item = claims
            .find(|bundle| bundle.dataset == claim.dataset)
            .and_then(|bundle| bundle.parent);
        item.map_or(Belongs::Unknown, |item| self.belongs(own, item))
    }

    fn belongs(&self, own: &Description, item: Uuid) -> Belongs {
        let holder = match (own.kind, own.parent) {
            (Some(Bitstream | Bundle), None) => return Belongs::Yes,
            (Some(Bundle), _) if own.id == bundle_uuid(item) => return Belongs::Yes,
            (Some(Bitstream), Some(parent)) if parent == item || parent == bundle_uuid(item) => {
                return Belongs::Yes;
            }
            (Some(Bitstream), Some(parent)) => self.holder_of_files_in(parent),
            (Some(Bundle), parent) => parent,
            _ => Some(own.id),
        };
        match holder {
            Some(holder) if holder == item => Belongs::Yes,
            Some(_) => Belongs::No,
            None => Belongs::Unknown,
        }
    }

    /// For a bundle, its item. For any other parent, such as the collection of a logo, that parent.
    fn holder_of_files_in(&self, parent: Uuid) -> Option<Uuid> {
        let facts = self.objects.get(&parent)?;
        let claimed = facts.claims.iter().find(|claim| claim.kind == Bundle);
        match (claimed, &facts.published) {
            (Some(bundle), _) => bundle.parent,
            (None, Some(own)) if own.kind? == Bundle => own.parent,
            (None, Some(_)) => Some(parent),
            (None, None) => facts.claims.first().map(|_| parent),
        }
    }

    /// The ceilings that the holds on a dataset put on one of its parts.
    fn holds(&self, object: Uuid, claim: &Claim, covers: fn(&Grant) -> bool) -> Vec<Ceiling> {
        let holds = self
            .datasets
            .get(&claim.dataset)
            .into_iter()
            .flat_map(|facts| &facts.holds);
        let ceiling = |hold: &DatasetHold| {
            let level = hold.files.get(&object).copied().unwrap_or(claim.level);
            let readers = hold.ceiling.readers(level).into_iter();
            let allowed = readers.map(|(principal, start)| Grant::read(object, principal, start));
            Ceiling {
                covers,
                allowed: Ceiling::by_principal(allowed),
                reason: hold_reason(&hold.event_id),
            }
        };
        holds.map(ceiling).collect()
    }

    fn readers(&self, object: Uuid, claim: &Claim) -> Vec<Grant> {
        let readers = self
            .datasets
            .get(&claim.dataset)
            .into_iter()
            .flat_map(|facts| &facts.readers);
        let grant = |reader: &Reader| Grant {
            basis: if reader.depositor {
                Basis::Depositor
            } else {
                Basis::Record
            },
            ..Grant::read(
                object,
                reader.principal,
                reader.start.or(Some(Moment::Day(reader.first_day))),
            )
        };
        readers
            .filter(|reader| reader.level == claim.level)
            .map(grant)
            .collect()
    }
}

fn datasets_of(claims: &[&Claim]) -> Vec<DatasetId> {
    let mut datasets: Vec<_> = claims.iter().map(|claim| claim.dataset.clone()).collect();
    datasets.sort();
    datasets
}
