//! What storage knows about a version. These forms are stored, so a new field needs a default.

use std::collections::BTreeMap;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use super::template_sets::Rank;
use crate::agreement::Fingerprint;
use crate::dataset::DatasetId;

/// All that is known about a version before it is rendered. It names no person.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Particulars {
    pub dataset: DatasetId,
    pub number: i32,
    /// The record's version, or 0 if only a PDF of format 1 was left, which does not say.
    pub dataset_version: i64,
    /// The version of each of the record's keys. Format 1 did not keep them.
    pub key_versions: Option<BTreeMap<String, i64>>,
    pub changed: Vec<String>,
    pub fingerprint: Fingerprint,
    pub created_at: Timestamp,
    /// The id of the event that announces this version.
    pub event_id: Uuid,
    pub templates: Option<Rank>,
}

/// The particulars as the PDF carries them.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Attached {
    #[serde(flatten)]
    pub particulars: Particulars,
    /// The depositor's account.
    pub eperson: Option<Uuid>,
}

/// A version's particulars with its PDF's name and digest. An entry outlasts an erasure.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Entry {
    #[serde(flatten)]
    pub particulars: Particulars,
    pub file: String,
    pub sha256: String,
    pub bytes: i64,
}

impl Particulars {
    pub fn knows_its_version(&self) -> bool {
        self.key_versions.is_some() || self.dataset_version > 0
    }
}
