use std::fmt;
use std::str::FromStr;

use uuid::Uuid;

use crate::event::{Group, GroupRef, Policy};
use crate::text::string_form;

/// Whom a policy or a membership names. Its text is what Postgres stores.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Principal {
    Person(Uuid),
    Group(GroupRef),
}

string_form!(Principal, { "type": "string" });

crate::infra::postgres::text_column!(Principal);

impl Principal {
    pub const EVERYONE: Self = Self::Group(GroupRef::Anonymous);
    pub const REGISTERED: Self = Self::Group(GroupRef::Registered);

    /// Returns whom a policy names, which may be both a group and a person.
    pub fn named_by(policy: &Policy) -> impl Iterator<Item = Self> + use<> {
        policy
            .group
            .map(Self::Group)
            .into_iter()
            .chain(policy.eperson.map(Self::Person))
    }

    pub fn members_of(group: &Group) -> impl Iterator<Item = Self> {
        let people = group.members.iter().flatten().copied().map(Self::Person);
        people.chain(group.subgroups.iter().flatten().copied().map(Self::Group))
    }

    pub fn group(id: Uuid) -> Self {
        Self::Group(GroupRef::Id(id))
    }

    /// Returns `None` for a person, and for the groups that have a word and no UUID.
    pub fn group_id(self) -> Option<Uuid> {
        match self {
            Self::Group(GroupRef::Id(id)) => Some(id),
            _ => None,
        }
    }
}

impl fmt::Display for Principal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Person(id) => write!(f, "eperson:{id}"),
            Self::Group(GroupRef::Id(id)) => write!(f, "group:{id}"),
            Self::Group(word) => word.fmt(f),
        }
    }
}

impl FromStr for Principal {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.strip_prefix("eperson:") {
            Some(id) => id
                .parse()
                .map(Self::Person)
                .map_err(|error: uuid::Error| error.to_string()),
            None => text.trim_start_matches("group:").parse().map(Self::Group),
        }
    }
}

/// The one whose rights are asked about.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
pub struct Viewer {
    pub eperson: Option<Uuid>,
    /// Groups that the viewer has for this session only, by address or way of logging in.
    pub special_groups: Vec<Uuid>,
}

impl Viewer {
    pub fn person(eperson: Uuid) -> Self {
        Self {
            eperson: Some(eperson),
            special_groups: Vec::new(),
        }
    }

    /// That person, or someone who has just that group.
    pub fn only(principal: Principal) -> Self {
        match principal {
            Principal::Person(id) => Self::person(id),
            Principal::Group(GroupRef::Id(id)) => Self {
                eperson: None,
                special_groups: vec![id],
            },
            Principal::Group(_) => Self::default(),
        }
    }

    /// That person, or someone who is logged in and has just that group.
    pub fn member(principal: Principal) -> Self {
        let mut viewer = Self::only(principal);
        if principal != Principal::EVERYONE {
            viewer.eperson.get_or_insert(Uuid::nil());
        }
        viewer
    }

    /// What the viewer is without being a member of anything.
    pub(super) fn identities(&self) -> Vec<Principal> {
        let logged_in = self
            .eperson
            .into_iter()
            .flat_map(|id| [Principal::REGISTERED, Principal::Person(id)]);
        logged_in.chain([Principal::EVERYONE]).collect()
    }
}
