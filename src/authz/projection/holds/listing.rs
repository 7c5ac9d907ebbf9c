//! The holds that take something away, for operators.

use jiff::Timestamp;
use serde::Serialize;

use crate::authz::AuthzSettings;
use crate::dataset::{DatasetId, Key};
use crate::event::SubjectKind;
use crate::infra::Fault;
use crate::infra::postgres::Sql;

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
    Ok((
        rows.first().map_or(0, |row| row.get("count")),
        rows.iter().map(Listed::from_row).collect(),
    ))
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
    let rows = sql
        .rows(
            query,
            &[
                &settings.hold_on_refusal,
                &id.as_str(),
                &SubjectKind::Dataset,
            ],
        )
        .await?;
    Ok(rows.iter().map(Listed::from_row).collect())
}

impl Listed {
    fn from_row(row: &tokio_postgres::Row) -> Self {
        Self {
            letter_digest: row.get("letter"),
            kind: row.get("kind"),
            subject: row.get("subject"),
            keys: row.get("keys"),
            event_id: row.get("event_id"),
            since: row.get("placed_at"),
        }
    }
}
