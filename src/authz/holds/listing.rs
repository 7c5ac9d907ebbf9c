//! The holds that take something away, for operators.

use jiff::Timestamp;
use serde::Serialize;

use crate::authz::AuthzSettings;
use crate::dataset::{DatasetId, Key};
use crate::event::SubjectKind;
use crate::infra::Fault;
use crate::infra::postgres::{Sql, from_row, from_rows, total};

/// A hold that takes something away, as operators see it.
#[derive(Debug, Clone, Serialize, utoipa::ToSchema)]
#[serde(rename_all = "camelCase")]
#[schema(as = Hold)]
pub struct Listed {
    #[serde(skip)]
    pub letter_digest: String,
    pub kind: SubjectKind,
    pub subject: String,
    /// For a dataset, the keys that are in doubt.
    pub keys: Vec<Key>,
    pub event_id: String,
    pub since: Timestamp,
}

/// A query for the digests of the letters whose holds take something away.
pub fn closing_letters(settings: &AuthzSettings) -> String {
    format!(
        "SELECT letter FROM authz_hold WHERE closes AND {}",
        settings.hold_on_refusal
    )
}

/// How many holds take something away, and the newest of them. With `letters`, only theirs.
pub async fn list(
    sql: &impl Sql,
    settings: &AuthzSettings,
    letters: Option<&[&str]>,
    limit: Option<i64>,
) -> Result<(i64, Vec<Listed>), Fault> {
    let of_letters = letters.map_or(
        "$2::text[] IS NULL",
        |_| "letter IN (SELECT unnest($2::text[]))",
    );
    let query = &format!(
        "SELECT letter, kind, subject, keys, event_id, placed_at, count(*) OVER () FROM authz_hold
         WHERE closes AND $1 AND {of_letters} ORDER BY placed_at DESC LIMIT $3"
    );
    let rows = sql
        .rows(query, &[&settings.hold_on_refusal, &letters, &limit])
        .await?;
    Ok((total(&rows, "count")?, from_rows(&rows)?))
}

/// The holds that take something away from one dataset.
pub async fn on_dataset(
    sql: &impl Sql,
    settings: &AuthzSettings,
    id: &DatasetId,
) -> Result<Vec<Listed>, Fault> {
    let query = "
        SELECT letter, kind, subject, keys, event_id, placed_at FROM authz_hold
        WHERE closes AND $1 AND (subject, kind) = ($2, $3) ORDER BY placed_at DESC";
    sql.all(
        query,
        &[&settings.hold_on_refusal, id, &SubjectKind::Dataset],
    )
    .await
}

from_row! { Listed: letter_digest = "letter", kind, subject, keys, event_id, since = "placed_at" }
