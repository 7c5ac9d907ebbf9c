//! The table of batches. A batch is one action on many letters, with the letters as they were when
//! it was proposed.

use std::ops::Range;

use jiff::Timestamp;
use serde::Serialize;
use uuid::Uuid;

use super::{Snapshot, State};
use crate::infra::Fault;
use crate::infra::postgres::{Client, FromRow, Sql, for_searching, from_row, text_column};
use crate::text::keyword::keywords;

/// How many of a proposal's letters are shown.
const SHOWN: i32 = 10;

keywords! {
    BatchAction as "action" {
        Replay = "replay",
        Discard = "discard",
        Reopen = "reopen",
    }
}

keywords! {
    BatchState as "state" {
        Proposed = "proposed",
        Running = "running",
        /// Stopped by an operator, a failure or the end of its worker. It can be started again.
        Stopped = "stopped",
        Done = "done",
    }
}

text_column!(BatchAction);
text_column!(BatchState);

impl BatchAction {
    /// The states of the letters that this action applies to. The first is a filter's default.
    pub fn states(self) -> &'static [State] {
        match self {
            Self::Replay => &[State::Open, State::Discarded, State::Superseded],
            Self::Discard => &[State::Open],
            Self::Reopen => &[State::Discarded],
        }
    }
}

/// The SQL for a batch's state. One that has been silent for 30 seconds has lost its worker.
const STATE: &str = "
    CASE WHEN state = 'running' AND seen_at < now() - interval '30 seconds' THEN 'stopped'
    ELSE state END";

/// The condition on a batch that has been stopped while its turn goes on.
const IS_STOPPING: &str = "
    state = 'stopped' AND runner IS NOT NULL AND seen_at > now() - interval '30 seconds'";

#[derive(Serialize, utoipa::ToSchema)]
#[schema(as = BatchProgress)]
pub struct Stored {
    pub id: Uuid,
    pub action: BatchAction,
    pub state: BatchState,
    pub total: i32,
    /// How many letters the batch has gone through.
    pub done: i32,
    /// How many letters it has acted on. The others had changed since the proposal.
    pub changed: i32,
    /// How many of the letters that it has replayed are open again.
    #[serde(rename = "failedAgain")]
    pub failed_again: i32,
    /// It has been stopped, and is still dealing with the letters that it had in hand.
    pub stopping: bool,
    pub actor: Option<String>,
    pub error: Option<String>,
    #[serde(skip)]
    pub proposed_at: Timestamp,
    /// The ids of a proposal's first letters.
    #[serde(skip)]
    pub first: Vec<i64>,
}

from_row! { Stored: id, action, state, total, done, changed, failed_again, stopping, actor, error, proposed_at, first }

pub async fn insert(
    sql: &impl Sql,
    action: BatchAction,
    letters: &Snapshot,
) -> Result<Uuid, Fault> {
    let statement = "
        WITH old AS (DELETE FROM dead_letter_batch WHERE seen_at < now() - interval '1 day')
        INSERT INTO dead_letter_batch (id, action, letters, states, failures, total)
        VALUES ($1, $2, $3, $4, $5, cardinality($3::bigint[]))";
    let (
        id,
        Snapshot {
            ids,
            states,
            failures,
        },
    ) = (Uuid::new_v4(), letters);
    sql.run(statement, &[&id, &action, ids, states, failures])
        .await?;
    Ok(id)
}

pub async fn read(sql: &impl Sql, id: Uuid) -> Result<Option<Stored>, Fault> {
    Ok(sql
        .all::<_, Vec<_>>(&select("id = $1"), &[&id])
        .await?
        .pop())
}

/// The batches that are running or have stopped, the newest first.
pub async fn unfinished(sql: &impl Sql) -> Result<Vec<Stored>, Fault> {
    sql.all(&select("state IN ('running', 'stopped')"), &[])
        .await
}

/// The letters' logs have the true count, also in the middle of a step and after an interruption.
fn select(condition: &str) -> String {
    format!(
        "SELECT id, action, {STATE} AS state, total, done, actor, error, proposed_at, failed_again,
             greatest(changed, logged) AS changed, {IS_STOPPING} AS stopping,
             CASE state WHEN 'proposed' THEN letters[:{SHOWN}] ELSE '{{}}' END AS first
         FROM dead_letter_batch batch, LATERAL (
             SELECT count(*)::int AS logged, count(*) FILTER (WHERE action = 'replayed' AND
                 (SELECT state FROM dead_letter WHERE id = letter) = 'open')::int AS failed_again
             FROM dead_letter_log WHERE order_id = batch.id) counted
         WHERE {condition} AND seen_at > now() - interval '1 day' ORDER BY proposed_at DESC"
    )
}

