//! The questions on which rightsd's answer was not DSpace's.

use jiff::Timestamp;
use serde::Serialize;
use uuid::Uuid;

use crate::infra::Fault;
use crate::infra::postgres::{Parameters, Sql, from_row, text_column};
use crate::text::keyword::keywords;

/// How many differences are kept. Unknowns, which anyone can cause, go first, and then the oldest.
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
    pub seen_at: Timestamp,
}

impl Difference {
    pub async fn store(&self, sql: &impl Sql) -> Result<(), Fault> {
        let upsert = "
            INSERT INTO dspace_difference AS known
                (feature, type, object, eperson, outcome, explanation)
            VALUES ($1, $2, $3, $4, $5, $6)
            ON CONFLICT (feature, type, object, eperson) DO UPDATE
            SET outcome = $5, explanation = $6, times = known.times + 1, seen_at = now()
            RETURNING times";
        let eperson = self.eperson.unwrap_or_default();
        let (kind, verdict, steps) = (&self.kind, &self.verdict, &self.explanation);
        let values: Parameters<'_> = &[&self.feature, kind, &self.object, &eperson, verdict, steps];
        if sql.value::<i64>(upsert, values).await? == 1 {
            let evict = "
                DELETE FROM dspace_difference WHERE ctid = ANY(ARRAY(
                    SELECT ctid FROM dspace_difference
                    ORDER BY outcome <> 'unknown' DESC, seen_at DESC OFFSET $1))";
            sql.run(evict, &[&KEPT]).await?;
        }
        Ok(())
    }
}

/// Returns the stored differences: wrong answers before unknown ones, and the latest first.
pub async fn latest(sql: &impl Sql, limit: i64) -> Result<Vec<Difference>, Fault> {
    let query = "
        SELECT outcome, feature, type, object, explanation, times, seen_at,
               nullif(eperson, $2) AS eperson
        FROM dspace_difference ORDER BY outcome <> 'unknown' DESC, seen_at DESC LIMIT $1";
    sql.all(query, &[&limit, &Uuid::nil()]).await
}

from_row! {
    Difference: verdict = "outcome", feature, kind = "type", object, eperson, explanation, times,
    seen_at
}
