//! The section `[authz]`, most of which mirrors DSpace's own switches.
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use crate::infra::setting::List;
use crate::text::keyword::keywords;

/// The history stores these as they are, so a new key needs a `#[serde(default)]`.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct AuthzSettings {
    pub administrator_group: Option<Uuid>,
    pub anonymous_group: Option<Uuid>,
    pub hold_on_refusal: bool,
    pub(super) disabled_delegations: List<Delegation>,
    pub(super) request_a_copy: RequestACopy,
    pub(super) usage_statistics_admin_only: bool,
    pub(super) search_statistics_admin_only: bool,
    pub(super) workflow_statistics_admin_only: bool,
    pub(super) versioning: bool,
    pub(super) version_history_admin_only: bool,
    pub(super) submitter_can_create_version: bool,
    pub(super) register_doi: bool,
    pub(super) replace_bitstream: bool,
    pub(super) replace_bitstream_admin_ui: bool,
    pub(super) replace_bitstream_submitter_ui: bool,
    pub assume_login: bool,
    pub(super) feedback: bool,
    pub(super) qa_events: bool,
    pub(super) coar_notify: bool,
    pub(super) registration: bool,
    pub(super) forgot_password: bool,
    /// This is no setting. It is found in the followed DSpace.
    #[serde(skip)]
    pub site: super::SiteTraits,
}

impl AuthzSettings {
    pub(super) fn delegates(&self, delegation: Delegation) -> bool {
        !self.disabled_delegations.contains(&delegation)
    }
}

keywords! {
    RequestACopy as "choice" {
        All = "all",
        Logged = "logged",
        Off = "off",
    }
}

keywords! {
    /// DSpace's `core.authorization.*` switches: what the administrator of each level may do.
    Delegation as "delegation" {
        CommunityCreateSubelement = "community-admin.create-subelement",
        CommunityDeleteSubelement = "community-admin.delete-subelement",
        CommunityPolicies = "community-admin.policies",
        CommunityAdminGroup = "community-admin.admin-group",
        CommunityCollectionPolicies = "community-admin.collection.policies",
        CommunityTemplateItem = "community-admin.collection.template-item",
        CommunitySubmitters = "community-admin.collection.submitters",
        CommunityWorkflows = "community-admin.collection.workflows",
        CommunityCollectionAdminGroup = "community-admin.collection.admin-group",
        CommunityDeleteItem = "community-admin.item.delete",
        CommunityWithdraw = "community-admin.item.withdraw",
        CommunityReinstate = "community-admin.item.reinstate",
        CommunityItemPolicies = "community-admin.item.policies",
        CommunityCreateBitstream = "community-admin.item.create-bitstream",
        CommunityDeleteBitstream = "community-admin.item.delete-bitstream",
        CommunityCcLicense = "community-admin.item-admin.cc-license",
        CollectionPolicies = "collection-admin.policies",
        CollectionTemplateItem = "collection-admin.template-item",
        CollectionSubmitters = "collection-admin.submitters",
        CollectionWorkflows = "collection-admin.workflows",
        CollectionAdminGroup = "collection-admin.admin-group",
        CollectionDeleteItem = "collection-admin.item.delete",
        CollectionWithdraw = "collection-admin.item.withdraw",
        CollectionReinstate = "collection-admin.item.reinstate",
        CollectionItemPolicies = "collection-admin.item.policies",
        CollectionCreateBitstream = "collection-admin.item.create-bitstream",
        CollectionDeleteBitstream = "collection-admin.item.delete-bitstream",
        CollectionCcLicense = "collection-admin.item-admin.cc-license",
        ItemPolicies = "item-admin.policies",
        ItemCreateBitstream = "item-admin.create-bitstream",
        ItemDeleteBitstream = "item-admin.delete-bitstream",
        ItemCcLicense = "item-admin.cc-license",
    }
}

impl Delegation {
    /// The kind of object whose administrator it is about.
    pub(super) fn level(self) -> crate::event::ObjectType {
        use crate::event::ObjectType::{Collection, Community, Item};
        match self.as_str().split_once('-') {
            Some(("item", _)) => Item,
            Some(("collection", _)) => Collection,
            _ => Community,
        }
    }
}
