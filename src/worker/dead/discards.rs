//! The discards that can still be undone, each as the one order that it was.

use jiff::Timestamp;
use serde::Serialize;
use uuid::Uuid;

use crate::infra::Fault;
use crate::infra::postgres::{Client, Sql, for_searching, from_row};

#[derive(Debug, Serialize, utoipa::ToSchema)]
pub struct Discard {
    /// The filter `discard` chooses its letters.
    pub id: Uuid,
    pub at: Timestamp,
    pub actor: String,
    pub reason: Option<String>,
    /// How many of its letters are still discarded.
    pub letters: i64,
    /// How many of those had held something closed.
    pub held: i64,
}

from_row! { Discard: id, at, actor, reason, letters, held }

/// The newest first.
pub async fn discards(client: &mut Client) -> Result<Vec<Discard>, Fault> {
    let query = "
        SELECT discard AS id, at, actor, note AS reason, letters, held FROM (
            SELECT discard, min(id) AS first, count(*) AS letters, count(*) FILTER (WHERE was_held) AS held
            FROM dead_letter WHERE state = 'discarded' AND discard IS NOT NULL AND NOT erased GROUP BY 1) counted,
            LATERAL (SELECT at, actor, note FROM dead_letter_log
                     WHERE letter = first AND action = 'discarded' ORDER BY id DESC LIMIT 1) log
        ORDER BY at DESC";
    for_searching(client).await?.all(query, &[]).await
}

/// Those of the letters that are discarded, and whose discard ended a hold.
pub async fn once_held(sql: &impl Sql, ids: &[i64]) -> Result<Vec<i64>, Fault> {
    let query = "SELECT id FROM dead_letter WHERE id = ANY($1) AND was_held AND state = 'discarded' ORDER BY id";
    sql.values(query, &[&ids]).await
}
