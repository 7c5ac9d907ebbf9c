//! The rules for what is not an object: groups, epersons and versions.

use uuid::Uuid;

use super::{Context, Subject, features};
use crate::authz::ResourceType;
use crate::authz::settings::Delegation::{self, *};
use crate::event::Action::Remove;
use crate::event::GroupRole;
use crate::event::ObjectType::{Collection, Community, Item};

/// What the rules need to know about a group, an eperson or a version.
pub enum Other {
    Group {
        /// The group's role, and the community or collection in which it has that role.
        place: Option<(GroupRole, Uuid)>,
        /// Whether the name starts with `COLLECTION_` or `COMMUNITY_`, as DSpace names such groups.
        is_named_for_it: bool,
    },
    Eperson {
        id: Uuid,
        is_administrator: bool,
    },
    Version {
        item: Uuid,
    },
}

impl ResourceType {
    /// The features that [`Other::grants`] decides on this type.
    pub(super) fn other_features(self) -> &'static [&'static str] {
        match self {
            Self::Group => &["canManageGroup", "canDelete"],
            Self::Eperson => &["loginOnBehalfOf", "canDelete"],
            Self::Version => &["canEditVersion", "canDeleteVersion"],
            Self::Object(_) => &[],
        }
    }
}

impl Other {
    /// The object that the view must have.
    pub fn object(&self) -> Option<Uuid> {
        match *self {
            Self::Group { place, .. } => place.map(|(_, object)| object),
            Self::Eperson { .. } => None,
            Self::Version { item } => Some(item),
        }
    }

    pub fn grants(&self, feature: &str, context: &Context<'_>) -> bool {
        let o = Subject {
            context,
            node: self.object().and_then(|id| context.view.node(id)),
        };
        let versioning = || o.setting("versioning", |settings| settings.versioning) && o.is(Item);
        match (self, feature) {
            (
                Self::Group {
                    place,
                    is_named_for_it,
                },
                "canManageGroup",
            ) => {
                let named = || "the group's name starts with COLLECTION_ or COMMUNITY_".into();
                o.sysadmin()
                    || (context.note(*is_named_for_it, named) && manager(o, *place).admin())
            }
            (Self::Group { place, .. }, "canDelete") => manager(o, *place).can(Remove),
            (
                Self::Eperson {
                    id,
                    is_administrator,
                },
                "loginOnBehalfOf",
            ) => {
                o.setting("assume_login", |settings| settings.assume_login)
                    && o.sysadmin()
                    && context.note(
                        !is_administrator && context.viewer.eperson != Some(*id),
                        || "that eperson is someone else, and no site administrator".into(),
                    )
            }
            (Self::Eperson { .. }, "canDelete") => o.sysadmin(),
            (Self::Version { .. }, "canEditVersion") => versioning() && o.logged_in() && o.admin(),
            (Self::Version { .. }, "canDeleteVersion") => versioning() && features::deletes(o),
            _ => false,
        }
    }
}

/// The object whose administrators look after a group. It is absent if that is left to the site's.
fn manager(owner: Subject<'_>, place: Option<(GroupRole, Uuid)>) -> Subject<'_> {
    let on = |switches: &[Delegation]| switches.iter().any(|&switch| owner.delegates(switch));
    let collection = owner.only(&[Collection]);
    let by_level = |own, above| match () {
        () if owner.delegates(own) => collection,
        () if owner.delegates(above) => collection.parent(),
        () => owner.only(&[]),
    };
    match place.map(|(role, _)| role) {
        Some(GroupRole::Administrators) if owner.is(Community) && on(&[CommunityAdminGroup]) => {
            owner
        }
        Some(GroupRole::Administrators) => {
            by_level(CollectionAdminGroup, CommunityCollectionAdminGroup)
        }
        Some(GroupRole::Submitters) => by_level(CollectionSubmitters, CommunitySubmitters),
        Some(GroupRole::Reviewers) => by_level(CollectionWorkflows, CommunityWorkflows),
        // DSpace reaches these only by way of its switches for reviewers.
        Some(GroupRole::DefaultReaders)
            if on(&[CollectionWorkflows, CommunityWorkflows])
                && on(&[CollectionPolicies, CommunityPolicies, CommunityWorkflows]) =>
        {
            collection
        }
        _ => owner.only(&[]),
    }
}
