//! All that a feature can be asked about: objects, and also groups, epersons and versions.

use std::fmt;

use serde::Serialize;
use uuid::Uuid;

use crate::event::ObjectType;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum ResourceType {
    Object(ObjectType),
    Group,
    Eperson,
    Version,
}

impl ResourceType {
    pub fn all() -> impl Iterator<Item = Self> {
        let objects = ObjectType::ALL.iter().copied().map(Self::Object);
        objects.chain([Self::Group, Self::Eperson, Self::Version])
    }

    pub fn as_str(self) -> &'static str {
        match self {
            Self::Object(kind) => kind.as_str(),
            Self::Group => "eperson.group",
            Self::Eperson => "eperson.eperson",
            Self::Version => "versioning.version",
        }
    }

    /// Parses an id. A UUID must be in its hyphenated form, so that a resource has only one id.
    pub fn parse_id(self, text: &str) -> Option<ResourceId> {
        match self {
            Self::Version => text.parse().ok().map(ResourceId::Number),
            _ => text
                .parse()
                .ok()
                .filter(|_| text.len() == 36)
                .map(ResourceId::Uuid),
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, utoipa::ToSchema)]
#[serde(untagged)]
pub enum ResourceId {
    Uuid(Uuid),
    Number(i64),
}

impl ResourceId {
    pub fn uuid(self) -> Option<Uuid> {
        match self {
            Self::Uuid(id) => Some(id),
            Self::Number(_) => None,
        }
    }

    pub fn number(self) -> Option<i64> {
        match self {
            Self::Uuid(_) => None,
            Self::Number(number) => Some(number),
        }
    }
}

impl fmt::Display for ResourceId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Uuid(id) => id.fmt(f),
            Self::Number(number) => number.fmt(f),
        }
    }
}

/// A type's name in the plural, as DSpace's URLs have it.
pub fn plural(singular: &str) -> String {
    singular
        .strip_suffix('y')
        .map_or_else(|| format!("{singular}s"), |stem| format!("{stem}ies"))
}

/// The part of a resource's URL that follows `/api`.
pub fn path(kind: ResourceType, id: ResourceId) -> String {
    format!("/{}/{id}", plural(kind.as_str()).replace('.', "/"))
}
