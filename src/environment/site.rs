//! Completes the settings of the rules with what the follower has found out about its DSpace.

use std::time::Instant;

use jiff::tz::TimeZone;

use super::Environment;
use crate::dspace::Found;
use crate::dspace::layout::Fork;
use crate::dspace::store::site::{Site, TRUSTED_FOR};
use crate::infra::Fault;

impl Environment {
    /// Looks for a followed site until one is found, since the rules could otherwise grant what a fork
    /// of DSpace refuses. Many installations never have one, so this looks only once in [`TRUSTED_FOR`].
    pub async fn load_site_if_due(&self) -> Result<(), Fault> {
        let (asked, last) = (Instant::now(), *self.site_read.lock());
        if !self.authz.is_completed() && last.is_none_or(|last| asked > last + TRUSTED_FOR) {
            self.load_site().await?;
            *self.site_read.lock() = Some(asked);
        }
        Ok(())
    }

    /// Gives the rules what a follower has found out about the site, in this process or another.
    pub async fn load_site(&self) -> Result<(), Fault> {
        match Site::read(&self.database).await?.found() {
            Some(found) if self.dspace.is_some() => self.complete_settings(found),
            // A process that has not been told of DSpace must still refuse what a fork refuses.
            Some(Found {
                fork: Some(fork), ..
            }) => self.authz.complete(|settings| {
                (settings.site.is_clarin, settings.site.is_cris) =
                    (fork == Fork::Clarin, fork == Fork::Cris);
            }),
            _ => {}
        }
        Ok(())
    }

    /// What the settings name wins over what was found.
    pub fn complete_settings(
        &self,
        Found {
            identity,
            major,
            fork,
        }: Found,
    ) {
        self.authz.complete(|settings| {
            settings
                .administrator_group
                .get_or_insert(identity.administrators);
            settings.anonymous_group.get_or_insert(identity.anonymous);
            let site = &mut settings.site;
            (site.is_clarin, site.is_cris) = (fork == Some(Fork::Clarin), fork == Some(Fork::Cris));
            site.authors_download |= site.is_cris;
            site.authors_edit_drafts = site.is_cris || major >= 10;
            if major >= 9 {
                site.policy_zone.get_or_insert(TimeZone::UTC);
            }
        });
    }
}
