//! Acceptances that count, and that someone should look at. The view `acceptance_doubts` has the
//! rules.

use jiff::Timestamp;
use serde::Serialize;

use crate::dataset::DatasetId;
use crate::infra::Fault;
use crate::infra::postgres::{Sql, from_row, from_rows, text_column, total};
use crate::text::keyword::keywords;

keywords! {
    Doubt as "doubt" {
        UnknownDataset = "unknown-dataset",
        /// Whoever accepted is not the depositor of any version, by account, name or address.
        NotDepositor = "not-depositor",
        /// It names a later version than the first, and is older than that version.
        BeforeVersion = "before-version",
    }
}

text_column!(Doubt);

#[derive(Debug, Serialize, utoipa::ToSchema)]
pub struct DoubtfulAcceptance {
    pub dataset: String,
    pub number: i32,
    pub at: Timestamp,
    pub doubts: Vec<Doubt>,
}

from_row! { DoubtfulAcceptance: dataset, number, at = "accepted_at", doubts }

#[derive(Debug, Serialize, utoipa::ToSchema)]
pub struct Doubtful {
    pub count: i64,
    /// The newest few.
    pub first: Vec<DoubtfulAcceptance>,
}

pub async fn list(sql: &impl Sql) -> Result<Doubtful, Fault> {
    let query = "
        SELECT dataset, number, accepted_at, doubts, count(*) OVER () FROM agreement_acceptance
        WHERE doubts <> '{}' ORDER BY accepted_at DESC LIMIT 20";
    let rows = sql.rows(query, &[]).await?;
    Ok(Doubtful {
        count: total(&rows, "count")?,
        first: from_rows(&rows)?,
    })
}

/// Judges the dataset's acceptances again. One that another transaction has locked is left to that.
pub(super) async fn renew(sql: &impl Sql, dataset: &DatasetId) -> Result<(), Fault> {
    let statement = "
        UPDATE agreement_acceptance given SET doubts = found.doubts FROM acceptance_doubts found
        WHERE given.dataset = $1 AND (found.dataset, found.name) = ($1, given.name)
            AND found.doubts <> given.doubts AND given.name IN (
                SELECT name FROM agreement_acceptance WHERE dataset = $1 FOR UPDATE SKIP LOCKED)";
    sql.run(statement, &[dataset]).await.map(drop)
}
