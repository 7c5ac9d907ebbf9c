//! The strictest reading of an event that was refused.
//!
//! A refused event may have been a revocation. So it is read again, value by value, as if it had
//! been accepted, except that whatever cannot be read takes the value that allows the least. A hold
//! then grants only what both this reading and the stored state grant.

mod dataset;
mod entity;
mod scope;

use std::collections::HashSet;

use schemars::JsonSchema;

pub use self::dataset::RefusedDataset;
pub use self::entity::{RefusedGroup, RefusedObject};
pub use self::scope::Scope;
use crate::dataset::ChangeKind;
use crate::event::{EventType, SubjectKind, Version, schema_of};
use crate::text::loose::Text;
use crate::text::nearest;
use crate::text::salvage::{Fields, Given};

#[derive(Debug, PartialEq)]
pub struct RefusedEvent {
    /// The event's version, or `None` if it cannot be read.
    pub version: Option<i64>,
    pub reading: Reading,
    /// It is empty for an object or a group, which an event always replaces whole.
    pub scope: Scope,
}

#[derive(Debug, PartialEq)]
pub enum Reading {
    Dataset(Box<RefusedDataset>),
    Object(uuid::Uuid, RefusedObject),
    Group(uuid::Uuid, RefusedGroup),
}

/// How much of an event's data to believe.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Trust {
    Values,
    /// Only the event's subject is believed. Everything else counts as unreadable.
    SubjectOnly,
}

/// The envelope of a refused message.
pub struct RefusedEnvelope<'a> {
    fields: Fields<'a>,
    subject_kind: SubjectKind,
    kind: ChangeKind,
}

impl<'a> RefusedEnvelope<'a> {
    /// Returns `None` if the message is not about a dataset, an object or a group.
    pub fn read(text: &'a str, routing_key: &str) -> Option<Self> {
        let fields = Fields::parse(text);
        let given: Option<String> = fields.get("type").value();
        let mut meanings = [given.as_deref(), Some(routing_key)]
            .into_iter()
            .flatten()
            .filter_map(meaning);
        let (subject_kind, first) = meanings.next()?;
        // If the type and the routing key disagree, either may be the right one.
        let second = meanings
            .next()
            .filter(|&(other, _)| other == subject_kind)
            .map(|(_, kind)| kind);
        let kind = match (first, second) {
            (_, Some(stricter @ ChangeKind::Delete)) | (ChangeKind::Partial, Some(stricter)) => {
                stricter
            }
            _ => first,
        };
        Some(Self {
            fields,
            subject_kind,
            kind,
        })
    }

    /// The `dataref`, and the `datasha256` if that can be read.
    pub fn dataref(&self) -> Option<(String, Option<String>)> {
        Some((
            self.fields.get("dataref").value()?,
            self.fields.get("datasha256").value(),
        ))
    }

    /// Reads the message's data, or else `payload`. Returns `None` if the subject cannot be read.
    pub fn event(&self, payload: Option<&str>, trust: Trust) -> Option<RefusedEvent> {
        let data = match (self.fields.object("data"), payload) {
            (Given::Value(data), _) => Some(data),
            (_, payload) => payload.map(Fields::parse),
        };
        let mut ids = [
            data.as_ref().map(|data| data.get("id")),
            Some(self.fields.get("subject")),
        ];
        // A payload that is not trusted may be another event's, with another id and version.
        let may_be_foreign = trust == Trust::SubjectOnly && payload.is_some();
        if may_be_foreign {
            ids.reverse();
        }
        let ids: Vec<_> = ids
            .into_iter()
            .flatten()
            .filter_map(Given::value)
            .map(|Text(id)| id)
            .collect();
        let uuid = || ids.iter().find_map(|id| id.trim().parse().ok());

        let versioned = data.as_ref().filter(|_| !may_be_foreign);
        let version = versioned
            .and_then(|data| data.get("version").value())
            .map(|Version(version)| version);
        let is_deletion = self.kind == ChangeKind::Delete;
        // A misplaced brace can leave `data` looking whole while the envelope is not.
        let is_believed = trust == Trust::Values && self.fields.is_whole() && !is_deletion;
        let data = data.as_ref().filter(|data| is_believed && data.is_whole());
        let scope = match self.subject_kind {
            SubjectKind::Dataset => Scope::read(self.kind, versioned, data.is_some()),
            _ => Scope::default(),
        };
        let reading = match self.subject_kind {
            SubjectKind::Dataset => {
                let id = ids.iter().find_map(|id| id.parse().ok())?;
                Reading::Dataset(RefusedDataset::read(id, self.kind, data).into())
            }
            SubjectKind::Object => Reading::Object(uuid()?, RefusedObject::read(data, is_deletion)),
            SubjectKind::Group => Reading::Group(uuid()?, RefusedGroup::read(data, is_deletion)),
        };
        Some(RefusedEvent {
            version,
            reading,
            scope,
        })
    }
}

/// What a type is about, and what it does. An unknown type such as `dataset.withdrawn` may do
/// anything, so it counts as a deletion.
fn meaning(text: &str) -> Option<(SubjectKind, ChangeKind)> {
    use {ChangeKind::*, EventType::*, SubjectKind::*};
    let known = nearest(text.trim(), EventType::ALL.iter().map(|kind| kind.as_str()));
    Some(match known.and_then(|known| known.parse().ok()) {
        Some(DatasetIngested) => (Dataset, Ingest),
        Some(DatasetChanged) => (Dataset, Partial),
        Some(DatasetDeleted) => (Dataset, Delete),
        Some(ObjectChanged) => (Object, Ingest),
        Some(ObjectDeleted) => (Object, Delete),
        Some(GroupChanged) => (Group, Ingest),
        Some(GroupDeleted) => (Group, Delete),
        Some(AgreementAccepted | FormUpdated | CcRefreshRequested) => return None,
        None => (text.split_once('.')?.0.parse().ok()?, Delete),
    })
}

/// The keys that the strict reader of `T` accepts.
pub(super) struct KnownKeys(HashSet<String>);

impl KnownKeys {
    fn of<T: JsonSchema>() -> Self {
        let schema = schema_of::<T>();
        let properties = schema
            .get("properties")
            .and_then(|properties| properties.as_object());
        Self(
            properties
                .into_iter()
                .flat_map(|properties| properties.keys().cloned())
                .collect(),
        )
    }

    fn unknown<'a>(&self, fields: &'a Fields<'_>) -> impl Iterator<Item = &'a str> {
        fields.keys().filter(|key| !self.0.contains(*key))
    }

    /// Whether all of `fields` was read, and every key is known.
    fn explain(&self, fields: &Fields<'_>) -> bool {
        fields.is_whole() && self.unknown(fields).next().is_none()
    }
}
