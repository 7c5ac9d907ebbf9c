//! DSpace's features, as one table of rules.

use super::Search;
use super::Subject;
use crate::authz::ResourceType;
use crate::authz::settings::Delegation::{self, *};
use crate::authz::settings::RequestACopy;
use crate::event::Action::{Add, Admin, Delete, Read, Remove, Write};
use crate::event::ItemState::{Archived, Withdrawn};
use crate::event::ObjectType::{self, Bitstream, Bundle, Collection, Community, Item, Site};

pub struct Feature {
    pub id: &'static str,
    /// The object types on which it can be granted. `others.rs` has the rules for other resources.
    pub(in crate::authz) types: &'static [ObjectType],
    pub description: &'static str,
    pub(in crate::authz) rule: fn(Subject<'_>) -> bool,
}

impl Feature {
    pub fn find(id: &str) -> Option<&'static Self> {
        FEATURES.iter().find(|feature| feature.id == id)
    }

    pub fn applies_to(&self, kind: ResourceType) -> bool {
        match kind {
            ResourceType::Object(kind) => self.types.contains(&kind),
            other => other.other_features().contains(&self.id),
        }
    }

    /// Whether rightsd can decide the feature. On an eperson, some depend on how people log in.
    pub fn is_decided_on(&self, kind: ResourceType) -> bool {
        matches!(kind, ResourceType::Object(_)) || self.applies_to(kind)
    }

    /// Its rule looks only at the object's own grants, unless the viewer is an administrator.
    pub(in crate::authz) fn only_reads(&self) -> bool {
        self.id == "canDownload"
    }
}

macro_rules! features {
    ($($id:ident [$($kind:ident),*] $description:literal $rule:expr;)+) => {
        &[$(Feature { id: stringify!($id), types: &[$($kind),*], description: $description, rule: $rule }),+]
    };
}

/// Whether a boolean of `[authz]` is on.
macro_rules! on {
    ($subject:ident, $setting:ident) => {
        $subject.setting(stringify!($setting), |settings| settings.$setting)
    };
}

