//! Brings a table's rows for some owners in line with what is wanted, touching only those that
//! differ.

use jiff::civil::Date;
use serde::Serialize;
use tokio_postgres::types::{Json, ToSql};

use crate::authz::EARLIEST;
use crate::infra::Fault;
use crate::infra::postgres::Sql;
use crate::text::Moment;

/// A row of the projection. Its JSON keys are the table's columns.
pub trait Projected: Serialize + std::fmt::Debug + Sync {
    const TABLE: &str;
    const COLUMNS: &str;
    /// The column that says which input a row is derived from.
    const OWNER: &str;
    const PRIMARY_KEY: &str;
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Mode {
    Write,
    Compare,
}

/// Compares the owners' rows with `wanted`, or writes them. Returns the owners whose rows differed.
pub async fn reconcile<R: Projected, O: ToSql + Sync>(
    sql: &impl Sql,
    mode: Mode,
    owners: &[O],
    wanted: &[R],
) -> Result<Vec<String>, Fault> {
    if owners.is_empty() {
        return Ok(Vec::new());
    }
    let (table, columns, owner, key) = (R::TABLE, R::COLUMNS, R::OWNER, R::PRIMARY_KEY);
    // Counting the deletions first makes them happen before the insertions, which may reuse their
    // keys.
    let write = format!(
        ", deleted AS (DELETE FROM {table} WHERE ({key}) IN (SELECT {key} FROM surplus)
             RETURNING 1),
           inserted AS (INSERT INTO {table} ({columns}) SELECT {columns} FROM lacking
                        WHERE (SELECT count(*) FROM deleted) >= 0)"
    );
    let statement = format!(
        "WITH present AS (SELECT {columns} FROM {table} WHERE {owner} = ANY($1)),
              wanted AS (SELECT {columns} FROM json_populate_recordset(NULL::{table}, $2)),
              surplus AS (TABLE present EXCEPT TABLE wanted),
              lacking AS (TABLE wanted EXCEPT TABLE present){}
         SELECT {owner}::text AS owner FROM surplus UNION SELECT {owner}::text FROM lacking",
        if mode == Mode::Write { &write } else { "" }
    );
    sql.values(&statement, &[&owners, &Json(wanted)]).await
}

/// When a grant begins, as the two columns that hold it.
#[derive(Debug, Clone, Copy, Serialize)]
pub struct Start {
    pub first_day: Date,
    pub start: Option<Moment>,
}

impl From<Option<Moment>> for Start {
    fn from(moment: Option<Moment>) -> Self {
        Self {
            first_day: moment.map_or(EARLIEST, Moment::day),
            start: moment.filter(|moment| !matches!(moment, Moment::Day(_))),
        }
    }
}
