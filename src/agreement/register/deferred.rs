//! Datasets whose record prints differently than their newest agreement, and may not get a new one
//! yet.

use std::collections::BTreeMap;

use serde::Serialize;

use crate::dataset::DatasetId;
use crate::infra::Fault;
use crate::infra::postgres::{FromRow, Sql, Transaction, text_column, total};
use crate::text::keyword::keywords;

keywords! {
    Reason as "reason" {
        /// The record lacks events that its newest agreement was made from.
        RecordBehind = "record-behind",
        /// A worker of format 2 has left it to a newer one.
        TemplatesSuperseded = "templates-superseded",
    }
}

text_column!(Reason);

impl Reason {
    pub fn remedy(self) -> &'static str {
        match self {
            Self::RecordBehind => {
                "its record is older than its agreement; publish its events again"
            }
            Self::TemplatesSuperseded => "an older worker left it to this release; start a worker",
        }
    }
}

/// Notes why the dataset is deferred. With `None`, it is no longer deferred.
pub async fn set(sql: &impl Sql, dataset: &DatasetId, reason: Option<Reason>) -> Result<(), Fault> {
    let upsert = "
        INSERT INTO agreement_deferred (dataset, reason) VALUES ($1, $2)
        ON CONFLICT (dataset) DO UPDATE SET reason = $2, sent = false";
    let changed = match reason {
        Some(reason) => sql.run(upsert, &[&dataset, &reason]).await,
        None => {
            sql.run(
                "DELETE FROM agreement_deferred WHERE dataset = $1",
                &[&dataset],
            )
            .await
        }
    };
    changed.map(drop)
}

pub async fn reason(sql: &impl Sql, dataset: &DatasetId) -> Result<Option<Reason>, Fault> {
    let query = "SELECT reason FROM agreement_deferred WHERE dataset = $1";
    Ok(sql
        .row(query, &[&dataset])
        .await?
        .and_then(|row| row.try_get("reason").ok()))
}

/// Returns some of the datasets that older workers have left, each only once.
pub async fn take_left(transaction: &Transaction<'_>) -> Result<Vec<DatasetId>, Fault> {
    let statement = "
        UPDATE agreement_deferred SET sent = true WHERE dataset IN (
            SELECT dataset FROM agreement_deferred WHERE reason = $1 AND NOT sent
            LIMIT 1000 FOR UPDATE SKIP LOCKED)
        RETURNING dataset AS id";
    transaction
        .values(statement, &[&Reason::TemplatesSuperseded])
        .await
}

#[derive(Debug, Serialize, utoipa::ToSchema)]
pub struct Deferred {
    pub count: i64,
    /// The first few deferred datasets, each with its reason.
    pub first: BTreeMap<String, Reason>,
}

pub async fn list(sql: &impl Sql, skipped: i64) -> Result<Deferred, Fault> {
    let query = "
        SELECT dataset, reason, count(*) OVER () FROM agreement_deferred
        ORDER BY dataset LIMIT 20 OFFSET $1";
    let rows = sql.rows(query, &[&skipped]).await?;
    Ok(Deferred {
        count: total(&rows, "count")?,
        // A newer release may have stored a reason that this one does not know.
        first: rows.iter().flat_map(FromRow::from_row).collect(),
    })
}
