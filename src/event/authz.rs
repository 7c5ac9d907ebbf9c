//! The objects and groups of a DSpace site, as its events describe them.

use std::fmt;
use std::str::FromStr;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use super::{Deletion, Extra, SubjectKind, Version};
use crate::text::json::{self, Digest};
use crate::text::keyword::keywords;
use crate::text::loose::optional;
use crate::text::{Invalid, Moment, shorten, string_form};

keywords! {
    ObjectType as "object type" {
        Site = "core.site",
        Community = "core.community",
        Collection = "core.collection",
        Item = "core.item",
        Bundle = "core.bundle",
        Bitstream = "core.bitstream",
    }
}

keywords! {
    ItemState as "item state" {
        Archived = "archived",
        Workspace = "workspace",
        Workflow = "workflow",
        Template = "template",
        Withdrawn = "withdrawn",
        /// An old version of an item: installed, and neither archived nor withdrawn.
        Superseded = "superseded",
    }
}

keywords! {
    Action as "action" {
        Read = "READ",
        Write = "WRITE",
        Delete = "DELETE",
        Add = "ADD",
        Remove = "REMOVE",
        WorkflowStep1 = "WORKFLOW_STEP_1",
        WorkflowStep2 = "WORKFLOW_STEP_2",
        WorkflowStep3 = "WORKFLOW_STEP_3",
        WorkflowAbort = "WORKFLOW_ABORT",
        DefaultBitstreamRead = "DEFAULT_BITSTREAM_READ",
        DefaultItemRead = "DEFAULT_ITEM_READ",
        Admin = "ADMIN",
        WithdrawnRead = "WITHDRAWN_READ",
    }
}

keywords! {
    PolicyType as "policy type" {
        Submission = "TYPE_SUBMISSION",
        Workflow = "TYPE_WORKFLOW",
        Custom = "TYPE_CUSTOM",
        Inherited = "TYPE_INHERITED",
    }
}

keywords! {
    /// What a group is for in its collection or community.
    GroupRole as "role" {
        Administrators = "administrators",
        Submitters = "submitters",
        Reviewers = "reviewers",
        /// The members may read new items or files, by a default policy of the collection.
        DefaultReaders = "default-readers",
    }
}

/// A group's UUID, or one of the two groups that need no list of members.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum GroupRef {
    Anonymous,
    Registered,
    Id(Uuid),
}

string_form!(GroupRef, { "type": "string", "description": "A UUID, Anonymous or Registered" });

impl FromStr for GroupRef {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.trim().to_lowercase().as_str() {
            "anonymous" => Ok(Self::Anonymous),
            "registered" => Ok(Self::Registered),
            id => id.parse().map(Self::Id).map_err(|_| {
                format!(
                    "`{}` is not a group; give its UUID, `Anonymous` or `Registered`",
                    shorten(text, 80)
                )
            }),
        }
    }
}

impl fmt::Display for GroupRef {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Anonymous => f.write_str("Anonymous"),
            Self::Registered => f.write_str("Registered"),
            Self::Id(id) => id.fmt(f),
        }
    }
}

/// Grants one action to a group or a person, on the days from `start` to `end` inclusive.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(
    deny_unknown_fields,
    expecting = "an object with an `action` and a `group` or an `eperson`"
)]
pub struct Policy {
    pub action: Action,
    #[serde(
        skip_serializing_if = "Option::is_none",
        default,
        deserialize_with = "optional"
    )]
    pub group: Option<GroupRef>,
    #[serde(
        skip_serializing_if = "Option::is_none",
        default,
        deserialize_with = "optional"
    )]
    pub eperson: Option<Uuid>,
    #[serde(
        skip_serializing_if = "Option::is_none",
        default,
        deserialize_with = "optional"
    )]
    pub start: Option<Moment>,
    #[serde(
        skip_serializing_if = "Option::is_none",
        default,
        deserialize_with = "optional"
    )]
    pub end: Option<Moment>,
    #[serde(
        rename = "type",
        skip_serializing_if = "Option::is_none",
        default,
        deserialize_with = "optional"
    )]
    pub kind: Option<PolicyType>,
}

