//! Datasets whose record has changed since the render job last looked at it. The command that tells
//! the job is only in the broker, and can be sent again from here.

use serde::Serialize;
use uuid::Uuid;

use crate::dataset::DatasetId;
use crate::infra::Fault;
use crate::infra::postgres::{Sql, first_column, total};
use crate::worker::Lane;

/// The condition on a row whose command has had time to reach its queue.
const IS_SENT: &str = "abs(extract(epoch FROM now() - sent_at)) > 5";

/// Notes a change, in the transaction that makes it. The dataset is due in the bulk lane only
/// while all its changes came in that one.
pub async fn note(sql: &impl Sql, dataset: &DatasetId, lane: Lane) -> Result<(), Fault> {
    let statement = "
        INSERT INTO agreement_due AS due (dataset, change, bulk) VALUES ($1, $2, $3)
        ON CONFLICT (dataset) DO UPDATE SET change = $2, sent_at = now(), bulk = due.bulk AND $3";
    sql.run(statement, &[dataset, &Uuid::new_v4(), &lane.is_bulk()])
        .await
        .map(drop)
}

/// Identifies the last change. A render that loads the record afterwards has dealt with it.
pub async fn last_change(sql: &impl Sql, dataset: &DatasetId) -> Result<Option<Uuid>, Fault> {
    let query = "SELECT change FROM agreement_due WHERE dataset = $1";
    sql.value_if_any(query, &[dataset]).await
}

/// Strikes the dataset off, unless another change than `seen` has come or is being stored.
pub async fn clear(sql: &impl Sql, dataset: &str, seen: Option<Uuid>) -> Result<(), Fault> {
    let statement = "
        DELETE FROM agreement_due WHERE dataset = (
            SELECT dataset FROM agreement_due
            WHERE dataset = $1 AND change = coalesce($2, change) FOR UPDATE SKIP LOCKED)";
    sql.run(statement, &[&dataset, &seen]).await.map(drop)
}

pub async fn has_overdue(sql: &impl Sql) -> Result<bool, Fault> {
    let query = format!("SELECT FROM agreement_due WHERE {IS_SENT} LIMIT 1");
    Ok(sql.row(&query, &[]).await?.is_some())
}

/// Returns some datasets that are not `in_hand`, and notes that their commands are sent again.
pub async fn take_overdue(
    sql: &impl Sql,
    lane: Lane,
    in_hand: &[String],
) -> Result<Vec<DatasetId>, Fault> {
    let statement = format!(
        "UPDATE agreement_due SET sent_at = now() WHERE dataset IN (
            SELECT dataset FROM agreement_due
            WHERE bulk = $2 AND {IS_SENT} AND dataset NOT IN (SELECT unnest($1::text[]))
            LIMIT 1000 FOR UPDATE SKIP LOCKED)
         RETURNING dataset"
    );
    sql.values(&statement, &[&in_hand, &lane.is_bulk()]).await
}

#[derive(Debug, Serialize, utoipa::ToSchema)]
pub struct Due {
    pub count: i64,
    /// The first few datasets.
    pub first: Vec<String>,
}

pub async fn list(sql: &impl Sql) -> Result<Due, Fault> {
    let query = "SELECT dataset, count(*) OVER () FROM agreement_due ORDER BY dataset LIMIT 20";
    let rows = sql.rows(query, &[]).await?;
    Ok(Due {
        count: total(&rows, "count")?,
        first: first_column(&rows)?,
    })
}
