//! Reports the UUIDs that a dataset claims while they belong to something else: to another
//! dataset, or to an object that was published outside the dataset's item.
//!
//! This is only for operators. Questions never read it, and work out the same from the claims.

use serde::Serialize;
use uuid::Uuid;

use crate::dataset::DatasetId;
use crate::infra::Fault;
use crate::infra::postgres::{Sql, from_row, from_rows, total};

const IS_CONTESTED: &str = include_str!("is_contested.sql");

/// Notes the contested claims of a dataset, and counts the new ones. Call it after the commit: of
/// two workers that store rivals at the same time, the later one then sees both.
pub async fn note_dataset(sql: &impl Sql, id: &DatasetId) -> Result<u64, Fault> {
    sql.run(&note_where("dataset = $1"), &[&id]).await
}

/// Like [`note_dataset`], but for the claims on these objects.
pub async fn note_objects(sql: &impl Sql, ids: &[Uuid]) -> Result<u64, Fault> {
    sql.run(&note_where("id = ANY($1)"), &[&ids]).await
}

fn note_where(condition: &str) -> String {
    format!(
        "INSERT INTO authz_contest SELECT id FROM authz_claim claim
         WHERE {condition} AND ({IS_CONTESTED}) ORDER BY id ON CONFLICT DO NOTHING"
    )
}

#[derive(Debug, Serialize, utoipa::ToSchema)]
pub struct Contest {
    pub uuid: Uuid,
    /// The datasets that claim the UUID. If there is only one, its rival is a published object.
    pub datasets: Vec<String>,
}

from_row! { Contest: uuid = "id", datasets }

/// How many UUIDs are contested now, and the first few.
pub async fn list(sql: &impl Sql, skipped: i64) -> Result<(i64, Vec<Contest>), Fault> {
    let query = format!(
        "SELECT id, datasets, count(*) OVER () FROM authz_contest contest, LATERAL (
             SELECT array_agg(dataset ORDER BY dataset) AS datasets FROM authz_claim claim
             WHERE id = contest.id AND ({IS_CONTESTED})) claims
         WHERE datasets IS NOT NULL ORDER BY id LIMIT 20 OFFSET $1"
    );
    let rows = sql.rows(&query, &[&skipped]).await?;
    Ok((total(&rows, "count")?, from_rows(&rows)?))
}
