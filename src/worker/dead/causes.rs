//! Letters that failed alike, counted.

use std::collections::BTreeMap;

use jiff::Timestamp;
use serde::Serialize;
use tokio_postgres::Row;
use utoipa::ToSchema;

use super::Filter;
use super::query::class_of;
use crate::infra::Fault;
use crate::infra::postgres::{Database, Sql};
use crate::worker::{ErrorClass, Topology, metrics};

const MAX_GROUPS: usize = 20;

#[derive(Debug, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Group {
    pub job: String,
    pub class: ErrorClass,
    /// The cause, or its pattern if the letters have several.
    pub cause: String,
    pub count: i64,
    pub last_failed_at: Timestamp,
}

#[derive(Debug, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Causes {
    /// The largest groups, the largest first.
    pub groups: Vec<Group>,
    pub further_groups: i64,
    /// In all groups.
    pub letters: i64,
}

pub async fn causes(database: &Database, filter: &Filter) -> Result<Causes, Fault> {
    let query = |letters: &str| {
        format!(
            r#"SELECT job, class, count(*), max(failed_at) AS last_failed_at,
                 CASE WHEN min(cause COLLATE "C") = max(cause COLLATE "C")
                     THEN min(cause COLLATE "C") ELSE pattern END AS cause,
                 count(*) OVER () AS groups, (sum(count(*)) OVER ())::bigint AS letters
             FROM {letters} GROUP BY job, class, pattern
             ORDER BY 3 DESC, 4 DESC LIMIT {MAX_GROUPS}"#
        )
    };
    let rows = filter.select(database, query).await?;
    let group = |row: &Row| Group {
        job: row.get("job"),
        class: class_of(row),
        cause: row.get("cause"),
        count: row.get("count"),
        last_failed_at: row.get("last_failed_at"),
    };
    let total = |column: &str| rows.first().map_or(0, |row| row.get(column));
    Ok(Causes {
        groups: rows.iter().map(group).collect(),
        further_groups: total("groups") - rows.len() as i64,
        letters: total("letters"),
    })
}

pub async fn count_open(sql: &impl Sql) -> Result<i64, Fault> {
    let query = "SELECT count(*) FROM dead_letter WHERE state = 'open'";
    Ok(sql.one(query, &[]).await?.get("count"))
}

pub async fn update_metrics(database: &Database, topology: &Topology) -> Result<(), Fault> {
    let sql = "SELECT job, class, count(*) FROM dead_letter WHERE state = 'open' GROUP BY 1, 2";
    let rows = database.client().await?.rows(sql, &[]).await?;
    let count = |row| {
        (
            (Row::get::<_, &str>(row, "job"), class_of(row)),
            row.get("count"),
        )
    };
    let counts: BTreeMap<_, i64> = rows.iter().map(count).collect();
    metrics::set_open_letters(topology, |job, class| {
        counts.get(&(job, class)).copied().unwrap_or(0)
    });
    Ok(())
}