/// The complete state of one object.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub struct Object {
    pub id: Uuid,
    pub version: Version,
    #[serde(rename = "type")]
    pub kind: ObjectType,
    #[serde(default, deserialize_with = "optional")]
    pub parent: Option<Uuid>,
    /// Further collections that an item appears in.
    #[serde(default, deserialize_with = "optional")]
    pub mapped_to: Option<Vec<Uuid>>,
    /// The object's name. The bundle named `ORIGINAL` holds the deposited files.
    pub name: Option<String>,
    /// An item's state; `archived` by default.
    #[serde(default, deserialize_with = "optional")]
    pub state: Option<ItemState>,
    #[serde(default, deserialize_with = "optional")]
    pub policies: Option<Vec<Policy>>,
    /// The eperson who submitted an item.
    #[serde(
        default,
        deserialize_with = "optional",
        skip_serializing_if = "Option::is_none"
    )]
    pub submitter: Option<Uuid>,
    /// For an item that is a version: DSpace's id of that version.
    #[serde(
        default,
        deserialize_with = "optional",
        skip_serializing_if = "Option::is_none"
    )]
    pub version_id: Option<Version>,
    /// The object's publisher. The follower of a DSpace deletes only objects with `dspace` here.
    #[serde(skip_serializing_if = "Option::is_none")]
    origin: Option<String>,
    #[serde(default, rename = "extra", skip_serializing)]
    _extra: Extra,
}

/// The complete state of one group.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Group {
    pub id: Uuid,
    pub version: Version,
    pub name: Option<String>,
    #[serde(default, deserialize_with = "optional")]
    pub members: Option<Vec<Uuid>>,
    #[serde(default, deserialize_with = "optional")]
    pub subgroups: Option<Vec<GroupRef>>,
    /// The collection or community in which the group has its `role`.
    #[serde(
        default,
        deserialize_with = "optional",
        skip_serializing_if = "Option::is_none"
    )]
    pub parent: Option<Uuid>,
    #[serde(
        default,
        deserialize_with = "optional",
        skip_serializing_if = "Option::is_none"
    )]
    pub role: Option<GroupRole>,
    /// The group's publisher. The follower of a DSpace deletes only groups with `dspace` here.
    #[serde(skip_serializing_if = "Option::is_none")]
    origin: Option<String>,
    #[serde(default, rename = "extra", skip_serializing)]
    _extra: Extra,
}

impl Object {
    /// Makes an object with no parent and no policies.
    pub fn new(id: Uuid, kind: ObjectType, origin: &str) -> Self {
        Self {
            id,
            version: Version(0),
            kind,
            parent: None,
            mapped_to: None,
            name: None,
            state: None,
            policies: None,
            submitter: None,
            version_id: None,
            origin: Some(origin.into()),
            _extra: Extra::default(),
        }
    }
}

impl Group {
    /// Makes a group with no members.
    pub fn new(id: Uuid, origin: &str) -> Self {
        Self {
            id,
            version: Version(0),
            name: None,
            members: None,
            subgroups: None,
            parent: None,
            role: None,
            origin: Some(origin.into()),
            _extra: Extra::default(),
        }
    }
}

/// One version of an object or a group.
#[derive(Debug, Clone, PartialEq)]
pub struct Entity {
    pub id: Uuid,
    pub version: i64,
    pub digest: Digest,
    pub state: EntityState,
}

/// The state of an object or a group. `None` means that it was deleted.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[serde(untagged)]
pub enum EntityState {
    Object(Option<Object>),
    Group(Option<Group>),
}

impl EntityState {
    pub fn kind(&self) -> SubjectKind {
        match self {
            Self::Object(_) => SubjectKind::Object,
            Self::Group(_) => SubjectKind::Group,
        }
    }

    pub fn is_deletion(&self) -> bool {
        matches!(self, Self::Object(None) | Self::Group(None))
    }
}

impl Entity {
    pub(super) fn object(data: &str, digest: Digest) -> Result<Self, Invalid> {
        let object: Object = json::parse(data, "data")?;
        let policies = object.policies.as_deref().unwrap_or_default();
        if let Some(n) = policies
            .iter()
            .position(|policy| policy.group.is_none() && policy.eperson.is_none())
        {
            return Err(Invalid::new(
                format!("data.policies[{n}]"),
                "it names nobody; give a `group` or an `eperson`",
            ));
        }
        Ok(Self {
            id: object.id,
            version: object.version.0,
            digest,
            state: EntityState::Object(Some(object)),
        })
    }

    pub(super) fn group(data: &str, digest: Digest) -> Result<Self, Invalid> {
        let group: Group = json::parse(data, "data")?;
        if group.parent.is_some() != group.role.is_some() {
            return Err(Invalid::new(
                "data.role",
                "give both `role` and `parent`, or neither",
            ));
        }
        Ok(Self {
            id: group.id,
            version: group.version.0,
            digest,
            state: EntityState::Group(Some(group)),
        })
    }

    pub(super) fn deletion(
        data: &str,
        digest: Digest,
        state: EntityState,
    ) -> Result<Self, Invalid> {
        let Deletion {
            id,
            version: Version(version),
            ..
        } = json::parse(data, "data")?;
        Ok(Self {
            id,
            version,
            digest,
            state,
        })
    }
}
