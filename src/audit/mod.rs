//! Finds the files that are open by mistake. It only reports, and never changes access.
//!
//! `inspection` and its `rules` are pure functions from a `batch` to findings. A batch has two sources:
//! `site` reads DSpace's tables directly, and `projection` reads what the worker has. `watch` keeps
//! the stored findings current as things change and dates pass, and publishes the notices.

mod batch;
mod endings;
mod finding;
mod groups;
mod inspection;
mod item;
mod notices;
mod projection;
pub mod report;
mod rules;
pub mod site;
mod statements;
pub mod store;
pub mod watch;

pub use self::finding::{Finding, Listed, Rule, Severity, State};
pub use self::notices::{Ending, NoticeType};

use serde::Deserialize;

use crate::cc::LicenseSettings;
use crate::infra::setting::List;

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct AuditSettings {
    notice_days: List<u16>,
    pub special_groups: List<String>,
    pub embargo_terms: List<String>,
    /// The section `[licenses]`, by which statements of rights are read.
    #[serde(skip)]
    pub licenses: LicenseSettings,
}
