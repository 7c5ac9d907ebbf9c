//! The questions on which rightsd's answer was not DSpace's.

use jiff::Timestamp;
use serde::Serialize;
use uuid::Uuid;

use crate::infra::Fault;
use crate::infra::postgres::{Parameters, Sql, from_row, text_column};
use crate::text::keyword::keywords;

/// How many differences are kept. Closed ones and unknowns, which anyone can cause, go first, and then the oldest.
const KEPT: i64 = 10_000;

keywords! {
    Verdict as "verdict" {
        Same = "same",
        WronglyGranted = "wrongly_granted",
        WronglyDenied = "wrongly_denied",
        /// rightsd has no answer of its own, and would pass the question on.
        Unknown = "unknown",
    }
}

text_column!(Verdict);

#[derive(Debug, Clone, Serialize, utoipa::ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Difference {
    #[serde(rename = "outcome")]
    pub verdict: Verdict,
    pub feature: String,
    #[serde(rename = "type")]
    pub kind: String,
    pub object: String,
    /// The user who was asked about. It is null for the anonymous user.
    pub eperson: Option<Uuid>,
    pub explanation: Vec<String>,
    pub times: i64,
    pub first_seen_at: Timestamp,
    pub seen_at: Timestamp,
    /// When the question got the same answer from both. It is null while they differ.
    pub closed_at: Option<Timestamp>,
}

impl Difference {
    pub async fn store(&self, sql: &impl Sql) -> Result<(), Fault> {
        let upsert = "
            INSERT INTO dspace_difference AS known
                (feature, type, object, eperson, outcome, explanation)
            VALUES ($1, $2, $3, $4, $5, $6)
            ON CONFLICT (feature, type, object, eperson) DO UPDATE
            SET outcome = $5, explanation = $6, times = known.times + 1, seen_at = now(),
                closed_at = NULL
            RETURNING times";
        let eperson = self.eperson.unwrap_or_default();
        let (kind, verdict, steps) = (&self.kind, &self.verdict, &self.explanation);
        let values: Parameters<'_> = &[&self.feature, kind, &self.object, &eperson, verdict, steps];
        if sql.value::<i64>(upsert, values).await? == 1 {
            let evict = "
                DELETE FROM dspace_difference WHERE ctid = ANY(ARRAY(
                    SELECT ctid FROM dspace_difference
                    ORDER BY outcome <> 'unknown' AND closed_at IS NULL DESC, seen_at DESC OFFSET $1))";
            sql.run(evict, &[&KEPT]).await?;
        }
        Ok(())
    }
}

/// Closes the user's differences on these pairs of feature and object, which now get the same answer.
pub async fn close(
    sql: &impl Sql,
    kind: &str,
    eperson: Option<Uuid>,
    same: (Vec<&str>, Vec<String>),
) -> Result<(), Fault> {
    let statement = "
        UPDATE dspace_difference SET closed_at = now() FROM unnest($3::text[], $4::text[]) same (name, id)
        WHERE (feature, type, object, eperson) = (name, $1, id, $2) AND closed_at IS NULL";
    sql.run(
        statement,
        &[&kind, &eperson.unwrap_or_default(), &same.0, &same.1],
    )
    .await
    .map(drop)
}

/// Returns the open differences or the closed ones: wrong answers first, and of each the latest.
pub async fn list(sql: &impl Sql, are_open: bool) -> Result<Vec<Difference>, Fault> {
    let query = "
        SELECT outcome, feature, type, object, explanation, times, first_seen_at, seen_at, closed_at,
               nullif(eperson, $2) AS eperson
        FROM dspace_difference WHERE (closed_at IS NULL) = $1 ORDER BY outcome <> 'unknown' DESC, seen_at DESC";
    sql.all(query, &[&are_open, &Uuid::nil()]).await
}

from_row! {
    Difference: verdict = "outcome", feature, kind = "type", object, eperson, explanation, times,
    first_seen_at, seen_at, closed_at
}
