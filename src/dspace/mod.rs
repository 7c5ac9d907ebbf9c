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
//! Apart from the follower, `survey` reads a site item by item for the audit, `config` reads its
//! settings, `rest` is the client of DSpace's API, and `differences` stores where
//! its answers and rightsd's differ.

mod buckets;
pub mod config;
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
pub mod statements;
mod stop;
pub mod store;
pub mod survey;

use std::path::PathBuf;
use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

use jiff::tz::TimeZone;
use secrecy::SecretString;
use serde::{Deserialize, Deserializer};
use uuid::Uuid;

pub use self::database::{DspaceDatabase, Found};
pub use self::follower::{Progress, keep_following, rehearse, sweep_once};
pub use self::oddity::Oddity;
pub use self::records::LicenceFiles;
pub use self::stop::{Reason, Stop};
use crate::dataset::terms::TermKey;
use crate::dataset::{Handle, TextName};
use crate::event::LimitSettings;
use crate::infra::postgres::Database;
use crate::infra::setting::{BadSetting, List, Period, WebUrl};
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
    pub config_dir: Option<PathBuf>,
    #[serde(default, deserialize_with = "optional_time_zone")]
    pub time_zone: Option<TimeZone>,
    pub agreements_from: Option<Day>,
    pub text: Option<TextName>,
    pub texts: List<TextOfHandle>,
    #[serde(deserialize_with = "Period::or_zero")]
    settle: Duration,
    load: f64,
    sweep_every: Period,
    max_deleted_share: f64,
    pub url: Option<WebUrl>,
    pub mode: Mode,
    pub max_lag: Period,
    pub second_look: Period,
    pub pass_on: List<String>,
}

fn optional_time_zone<'de, D: Deserializer<'de>>(input: D) -> Result<Option<TimeZone>, D::Error> {
    crate::infra::setting::time_zone(input).map(Some)
}

/// The text for the items of one collection or community, written as `123456789/2=thesis`.
#[derive(Debug, Clone)]
pub struct TextOfHandle {
    handle: String,
    pub text: TextName,
}

impl FromStr for TextOfHandle {
    type Err = String;

    fn from_str(entry: &str) -> Result<Self, String> {
        let remedy = "write each entry like \"123456789/2\" = \"thesis\"";
        let (handle, text) = entry.rsplit_once('=').ok_or(remedy)?;
        Ok(Self {
            handle: handle.trim().parse::<Handle>()?.name,
            text: text.trim().parse()?,
        })
    }
}

impl DspaceSettings {
    pub fn check(&self) -> Result<(), BadSetting> {
        if self.mode == Mode::Shadow && self.url.is_none() {
            return Err(BadSetting::new(
                "dspace.url",
                "set it; the mode shadow serves its answers",
            ));
        }
        if !self.pass_on.is_empty() && self.url.is_none() {
            return Err(BadSetting::new(
                "dspace.url",
                "set it; the features in dspace.pass_on go there",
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
    pub config: Arc<config::SiteConfig>,
    /// The text of a first agreement, where `dspace.texts` names none. `None` leaves it to the worker.
    pub first_text: Option<TextName>,
    /// `None` unless `dspace.url` is set.
    pub licence_files: Option<LicenceFiles>,
    pub time_zone: TimeZone,
    /// The group that stands in for Anonymous, from `authz.anonymous_group`.
    pub anonymous_group: Option<Uuid>,
}
