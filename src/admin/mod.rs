//! Everything that an operator can ask or do, each written once.
//!
//! The commands, the console and the JSON routes parse a request, call a function here, and present
//! what it returns. Nothing here knows of HTTP or of a terminal.

pub mod agreements;
pub mod audit;
pub mod datasets;
pub mod doctor;
pub mod dspace;
pub mod erase;
pub mod finding;
pub mod gauges;
pub mod history;
pub mod holds;
pub mod items;
pub mod letters;
pub mod naming;
pub mod now;
pub mod overview;
pub mod permissions;
pub mod publish;
pub mod search;
pub mod sessions;
pub mod staleness;
pub mod texts;
mod verdict;
pub mod what;
pub mod when;

use crate::dspace::Stop;
use crate::infra::Fault;

/// Why something was not done.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The request is wrong in itself.
    #[error("{0}")]
    Invalid(String),
    #[error("{0}")]
    NotFound(String),
    /// It cannot be done as things stand.
    #[error("{0}")]
    Conflict(String),
    /// What was given fits several things, or is only a part of their names.
    #[error(transparent)]
    Unclear(finding::Choices),
    /// A filter that was left out by mistake must not mean every letter.
    #[error("Give a `filter`, or `all`.")]
    NoSelection,
    #[error("Give a reason for discarding.")]
    NoReason,
    /// A file of the operator's could not be read or written.
    #[error("{0}")]
    File(String),
    #[error(transparent)]
    Fault(#[from] Fault),
    #[error(transparent)]
    Dspace(#[from] Stop),
}

impl From<std::io::Error> for Error {
    fn from(error: std::io::Error) -> Self {
        Self::File(error.to_string())
    }
}

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A callback that long work calls with the steps that are done, and their total.
pub type Progress<'a> = &'a (dyn Fn(u64, u64) + Sync);
