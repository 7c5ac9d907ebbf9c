//! Letters that failed alike, counted.

use std::collections::BTreeMap;

use jiff::Timestamp;
use serde::Serialize;
use tokio_postgres::Row;
use utoipa::ToSchema;

use super::Filter;
use super::query::class_of;
use crate::infra::Fault;
use crate::infra::postgres::{Database, Sql, total};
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
    /// How many letters there are in all groups together.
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
    let group = |row: &Row| {
        Ok(Group {
            job: row.try_get("job")?,
            class: class_of(row),
            cause: row.try_get("cause")?,
            count: row.try_get("count")?,
            last_failed_at: row.try_get("last_failed_at")?,
        })
    };
    Ok(Causes {
        groups: rows.iter().map(group).collect::<Result<_, Fault>>()?,
        further_groups: total(&rows, "groups")? - rows.len() as i64,
        letters: total(&rows, "letters")?,
    })
}

pub async fn count_open(sql: &impl Sql) -> Result<i64, Fault> {
    let query = "SELECT count(*) FROM dead_letter WHERE state = 'open'";
    sql.value(query, &[]).await
}

/// Counts the open letters of these jobs, but for those whose digests the query `except` gives.
pub async fn count_open_except(sql: &impl Sql, jobs: &[&str], except: &str) -> Result<i64, Fault> {
    let query = format!(
        "SELECT count(*) FROM (
             SELECT digest FROM dead_letter WHERE state = 'open' AND job = ANY($1)
             EXCEPT ({except})) counted"
    );
    sql.value(&query, &[&jobs]).await
}

pub async fn update_metrics(database: &Database, topology: &Topology) -> Result<(), Fault> {
    let sql = "SELECT job, class, count(*) FROM dead_letter WHERE state = 'open' GROUP BY 1, 2";
    let rows = database.rows(sql, &[]).await?;
    let mut counts = BTreeMap::new();
    for row in &rows {
        counts.insert((row.try_get("job")?, class_of(row)), row.try_get("count")?);
    }
    metrics::set_open_letters(topology, |job, class| {
        counts.get(&(job, class)).copied().unwrap_or(0)
    });
    Ok(())
}
