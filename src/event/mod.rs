//! The wire format: CloudEvents 1.0 in structured JSON. No I/O.
//!
//! An [`Envelope`] is read first, and gives the type and where the data is. [`Event::parse`] then
//! reads the data strictly: an unknown key is an error, because it may be a misspelt one. The types
//! that read events also generate the published JSON Schemas.

mod acceptance;
mod authz;
mod dataset;
mod envelope;
mod forms;
pub mod jobs;
mod limits;
mod results;

use std::fmt;

use schemars::JsonSchema;
use serde::de::{Error, IgnoredAny, Unexpected};
use serde::{Deserialize, Deserializer};
use sha2::{Digest as _, Sha256};

pub use acceptance::AgreementAccepted;
pub use authz::{
    Action, Entity, EntityState, Group, GroupRef, GroupRole, ItemState, Object, ObjectType, Policy,
    PolicyType,
};
pub use dataset::{DatasetData, DatasetEvent};
pub use envelope::{Envelope, Payload};
pub use forms::{FormsData, Locale};
pub use limits::LimitSettings;
pub use results::AgreementGenerated;

use crate::dataset::ChangeKind;
use crate::text::json::{self, Digest};
use crate::text::keyword::keywords;
use crate::text::{Invalid, loose};

keywords! {
    /// An event's `type`, which is also its routing key.
    EventType as "event type" {
        DatasetIngested = "dataset.ingested",
        DatasetChanged = "dataset.metadata-changed",
        DatasetDeleted = "dataset.deleted",
        ObjectChanged = "object.changed",
        ObjectDeleted = "object.deleted",
        GroupChanged = "group.changed",
        GroupDeleted = "group.deleted",
        AgreementAccepted = "agreement.accepted",
        FormUpdated = "form.updated",
        CcRefreshRequested = "cc.refresh-requested",
    }
}

keywords! {
    /// What an event is about, for the events that can affect access.
    SubjectKind as "kind of subject" {
        Dataset = "dataset",
        Object = "object",
        Group = "group",
    }
}

/// An event's `data`, checked.
#[derive(Debug)]
pub enum Event {
    Dataset(Box<DatasetEvent>),
    Entity(Box<Entity>),
    Accepted(AgreementAccepted),
    Forms(FormsData, Digest),
    CcRefresh,
}

impl Event {
    /// Reads a whole record that is rendered and not stored.
    pub fn ingest(data: &str) -> Result<Box<DatasetEvent>, Invalid> {
        DatasetEvent::parse(ChangeKind::Ingest, data, json::digest(data, "data")?).map(Box::new)
    }

    pub fn parse(kind: EventType, data: &str) -> Result<Self, Invalid> {
        if !data.trim_start().starts_with('{') {
            return Err(Invalid::new("data", "wrong type, expected an object"));
        }
        // The digest tells a repeated event from different content under the same version.
        let digest =
            Sha256::new_with_prefix(kind.as_str()).chain_update(json::digest(data, "data")?);
        let digest = digest.finalize().into();
        let dataset = |kind| {
            DatasetEvent::parse(kind, data, digest)
                .map(Box::new)
                .map(Self::Dataset)
        };
        let entity = |entity| Self::Entity(Box::new(entity));
        match kind {
            EventType::DatasetIngested => dataset(ChangeKind::Ingest),
            EventType::DatasetChanged => dataset(ChangeKind::Partial),
            EventType::DatasetDeleted => dataset(ChangeKind::Delete),
            EventType::ObjectChanged => Entity::object(data, digest).map(entity),
            EventType::GroupChanged => Entity::group(data, digest).map(entity),
            EventType::ObjectDeleted => {
                Entity::deletion(data, digest, EntityState::Object(None)).map(entity)
            }
            EventType::GroupDeleted => {
                Entity::deletion(data, digest, EntityState::Group(None)).map(entity)
            }
            EventType::AgreementAccepted => AgreementAccepted::parse(data).map(Self::Accepted),
            EventType::FormUpdated => Ok(Self::Forms(json::parse(data, "data")?, digest)),
            EventType::CcRefreshRequested => {
                json::parse::<Empty>(data, "data").map(|_| Self::CcRefresh)
            }
        }
    }
}

impl EventType {
    /// The JSON Schema of this type's `data`.
    pub fn schema(self) -> schemars::Schema {
        match self {
            Self::DatasetIngested | Self::DatasetChanged => schema_of::<dataset::DatasetData>(),
            Self::DatasetDeleted => schema_of::<Deletion<crate::dataset::DatasetId>>(),
            Self::ObjectChanged => schema_of::<Object>(),
            Self::GroupChanged => schema_of::<Group>(),
            Self::ObjectDeleted | Self::GroupDeleted => schema_of::<Deletion<uuid::Uuid>>(),
            Self::AgreementAccepted => schema_of::<AgreementAccepted>(),
            Self::FormUpdated => schema_of::<FormsData>(),
            Self::CcRefreshRequested => schema_of::<Empty>(),
        }
    }
}

pub fn schema_of<T: JsonSchema>() -> schemars::Schema {
    schemars::generate::SchemaSettings::draft07()
        .into_generator()
        .into_root_schema_for::<T>()
}

/// A number that grows with each change of one entity.
#[derive(Debug, Clone, Copy, PartialEq, serde::Serialize, JsonSchema)]
pub struct Version(
    #[schemars(extend("type" = ["integer", "string"], "minimum" = 0, "pattern" = "^[0-9]+$"))]
    pub  i64,
);

impl<'de> Deserialize<'de> for Version {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        struct Whole;

