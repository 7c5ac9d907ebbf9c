//! What the jobs of one process share.

use std::sync::Arc;

use jiff::Timestamp;
use jiff::tz::TimeZone;

use crate::agreement::Generator;
use crate::cc::CcSettings;
use crate::easy::{Directory, Fedora};
use crate::event::LimitSettings;
use crate::infra::health::Health;
use crate::infra::postgres::Database;
use crate::infra::storage::Storage;
use crate::text::Clock;
use crate::worker::Broker;
use crate::{cc, forms};

pub struct Environment {
    pub pools: Pools,
    pub health: Health,
    pub broker: Arc<Broker>,
    pub storage: Arc<Storage>,
    pub limits: LimitSettings,
    pub time_zone: TimeZone,
    /// Present if the process has the role that renders.
    pub generator: Option<Arc<Generator>>,
    pub fedora: Option<Arc<Fedora>>,
    pub directory: Option<Arc<Directory>>,
    pub forms: Arc<forms::store::Cache>,
    pub catalogue: Arc<cc::store::Cache>,
    pub cc: CcSettings,
    pub cc_client: reqwest::Client,
}

impl Environment {
    pub fn now(&self) -> Clock {
        Clock::new(Timestamp::now(), &self.time_zone)
    }
}

/// Slow jobs have pools of their own, so that they never take the connections that a revocation
/// needs.
#[derive(Clone)]
pub struct Pools {
    pub main: Database,
    pub slow: Database,
    pub render: Database,
}
