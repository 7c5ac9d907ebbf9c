use schemars::JsonSchema;
use serde::Serialize;

use crate::dataset::DatasetId;

/// A version of an agreement has been stored.
#[derive(Debug, Clone, Serialize, JsonSchema, utoipa::ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct AgreementGenerated {
    pub dataset: DatasetId,
    /// The highest `version` that the record had received.
    pub dataset_version: i64,
    /// Counts the dataset's agreements from 1.
    pub number: i32,
    pub url: String,
    pub sha256: String,
    pub bytes: i64,
    /// The record's keys that print differently than in the version before, and `template`.
    pub changed: Vec<String>,
    /// True if the version was made in the bulk lane, and otherwise absent.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub bulk: bool,
}

impl AgreementGenerated {
    pub const TYPE: &str = "agreement.generated";
}