pub static FEATURES: &[Feature] = features! {
    administratorOf [Site, Community, Collection, Item] "Administer the object"
        |o| if o.is(Site) { o.sysadmin() } else { o.admin() };
    canEditMetadata [Site, Community, Collection, Item, Bundle, Bitstream] "Edit the object's metadata"
        |o| o.is_installed() && o.can(Write);
    canMakePrivate [Item] "Hide the item from search and browse"
        |o| o.is_installed() && o.can(Write);
    canMakeDiscoverable [Item] "Show the item in search and browse"
        |o| o.is_installed() && o.can(Write);
    canManageRelationships [Item] "Change the item's relationships"
        |o| o.can(Write);
    canReorderBitstreams [Bundle] "Reorder the bundle's files"
        |o| o.can(Write);
    canCreateBundle [Item] "Add a bundle to the item"
        |o| o.is_installed() && o.can(Write) && o.can(Add);
    canCreateBitstream [Bundle] "Add a file to the bundle"
        |o| [o, o.parent()].iter().all(|o| o.can(Write) && o.can(Add));
    canManageBitstreamBundles [Item] "Add and remove the item's bundles and files"
        |o| o.can(Add) && o.can(Remove);
    canCreateCollections [Community] "Create a collection in the community"
        |o| o.can(Add);
    canCreateCommunities [Site, Community] "Create a community below the object"
        |o| o.can(Add);
    canMove [Item] "Move the item to another collection"
        |o| o.is_installed() && o.can(Write) && o.parent().can(Remove);
    canDelete [Community, Collection, Item, Bundle, Bitstream] "Delete the object"
        deletes;
    canDownload [Bitstream] "Download the file"
        |o| o.downloads();
    canSubscribeDso [Community, Collection] "Subscribe to the object"
        |o| o.logged_in() && o.can(Read);
    withdrawItem [Item] "Withdraw the item"
        |o| o.in_state(Archived) && (o.delegated_admin(&[CollectionWithdraw, CommunityWithdraw]) || o.parent().direct(Remove));
    reinstateItem [Item] "Reinstate the withdrawn item"
        |o| o.in_state(Withdrawn) && o.collections().all(|collection| {
            if o.delegates(CollectionReinstate) { collection.can(Add) } else { collection.direct(Add) || collection.delegated_admin(&[CommunityReinstate]) }
        });
    cclicense [Item] "Change the item's Creative Commons licence"
        |o| (o.direct(Add) && o.direct(Remove)) || o.delegated_admin(&[ItemCcLicense, CollectionCcLicense, CommunityCcLicense]);
    canManagePolicies [Site, Community, Collection, Item, Bundle, Bitstream] "Change the object's policies"
        |o| match if o.is(Bundle) || o.is(Bitstream) { o.parent() } else { o } {
            o if o.is(Item) => manages_item_policies(o),
            o if o.is(Collection) => o.delegated_admin(&[CollectionPolicies, CommunityCollectionPolicies]),
            o => o.delegated_admin(&[CommunityPolicies]),
        };
    canManageAdminGroup [Collection] "Change the collection's administrators"
        |o| o.delegated_admin(&[CollectionAdminGroup, CommunityCollectionAdminGroup]);
    canManageSubmitterGroup [Collection] "Change the collection's submitters"
        |o| o.delegated_admin(&[CollectionSubmitters, CommunitySubmitters]);
    canManageWorkflowGroup [Collection] "Change the collection's reviewers"
        |o| o.delegated_admin(&[CollectionWorkflows, CommunityWorkflows]);
    canManageTemplateItem [Collection] "Change the collection's item template"
        |o| o.direct(Write) || o.ancestors().any(|above| above.direct(Write) || above.direct(Add))
            || o.delegated_admin(&[CollectionTemplateItem, CommunityTemplateItem]);
    canManageMappings [Collection, Item] "Map items into further collections"
        |o| o.can(Write) && if o.is(Item) { o.finds(Search::CollectionToMapTo) } else { o.can(Add) };
    canSubmit [Site, Collection] "Submit to the collection, or to some collection"
        |o| if o.is(Site) { o.finds(Search::CollectionToSubmitTo) } else { o.can(Add) };
    canEditItem [Site, Item] "Edit the item, or some item"
        |o| if o.is(Site) { o.finds(Search::ItemToEdit) } else { o.can(Write) };
    isCommunityAdmin [Site] "Administer some community"
        |o| o.sysadmin() || o.finds(Search::AdministeredCommunity);
    isCollectionAdmin [Site] "Administer some collection"
        |o| o.sysadmin() || o.finds(Search::AdministeredCollection);
    isComColAdmin [Site] "Administer some community or collection"
        administers_some;
    canManageGroups [Site] "Manage groups"
        manages_groups;

    canRequestACopy [Item, Bitstream] "Ask for a copy of a file that one may not download"
        |o| o.setting("request_a_copy", |settings| settings.request_a_copy != RequestACopy::Off)
            && (o.context.settings.request_a_copy == RequestACopy::All || o.logged_in())
            && o.nearest(Item).in_state(Archived) && o.nearest(Item).is_visible()
            && if o.is(Item) { !o.sysadmin() && o.finds(Search::UnreadableFile) } else { !o.can(Read) };
    canViewUsageStatistics [Site, Community, Collection, Item] "See usage statistics"
        |o| if on!(o, usage_statistics_admin_only) { o.admin() } else { o.can(Read) };
    canViewSearchStatistics [Site] "See search statistics"
        |o| if on!(o, search_statistics_admin_only) { o.admin() } else { o.can(Read) };
    canViewWorkflowStatistics [Site, Community, Collection] "See workflow statistics"
        |o| if on!(o, workflow_statistics_admin_only) { o.admin() } else { o.can(Read) };
    canSeeVersions [Item] "See the item's version history"
        |o| if on!(o, version_history_admin_only) { o.is_installed() && o.can(Admin) } else { o.can(Read) };
    canManageVersions [Item] "Manage the item's versions"
        |o| on!(o, versioning) && o.logged_in() && o.admin();
    canCreateVersion [Item] "Create a new version of the item"
        |o| on!(o, versioning) && o.logged_in() && (o.admin() || (on!(o, submitter_can_create_version) && o.is_depositor()));
    canRegisterDOI [Item] "Register a DOI for the item"
        |o| on!(o, register_doi) && o.is_installed() && o.can(Admin);
    canReplaceBitstream [Bitstream] "Replace the file's content"
        replaces;
    canReplaceBitstreamAdmin [Bitstream] "Replace the file's content from the administration pages"
        |o| on!(o, replace_bitstream_admin_ui) && replaces(o);
    canReplaceBitstreamSubmitter [Bitstream] "Replace the file's content from the submission form"
        |o| on!(o, replace_bitstream_submitter_ui) && replaces(o);
    loginOnBehalfOf [Site] "Act as another user"
        |o| on!(o, assume_login) && o.sysadmin();
    canSendFeedback [Site] "Send feedback"
        |o| on!(o, feedback);
    canSeeQA [Site] "See quality assurance events"
        |o| on!(o, qa_events);
    coarNotifyEnabled [Site] "Use COAR Notify"
        |o| on!(o, coar_notify);
    epersonRegistration [Site] "Register a new account"
        |o| on!(o, registration);
    epersonForgotPassword [Site] "Ask for a new password"
        |o| on!(o, forgot_password);

    canManageGroup [] "Change the group" on_no_object;
    canEditVersion [] "Edit the version's summary" on_no_object;
    canDeleteVersion [] "Delete the version" on_no_object;
};

fn on_no_object(_: Subject<'_>) -> bool {
    false
}

pub(super) fn deletes(o: Subject<'_>) -> bool {
    (if o.is_top() {
        o.can(Delete)
    } else {
        o.parent().can(Remove)
    }) && (!o.is(Item) || (o.is_installed() && o.can(Delete)))
        && (!o.is(Bitstream) || o.can(Remove))
}

/// Where this is left to the item's collection or community, DSpace looks for its owning
/// collection. An unfinished item has none, so then nobody may.
fn manages_item_policies(o: Subject<'_>) -> bool {
    let switches = [ItemPolicies, CollectionItemPolicies, CommunityItemPolicies];
    let goes_by_owner = switches.iter().position(|&switch| o.delegates(switch)) > Some(0);
    (!goes_by_owner || o.is_installed()) && o.delegated_admin(&switches)
}

/// The switches for a collection's groups are those of community administrators, as in DSpace.
fn manages_groups(o: Subject<'_>) -> bool {
    let on = |switches: &[Delegation]| switches.iter().any(|&switch| o.delegates(switch));
    let of_collections = [
        CommunityCollectionPolicies,
        CommunitySubmitters,
        CommunityWorkflows,
        CommunityCollectionAdminGroup,
    ];
    o.sysadmin()
        || (on(&[CommunityPolicies, CommunityAdminGroup]) && o.finds(Search::AdministeredCommunity))
        || (on(&of_collections) && o.finds(Search::AdministeredCollection))
}

fn administers_some(o: Subject<'_>) -> bool {
    o.sysadmin()
        || o.finds(Search::AdministeredCommunity)
        || o.finds(Search::AdministeredCollection)
}

fn replaces(o: Subject<'_>) -> bool {
    on!(o, replace_bitstream) && o.logged_in() && o.can(Write)
}
