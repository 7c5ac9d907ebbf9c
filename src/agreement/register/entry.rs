//! What storage knows about a version. These forms are stored, so a new field needs a default.

use std::collections::BTreeMap;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use crate::agreement::Fingerprint;
use crate::dataset::{DatasetId, TextName};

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
    pub templates: Option<TemplateSet>,
    /// Versions from before the texts had revisions have none.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub basis: Option<Basis>,
    /// Set for a PDF that rightsd did not make. It has an empty fingerprint, and no basis.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub imported_at: Option<Timestamp>,
    /// Whether it was made in the bulk lane. Its announcement says so, whoever repeats that.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub bulk: bool,
}

/// What a version was made from, which the next one goes on with.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Basis {
    pub text: TextName,
    /// The digest of the text's revision.
    pub revision: String,
    /// The text that the record named. An operator may have moved the dataset to another.
    pub named: Option<TextName>,
    /// See [`Inputs::record_digest`](crate::agreement::Inputs::record_digest).
    pub record: String,
}

/// What a worker of format 2 knows of a version's wording. Such a worker makes no version on top
/// of one whose set is later than its own, so during an upgrade it leaves the dataset to a new one.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct TemplateSet {
    pub digest: String,
    pub since: Timestamp,
}

/// The particulars as the PDF carries them.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Attached {
    #[serde(flatten)]
    pub particulars: Particulars,
    /// The depositor's account.
    pub eperson: Option<Uuid>,
    /// The account of each co-depositor.
    #[serde(default, rename = "coEpersons", skip_serializing_if = "Vec::is_empty")]
    pub co_epersons: Vec<Option<Uuid>>,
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
    pub fn is_imported(&self) -> bool {
        self.imported_at.is_some()
    }

    pub fn knows_its_version(&self) -> bool {
        self.key_versions.is_some() || self.dataset_version > 0
    }
}
