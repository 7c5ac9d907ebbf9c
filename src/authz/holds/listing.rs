//! The holds that take something away, for operators.

use std::collections::BTreeMap;

use jiff::Timestamp;
use serde::Serialize;

use crate::authz::AuthzSettings;
use crate::dataset::Key;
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

/// A query for the digests of the letters whose holds began to take something away after `seen`.
pub fn closing_after(settings: &AuthzSettings, seen: Timestamp) -> String {
    format!("{} AND closes_since > '{seen}'", closing_letters(settings))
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
        "SELECT *, count(*) OVER () FROM ({}) listed ORDER BY placed_at DESC LIMIT $3",
        listed(of_letters)
    );
    let rows = sql
        .rows(query, &[&settings.hold_on_refusal, &letters, &limit])
        .await?;
    Ok((total(&rows, "count")?, from_rows(&rows)?))
}

/// A letter has a hold for its original and for each correction that failed. Those count as one.
fn listed(condition: &str) -> String {
    format!(
        "SELECT DISTINCT ON (letter, kind, subject) letter, kind, subject, keys, event_id, placed_at
         FROM authz_hold WHERE closes AND $1 AND {condition}
         ORDER BY letter, kind, subject, cardinality(keys) DESC, placed_at"
    )
}

/// The holds that take something away from one subject, the newest first.
pub async fn on_subject(
    sql: &impl Sql,
    settings: &AuthzSettings,
    kind: SubjectKind,
    subject: &str,
) -> Result<Vec<Listed>, Fault> {
    let query = format!(
        "SELECT * FROM ({}) listed ORDER BY placed_at DESC",
        listed("(subject, kind) = ($2, $3)")
    );
    sql.all(&query, &[&settings.hold_on_refusal, &subject, &kind])
        .await
}

/// The letters that hold one subject closed, each with digests of the ceilings of its holds.
pub async fn ceilings_on(
    sql: &impl Sql,
    kind: SubjectKind,
    subject: &str,
) -> Result<BTreeMap<String, Vec<String>>, Fault> {
    let query = "
        SELECT letter, array_agg(md5(concat(ceiling, file_levels))) FROM authz_hold
        WHERE closes AND (subject, kind) = ($1, $2) GROUP BY letter";
    sql.all(query, &[&subject, &kind]).await
}

/// Those of these letters that hold something closed, each with whether that began after `seen`.
/// Their holds stay locked until the transaction ends.
pub async fn lock_closing(
    sql: &impl Sql,
    settings: &AuthzSettings,
    letters: &[&str],
    seen: Timestamp,
) -> Result<Vec<(String, bool)>, Fault> {
    let query = "
        SELECT letter, (closes_since > $3) IS TRUE FROM (
            SELECT * FROM authz_hold WHERE letter = ANY($2) ORDER BY letter, body FOR UPDATE) own
        WHERE closes AND $1";
    sql.all(query, &[&settings.hold_on_refusal, &letters, &seen])
        .await
}

/// What a correction has to settle of one of its letter's holds.
pub struct Unsettled {
    pub body: String,
    pub kind: SubjectKind,
    pub subject: String,
    /// A version above this one settles it.
    pub through: i64,
    pub keys: Vec<Key>,
}

from_row! { Unsettled: body, kind, subject, through, keys }

pub async fn unsettled(
    sql: &impl Sql,
    settings: &AuthzSettings,
    letter: &str,
) -> Result<Vec<Unsettled>, Fault> {
    let query = "SELECT body, kind, subject, through, keys FROM authz_hold WHERE letter = $2 AND closes AND $1";
    sql.all(query, &[&settings.hold_on_refusal, &letter]).await
}

from_row! { Listed: letter_digest = "letter", kind, subject, keys, event_id, since = "placed_at" }
