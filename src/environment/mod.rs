//! The clients, caches and settings that workflows, jobs, listeners and commands share.

mod installation;
mod lag;
mod queues;
mod recorder;
mod site;

use std::sync::Arc;

use jiff::Timestamp;
use jiff::tz::TimeZone;

pub use self::lag::Lag;
pub use self::recorder::{Recorder, keep_trimming};
use crate::authz::history::{AsOf, Standpoint};
use crate::authz::{Feature, InForce, Inquiry, RecentViews, ResourceId, ResourceType, Viewer};
use crate::cc::CcSettings;
use crate::cc::refresh::{self, Refreshed, When};
use crate::dspace::DspaceDatabase;
use crate::easy::{Directory, Fedora};
use crate::event::LimitSettings;
use crate::infra::Fault;
use crate::infra::health::Health;
use crate::infra::postgres::Database;
use crate::infra::storage::Storage;
use crate::text::Clock;
use crate::worker::Broker;
use crate::{cc, forms};

/// The shared clients and settings. No client connects before it is used, and clones share them.
#[derive(Clone)]
pub struct Environment {
    pub database: Database,
    /// Whether `postgres.url` is set to anything but its default.
    pub has_postgres: bool,
    pub health: Health,
    pub lag: Arc<Lag>,
    pub broker: Arc<Broker>,
    pub storage: Arc<Storage>,
    /// The installation that the register has been found to belong to.
    pub claimed_register: Arc<parking_lot::Mutex<Option<uuid::Uuid>>>,
    pub fedora: Option<Arc<Fedora>>,
    pub directory: Option<Arc<Directory>>,
    pub dspace: Option<DspaceDatabase>,
    /// The setting `dspace.max_lag`.
    pub follower_max_lag: std::time::Duration,
    pub forms: Arc<forms::store::Cache>,
    pub catalogue: Arc<cc::store::Cache>,
    pub cc_client: reqwest::Client,
    pub cc: CcSettings,
    pub licenses: cc::LicenseSettings,
    pub authz: InForce,
    /// When [`Self::load_site_if_due`] last looked for a followed site.
    pub site_read: Arc<parking_lot::Mutex<Option<std::time::Instant>>>,
    pub recent_views: Arc<RecentViews>,
    pub limits: LimitSettings,
    pub time_zone: TimeZone,
}

impl Environment {
    /// A copy with a pool of its own, for work that must neither wait for others nor hold them up.
    pub fn with_pool(&self, name: &'static str, size: usize) -> Arc<Self> {
        Arc::new(Self {
            database: self.database.separate(name, size),
            ..self.clone()
        })
    }

    pub fn now(&self) -> Clock {
        Clock::new(Timestamp::now(), &self.time_zone)
    }

    /// The permissions as they are now.
    pub fn present(&self) -> Standpoint {
        Standpoint {
            as_of: AsOf::Now,
            settings: self.authz.get(),
            clock: self.now(),
        }
    }

    /// Asks which of the features the viewer has on the resources now.
    pub fn inquiry<'a>(
        &self,
        viewer: &'a Viewer,
        kind: ResourceType,
        ids: &'a [ResourceId],
        features: &'a [&'static Feature],
    ) -> Inquiry<'a> {
        Inquiry {
            settings: self.authz.get(),
            recent: self.recent_views.clone(),
            viewer,
            clock: self.now(),
            kind,
            ids,
            features,
        }
    }

    pub async fn refresh_catalogue(&self, when: When) -> Result<Refreshed, Fault> {
        refresh::refresh(&self.database, &self.cc_client, &self.cc, when).await
    }
}