/// When the batch was proposed. Returns `None` once it has been deleted.
pub async fn proposed_at(sql: &impl Sql, id: Uuid) -> Result<Option<Timestamp>, Fault> {
    sql.value_if_any(
        "SELECT proposed_at FROM dead_letter_batch WHERE id = $1",
        &[&id],
    )
    .await
}

pub async fn letters(sql: &impl Sql, id: Uuid) -> Result<Vec<i64>, Fault> {
    let query = "SELECT letters FROM dead_letter_batch WHERE id = $1";
    Ok(sql.value_if_any(query, &[&id]).await?.unwrap_or_default())
}

/// Counts the batch's letters whose digests the query `among` gives, and returns those at
/// `positions`, the newest first.
pub async fn digests(
    client: &mut Client,
    id: Uuid,
    among: &str,
    positions: Range<usize>,
) -> Result<(i64, Vec<String>), Fault> {
    let query = format!(
        "SELECT count(*), coalesce((array_agg(digest ORDER BY id DESC))[$2 + 1:$3], '{{}}')
         FROM dead_letter WHERE digest IN ({among})
             AND (id IN (SELECT unnest(letters) FROM dead_letter_batch WHERE id = $1)) IS TRUE"
    );
    let [start, end] = [positions.start, positions.end].map(|at| at.min(1 << 30) as i32);
    let row = for_searching(client)
        .await?
        .one(&query, &[&id, &start, &end])
        .await?;
    Ok(FromRow::from_row(&row)?)
}

/// One process's turn at running a batch. A later turn takes the batch over.
pub struct Turn {
    pub id: Uuid,
    runner: Uuid,
    pub done: i32,
    pub reason: String,
    pub reset_version: bool,
}

from_row! { Turn: id, runner, done, reason, reset_version }

impl Turn {
    /// Starts a turn, or returns `None` unless the batch is proposed or stopped. Its reason stays.
    /// One that is still stopping goes on in the turn that it has.
    pub async fn take(
        sql: &impl Sql,
        id: Uuid,
        actor: &str,
        reason: &str,
        reset_version: bool,
    ) -> Result<Option<(Self, Snapshot)>, Fault> {
        let resume = format!(
            "UPDATE dead_letter_batch SET state = 'running' WHERE id = $1 AND {IS_STOPPING}"
        );
        sql.run(&resume, &[&id]).await?;
        let statement = format!(
            "UPDATE dead_letter_batch SET state = 'running', runner = $2, actor = $3, error = NULL,
                 reason = coalesce(reason, $4), reset_version = reset_version OR $5, seen_at = now()
             WHERE id = $1 AND {STATE} IN ('proposed', 'stopped') AND NOT ({IS_STOPPING})
             RETURNING id, runner, letters, states, failures, done, reason, reset_version"
        );
        let (runner, reason) = (Uuid::new_v4(), reason.replace('\0', ""));
        let row = sql
            .row(&statement, &[&id, &runner, &actor, &reason, &reset_version])
            .await?;
        row.map(|row| Ok((Self::from_row(&row)?, Snapshot::from_row(&row)?)))
            .transpose()
    }

    /// Notes a step, and returns whether to go on. At the end the reason is kept only in the
    /// letters' logs, which an erasure clears.
    pub async fn report(
        &self,
        sql: &impl Sql,
        (done, changed): (usize, usize),
        error: Option<String>,
    ) -> Result<bool, Fault> {
        let statement = format!(
            "UPDATE dead_letter_batch SET done = done + $3, changed = changed + $4, error = $5,
                 state = CASE WHEN done + $3 = total THEN 'done'
                              WHEN $5::text IS NOT NULL THEN 'stopped' ELSE {STATE} END,
                 runner = CASE WHEN $5::text IS NULL AND {STATE} = 'running' THEN runner END,
                 reason = CASE WHEN done + $3 < total THEN reason END, seen_at = now()
             WHERE (id, runner) = ($1, $2) RETURNING state"
        );
        let (done, changed) = (done as i32, changed as i32);
        let state = sql
            .value_if_any(
                &statement,
                &[&self.id, &self.runner, &done, &changed, &error],
            )
            .await?;
        Ok(state == Some(BatchState::Running))
    }
}

pub async fn stop(sql: &impl Sql, id: Uuid) -> Result<(), Fault> {
    let statement =
        "UPDATE dead_letter_batch SET state = 'stopped' WHERE (id, state) = ($1, 'running')";
    sql.run(statement, &[&id]).await.map(drop)
}
