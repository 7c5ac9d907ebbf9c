//! Follows the Postgres database of a stock DSpace, and publishes what it finds as ordinary events.
//!
//! DSpace has no change feed that can be trusted, so the follower compares. The range of UUIDs is
//! cut into [`buckets`], and each [kind of row](row_kinds::RowKind) is summed up for each bucket in
//! two ways:
//!
//! - A *hint* counts the rows and adds up the transactions that wrote them. That is cheap enough to
//!   repeat every few seconds, and it is how a revocation is seen.
//! - A *digest* hashes the rows. A whole sweep compares all digests now and then, and at every
//!   start. It sees what hints cannot, such as all that happened while no follower ran.
//!
//! A bucket in which either differs is read, its events are built, and those that differ from the
//! last ones are published. The first run is the same, with no digest stored yet.
//!
//! It only ever selects from DSpace, in short transactions that wait 300 ms for a lock at most.
//!
//! Apart from the follower, `rest` is the client of DSpace's API, and `differences` stores where
//! its answers and rightsd's differ.

mod buckets;
mod database;
pub mod differences;
mod entities;
mod follower;
pub mod layout;
pub mod metrics;
mod oddity;
mod policy;
mod publish;
mod records;
pub mod rest;
mod row_kinds;
mod stop;
pub mod store;

use std::sync::Arc;

use jiff::tz::TimeZone;
use secrecy::SecretString;
use serde::Deserialize;
use uuid::Uuid;

pub use self::database::DspaceDatabase;
pub use self::follower::{Progress, keep_following, rehearse, sweep_once};
pub use self::oddity::Oddity;
pub use self::stop::{Reason, Stop};
use crate::dataset::terms::TermKey;
use crate::event::LimitSettings;
use crate::infra::postgres::Database;
use crate::infra::setting::{BadSetting, Period, WebUrl};
use crate::infra::storage::Storage;
use crate::text::Day;
use crate::text::keyword::keywords;
use crate::worker::Broker;

keywords! {
    /// Whose answer is served when both rightsd and DSpace have one.
    Mode as "mode" {
        Answer = "answer",
        Shadow = "shadow",
    }
}

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct DspaceSettings {
    pub database_url: Option<SecretString>,
    schema: Option<String>,
    pub agreements_from: Option<Day>,
    load: f64,
    sweep_every: Period,
    max_deleted_share: f64,
    pub url: Option<WebUrl>,
    pub mode: Mode,
    pub max_lag: Period,
    pub second_look: Period,
}

impl DspaceSettings {
    pub fn check(&self) -> Result<(), BadSetting> {
        if self.mode == Mode::Shadow && self.url.is_none() {
            return Err(BadSetting::new(
                "dspace.url",
                "set it; the mode shadow serves its answers",
            ));
        }
        if !(0.001..=1.0).contains(&self.load) {
            return Err(BadSetting::new(
                "dspace.load",
                "give a share of one core, from 0.001 to 1",
            ));
        }
        if !(0.0..=1.0).contains(&self.max_deleted_share) {
            return Err(BadSetting::new(
                "dspace.max_deleted_share",
                "give a share from 0 to 1",
            ));
        }
        Ok(())
    }
}

/// All that a follower works with.
pub struct Context {
    pub settings: DspaceSettings,
    pub dspace: DspaceDatabase,
    /// rightsd's own database.
    pub database: Database,
    pub broker: Arc<Broker>,
    pub storage: Arc<Storage>,
    pub limits: LimitSettings,
    pub hidden_terms: Vec<TermKey>,
    pub time_zone: TimeZone,
    /// The group that stands in for Anonymous, from `authz.anonymous_group`.
    pub anonymous_group: Option<Uuid>,
}
