//! The log of erasures.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::dataset::DatasetId;
use crate::infra::Fault;
use crate::infra::postgres::{Parameters, Sql, from_row};

#[derive(Debug, Clone, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Erasure {
    pub dataset: DatasetId,
    /// Events up to this version stay without effect.
    pub through_version: i64,
    /// The number of the last agreement that the erasure covers; 0 if there was none.
    pub through_number: i32,
    /// The names of the acceptances that had come for later versions. It covers those too.
    pub early_acceptances: Vec<String>,
    /// Whether the PDFs go too.
    pub pdfs: bool,
    pub at: Timestamp,
    pub actor: String,
    pub reason: String,
}

from_row! {
    Erasure: dataset, through_version, through_number, early_acceptances, pdfs, at, actor,
    reason
}

const COLUMNS: &str =
    "dataset, through_version, through_number, early_acceptances, pdfs, at, actor, reason";

/// `name` is that of the erasure's object in storage.
pub async fn insert(sql: &impl Sql, name: &str, erasure: &Erasure) -> Result<(), Fault> {
    let statement = format!(
        "INSERT INTO dataset_erasure (name, {COLUMNS})
         VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9) ON CONFLICT DO NOTHING"
    );
    let values: Parameters<'_> = &[
        &name,
        &erasure.dataset,
        &erasure.through_version,
        &erasure.through_number,
        &erasure.early_acceptances,
        &erasure.pdfs,
        &erasure.at,
        &erasure.actor,
        &erasure.reason,
    ];
    sql.run(&statement, values).await.map(drop)
}

/// A dataset's erasures, oldest first.
pub async fn of(sql: &impl Sql, dataset: &DatasetId) -> Result<Vec<Erasure>, Fault> {
    let query = format!("SELECT {COLUMNS} FROM dataset_erasure WHERE dataset = $1 ORDER BY at");
    sql.all(&query, &[dataset]).await
}

/// The number of the dataset's last agreement that an erasure covers.
pub async fn through_number(sql: &impl Sql, dataset: &DatasetId) -> Result<Option<i32>, Fault> {
    let query = "SELECT max(through_number) FROM dataset_erasure WHERE dataset = $1";
    sql.value(query, &[dataset]).await
}

/// Returns those of `names` that are not in the dataset's log of erasures.
pub async fn unknown(
    sql: &impl Sql,
    dataset: &DatasetId,
    names: &[String],
) -> Result<Vec<String>, Fault> {
    if names.is_empty() {
        return Ok(Vec::new());
    }
    let query =
        "SELECT unnest($2::text[]) EXCEPT SELECT name FROM dataset_erasure WHERE dataset = $1";
    sql.values(query, &[dataset, &names]).await
}