        impl serde::de::Visitor<'_> for Whole {
            type Value = Version;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a whole number, 0 or more")
            }

            fn visit_u64<E: Error>(self, number: u64) -> Result<Version, E> {
                number
                    .try_into()
                    .map(Version)
                    .map_err(|_| E::custom("it must be below 2^63"))
            }

            fn visit_f64<E: Error>(self, number: f64) -> Result<Version, E> {
                let version = loose::whole(number)
                    .filter(|&whole| whole >= 0)
                    .map(Version);
                version.ok_or_else(|| E::custom("give a whole number, 0 or more, in plain digits"))
            }

            fn visit_str<E: Error>(self, text: &str) -> Result<Version, E> {
                // Not through a float, which would lose the last digits of a time in nanoseconds.
                let digits = text.trim().strip_suffix(".0").unwrap_or(text.trim());
                match digits.parse() {
                    Ok(number) => self.visit_u64(number),
                    Err(_) => Err(E::invalid_type(Unexpected::Str(text), &self)),
                }
            }
        }

        input.deserialize_any(Whole)
    }
}

/// The publisher's own keys, which rightsd does not read.
#[derive(Debug, Clone, Default, PartialEq, Deserialize, JsonSchema)]
pub struct Extra(#[schemars(with = "serde_json::Value")] IgnoredAny);

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "Deletion")]
struct Deletion<Id> {
    id: Id,
    version: Version,
    #[serde(default, rename = "extra")]
    _extra: Extra,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Empty {
    #[serde(default, rename = "extra")]
    _extra: Extra,
}

#[cfg(test)]
mod tests {
    use super::*;

    fn change(data: &str) -> crate::dataset::Change {
        match Event::parse(EventType::DatasetChanged, data).unwrap() {
            Event::Dataset(event) => event.into_change(10).unwrap(),
            other => panic!("{other:?}"),
        }
    }

    #[test]
    fn ordinary_values_in_another_type_are_read() {
        for (sent, meant) in [
            (r#""id":7,"version":"3""#, r#""id":"7","version":3"#),
            (r#""id":7.0,"version":3.0"#, r#""id":"7","version":3"#),
            (
                r#""id":"d","version":"1800000000000000001""#,
                r#""id":"d","version":1800000000000000001"#,
            ),
        ] {
            assert_eq!(
                change(&format!("{{{sent}}}")),
                change(&format!("{{{meant}}}"))
            );
        }
        for (sent, meant) in [
            (
                r#""depositor":{"postalCode":2611,"telephone":31151234567,"eperson":""}"#,
                r#""depositor":{"postalCode":"2611","telephone":"31151234567"}"#,
            ),
            (
                r#""metadata":{"a":1.10,"b":[2026,null,"x"]}"#,
                r#""metadata":{"a":"1.10","b":["2026","x"]}"#,
            ),
            (
                r#""doi":"","submitted":" ","license":"","published":"""#,
                r#""doi":null,"submitted":null,"license":null,"published":null"#,
            ),
            (
                r#""uuid":"","collection":"","form":"","language":"","emd":"","fetch":"""#,
                r#""uuid":null,"collection":null,"form":null,"language":null"#,
            ),
            (
                r#""access":{"category":"NO_ACCESS","available":"","groups":"","granted":""}"#,
                r#""access":{"category":"NO_ACCESS"}"#,
            ),
            (
                r#""files":[{"path":"a","access":"","uuid":"","sha1":""}]"#,
                r#""files":[{"path":"a"}]"#,
            ),
            (r#""language":"EN-gb""#, r#""language":"en-GB""#),
            (r#""language":"nl_NL""#, r#""language":"nl-NL""#),
        ] {
            let of = |keys| change(&format!(r#"{{"id":"d","version":1,{keys}}}"#));
            assert_eq!(of(sent), of(meant));
        }
    }

    #[test]
    fn refusals_name_the_field_and_the_remedy() {
        let refusals = [
            r#"{"id":"d","version":1,"access":{"category":"OPEN_ACCESS","availble":"2030-01-01"}}"#,
            r#"{"id":"d","version":1,"access":{"category":"OPEN_ACCESS","remarks":""}}"#,
            r#"{"id":"d","version":1,"access":{"category":"REQUEST_PERMISION"}}"#,
            r#"{"id":"d","version":1,"access":{}}"#,
            r#"{"id":"d","version":1,"submitted":"2026-02-30"}"#,
            r#"{"id":"d","version":"one"}"#,
            r#"{"id":"d","version":-1}"#,
            r#"{"id":"d"}"#,
            r#"{"id":" ","version":1}"#,
            r#"{"id":"d","version":1,"files":[{"path":"a"},{"path":"b","sha1":"abc"}]}"#,
            r#"{"id":"d","version":1,"files":{"path":"a"}}"#,
            r#"{"id":"d","version":1,"metadata":{"dc.title":true}}"#,
            r#"{"id":"d","version":1.5}"#,
            r#"{"id":"d","version":1.8e18}"#,
            r#"{"id":"d","version":1,"access":{"category":"closedAccess"}}"#,
            r#"{"id":"d","version":1,"access":{"category":""}}"#,
            r#"{"id":"d","version":1,"license":{"clas":"zero"}}"#,
            r#"{"id":"d","version":1,"depositor":{}}"#,
            r#"{"id":"d","version":1,"metdata":{}}"#,
            r#"{"id":"d","version":1,"#,
            "[]",
        ]
        .map(|data| {
            Event::parse(EventType::DatasetChanged, data)
                .unwrap_err()
                .to_string()
        });
        insta::assert_snapshot!(refusals.join("\n"));
    }
}
