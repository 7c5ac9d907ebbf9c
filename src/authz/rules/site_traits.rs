//! Where the followed DSpace decides by something that rightsd does not have.

use jiff::tz::TimeZone;
use serde::{Deserialize, Serialize};

use super::Subject;
use crate::event::ItemState::Workspace;
use crate::event::ObjectType::Bitstream;
use crate::text::Clock;

/// How the followed DSpace differs from the rules here. By default it does not.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct SiteTraits {
    /// The zone of the days in policies, if that is not the archive's.
    #[serde(with = "jiff::fmt::serde::tz::optional")]
    pub policy_zone: Option<TimeZone>,
    pub is_clarin: bool,
    pub is_cris: bool,
    /// Submitters and authors may download closed files.
    pub authors_download: bool,
    /// Submitters and authors may edit an item in the workspace.
    pub authors_edit_drafts: bool,
}

impl SiteTraits {
    pub const NEEDS_LICENCE: &str = "CLARIN-DSpace may also ask for a licence to be accepted";

    /// The same instant, as policies count its day.
    pub fn policy_clock(&self, clock: &Clock) -> Clock {
        self.policy_zone
            .as_ref()
            .map_or_else(|| clock.clone(), |zone| clock.in_zone(zone))
    }
}

impl Subject<'_> {
    /// Why DSpace may not agree with the rules, which have or have not granted the feature.
    pub fn doubt(self, feature: &str, is_granted: bool) -> Option<&'static str> {
        let site = &self.context.settings.site;
        let node = self.node.filter(|node| !node.is_claimed)?;
        let may_be_author = self.context.viewer.eperson.is_some();
        // A copy can be requested of what cannot be downloaded, so that feature errs the other way.
        let (may_download, may_not_download) = match feature {
            "canRequestACopy" => (!is_granted, is_granted),
            "canDownload" => (is_granted, !is_granted),
            _ => (is_granted && self.is(Bitstream), false),
        };
        if site.is_clarin && may_download && !self.sysadmin() {
            Some(SiteTraits::NEEDS_LICENCE)
        } else if site.authors_download && may_not_download && may_be_author {
            Some("this DSpace also lets an item's submitter and authors download its files")
        } else if site.authors_edit_drafts
            && feature == "canEditItem"
            && node.state == Workspace
            && may_be_author
            && !is_granted
        {
            Some("this DSpace also lets a submission's authors edit it")
        } else if site.is_cris
            && may_be_author
            && ["canEditMetadata", "canCreateVersion", "canSubscribeDso"].contains(&feature)
        {
            Some("DSpace-CRIS has a rule of its own for this feature")
        } else {
            None
        }
    }
}
