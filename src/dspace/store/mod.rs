//! What the follower keeps in rightsd's own database.
//!
//! An event's version and digest are committed before it is published, and its pass is marked as
//! confirmed afterwards. Whatever a crash leaves unconfirmed is published again with a higher
//! version, so versions only grow and nothing is taken for sent that was not.

pub(super) mod arrivals;
pub(super) mod entities;
pub mod gaps;
pub mod pending;
pub mod site;

use std::collections::HashMap;

use serde::Serialize;
use tokio_postgres::types::Json;
use uuid::Uuid;

use super::buckets::Pass;
use super::oddity::{Kind, Oddities, Oddity};
use crate::dataset::Metadata;
use crate::infra::Fault;
use crate::infra::postgres::{Sql, first_column, from_row, json_column};

/// Joins the ranges of a [`Pass`], given as `$1` and `$2`, to a table with a column `id`.
const IN_RANGES: &str = "unnest($1::uuid[], $2::uuid[]) range (first, last)";

/// Where odd rows were looked for.
pub(super) enum Scope<'a> {
    Site,
    Objects(&'a Pass),
    Records(&'a [Uuid]),
}

/// Replaces the odd rows that are stored for `scope` with `found`.
pub(super) async fn replace_oddities(
    sql: &impl Sql,
    scope: Scope<'_>,
    found: &Oddities,
) -> Result<(), Fault> {
    let (nil, max) = ([Uuid::nil()], [Uuid::max()]);
    let (scope, firsts, lasts): (_, &[Uuid], &[Uuid]) = match scope {
        Scope::Site => ("site", &nil, &max),
        Scope::Objects(pass) => ("object", &pass.firsts, &pass.lasts),
        Scope::Records(ids) => ("record", ids, ids),
    };
    let statement = format!(
        "WITH gone AS (
             DELETE FROM dspace_oddity USING {IN_RANGES}
             WHERE scope = $3 AND id BETWEEN first AND last)
         INSERT INTO dspace_oddity SELECT $3, * FROM unnest($4::uuid[], $5::text[], $6::text[])"
    );
    let (ids, kinds, details): (Vec<_>, Vec<_>, Vec<_>) = found
        .0
        .iter()
        .map(|odd| (odd.object, odd.kind, &odd.detail))
        .collect();
    sql.run(
        &statement,
        &[&firsts, &lasts, &scope, &ids, &kinds, &details],
    )
    .await
    .map(drop)
}

/// Makes `found` the only statements in the pass's buckets. It writes only the rows that differ.
pub(super) async fn replace_statements(
    sql: &impl Sql,
    pass: &Pass,
    found: &[(Uuid, Metadata)],
) -> Result<(), Fault> {
    let statement = format!(
        include_str!("replace_statements.sql"),
        IN_RANGES = IN_RANGES
    );
    let (ids, terms): (Vec<_>, Vec<_>) = found.iter().map(|(id, terms)| (*id, Json(terms))).unzip();
    sql.run(&statement, &[&pass.firsts, &pass.lasts, &ids, &terms])
        .await
        .map(drop)
}

/// The statements of those objects that have any. Every followed item has them, if only empty ones.
pub async fn statements_of(
    sql: &impl Sql,
    objects: &[Uuid],
) -> Result<HashMap<Uuid, Metadata>, Fault> {
    let rows = sql
        .rows(
            "SELECT id, terms FROM dspace_statement WHERE id = ANY($1)",
            &[&objects],
        )
        .await?;
    rows.iter()
        .map(|row| Ok((row.try_get("id")?, json_column(row, "terms")?)))
        .collect()
}

#[derive(Debug, Serialize, utoipa::ToSchema)]
pub struct OddCount {
    pub kind: Kind,
    pub count: i64,
}

from_row! { OddCount: kind, count }
from_row! { Oddity: kind, object = "id", detail }

/// Like [`oddities`], this leaves out the kinds that only a newer release knows.
pub async fn count_oddities(sql: &impl Sql) -> Result<Vec<OddCount>, Fault> {
    let query =
        "SELECT kind, count(*) FROM dspace_oddity WHERE kind = ANY($1) GROUP BY 1 ORDER BY 1";
    sql.all(query, &[&Kind::ALL]).await
}

pub async fn oddities(sql: &impl Sql) -> Result<Vec<Oddity>, Fault> {
    let query = "SELECT kind, id, detail FROM dspace_oddity WHERE kind = ANY($1) ORDER BY 1, 2, 3";
    sql.all(query, &[&Kind::ALL]).await
}

/// Reads the bucket numbers in the first column.
fn buckets_in(rows: &[tokio_postgres::Row]) -> Result<Vec<usize>, Fault> {
    let buckets: Vec<i32> = first_column(rows)?;
    Ok(buckets.into_iter().map(|bucket| bucket as usize).collect())
}
