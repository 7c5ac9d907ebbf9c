//! One action on many dead letters: proposed, then started, and followed until it is done.
//!
//! A proposal keeps the letters as they were at that moment. One that arrives or changes later is
//! left alone, so an operator acts on just what they were shown. All of it is in Postgres, so any
//! worker can show the progress, and can go on if the one that started it has died.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use uuid::Uuid;

use super::holds::Holds;
use super::{Ops, Refusal, letters};
use crate::authz::holds;
use crate::environment::Environment;
use crate::infra::Fault;
use crate::infra::postgres::{FromRow, Sql, for_searching, text_column};
use crate::refusals;
use crate::text::keyword::keywords;
use crate::worker::dead::{self, Filter, Replay, Snapshot, State, Summary};

/// Letters between two reports of progress: a second's worth of replays.
const STEP: usize = Replay::USUAL_RATE.get() as usize;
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
        /// By an operator, a failure or the end of its worker. It can be started again.
        Stopped = "stopped",
        Done = "done",
    }
}

text_column!(BatchAction);
text_column!(BatchState);

impl BatchAction {
    /// The states of the letters that it can be done to. The first is meant if a filter names none.
    pub fn states(self) -> &'static [State] {
        match self {
            Self::Replay => &[State::Open, State::Discarded],
            Self::Discard => &[State::Open],
            Self::Reopen => &[State::Discarded],
        }
    }
}

/// A batch that reports nothing for this long has lost its worker.
const STATE: &str = "
    CASE WHEN state = 'running' AND seen_at < now() - interval '30 seconds' THEN 'stopped'
    ELSE state END";

#[derive(Serialize, ToSchema)]
pub struct Batch {
    pub id: Uuid,
    pub action: BatchAction,
    pub state: BatchState,
    pub total: i32,
    /// How many letters it has come to.
    pub done: i32,
    /// How many of those it has acted on. The others had changed since the proposal, or were dealt
    /// with just before an interruption.
    pub changed: i32,
    pub actor: Option<String>,
    pub error: Option<String>,
    /// Of a proposal: its first letters.
    pub first: Vec<Summary>,
    /// Of a proposal to discard: the holds that would end.
    pub reopens: Option<Holds>,
}

#[derive(Default, Deserialize, ToSchema)]
#[serde(default, rename_all = "camelCase", deny_unknown_fields)]
pub struct Start {
    /// Required for discarding.
    pub reason: String,
    pub reset_version: bool,
}

pub async fn propose(
    environment: &Environment,
    action: BatchAction,
    filter: Filter,
) -> Result<Uuid, Refusal> {
    let filter = filter.by_default(action.states()[0]);
    let Snapshot {
        ids,
        states,
        failures,
    } = Snapshot::take(&environment.database, &filter, action.states()).await?;
    if ids.is_empty() {
        return Err(Refusal::conflict(format!(
            "There is no letter to {action} among those."
        )));
    }
    let statement = "
        WITH old AS (DELETE FROM dead_letter_batch WHERE seen_at < now() - interval '1 day')
        INSERT INTO dead_letter_batch (id, action, letters, states, failures, total)
        VALUES ($1, $2, $3, $4, $5, cardinality($3::bigint[]))";
    let (id, client) = (Uuid::new_v4(), environment.database.client().await?);
    client
        .run(statement, &[&id, &action, &ids, &states, &failures])
        .await?;
    Ok(id)
}

pub async fn read(environment: &Environment, id: Uuid) -> Result<Batch, Refusal> {
    let query = format!(
        "SELECT action, {STATE} AS state, total, done, changed, actor, error,
             CASE state WHEN 'proposed' THEN letters[:{SHOWN}] ELSE '{{}}' END AS first
         FROM dead_letter_batch WHERE id = $1 AND seen_at > now() - interval '1 day'"
    );
    let row = environment
        .database
        .client()
        .await?
        .row(&query, &[&id])
        .await?;
    let row =
        row.ok_or_else(|| Refusal::not_found("There is no such batch. One is kept for a day."))?;
    let (action, state) = (row.try_get("action")?, row.try_get("state")?);
    let reopens = match (action, state) {
        (BatchAction::Discard, BatchState::Proposed) => Some(holds_of(environment, id).await?),
        _ => None,
    };
    Ok(Batch {
        id,
        action,
        state,
        total: row.try_get("total")?,
        done: row.try_get("done")?,
        changed: row.try_get("changed")?,
        actor: row.try_get("actor")?,
        error: row.try_get("error")?,
        first: dead::with_ids(&environment.database, &row.try_get::<_, Vec<_>>("first")?).await?,
        reopens,
    })
}

async fn holds_of(environment: &Environment, id: Uuid) -> Result<Holds, Fault> {
    let query = format!(
        "SELECT count(*), coalesce((array_agg(digest ORDER BY id DESC))[:{SHOWN}], '{{}}') AS first
         FROM dead_letter WHERE digest IN ({})
             AND (id IN (SELECT unnest(letters) FROM dead_letter_batch WHERE id = $1)) IS TRUE",
        holds::closing_letters(&environment.authz.get())
    );
    let mut client = environment.database.client().await?;
    let sql = &for_searching(&mut client).await?;
    let row = sql.one(&query, &[&id]).await?;
    let digests: Vec<&str> = row.try_get("first")?;
    let (_, first) = holds::list(sql, &environment.authz.get(), Some(&digests), None).await?;
    Holds::with_letters(sql, row.try_get("count")?, first).await
}

/// Starts a proposal, or goes on with a batch that has stopped. Any other stays as it is.
pub async fn start(ops: Arc<Ops>, id: Uuid, actor: &str, how: &Start) -> Result<(), Refusal> {
    let batch = read(&ops.environment, id).await?;
    let reason = match (batch.action, batch.state) {
        (BatchAction::Discard, BatchState::Proposed) => letters::required_reason(&how.reason)?,
        _ => "",
    };
    let take = format!(
        "UPDATE dead_letter_batch SET state = 'running', runner = $2, actor = $3, error = NULL,
             reason = coalesce(reason, $4), reset_version = reset_version OR $5, seen_at = now()
         WHERE id = $1 AND {STATE} IN ('proposed', 'stopped')
         RETURNING letters, states, failures, done, reason, reset_version"
    );
    let (runner, reason) = (Uuid::new_v4(), reason.replace('\0', ""));
    let client = ops.environment.database.client().await?;
    let Some(row) = client
        .row(&take, &[&id, &runner, &actor, &reason, &how.reset_version])
        .await?
    else {
        return Ok(());
    };
    let run = Run {
        ops,
        id,
        runner,
        action: batch.action,
        actor: actor.into(),
        how: Start {
            reason: row.try_get("reason")?,
            reset_version: row.try_get("reset_version")?,
        },
        snapshot: Snapshot::from_row(&row).map_err(Fault::from)?,
    };
    tokio::spawn(run.until_stopped(row.try_get::<_, i32>("done")? as usize));
    Ok(())
}

/// The letters that are in hand at this moment are still dealt with.
pub async fn stop(environment: &Environment, id: Uuid) -> Result<(), Refusal> {
    let statement =
        "UPDATE dead_letter_batch SET state = 'stopped' WHERE (id, state) = ($1, 'running')";
    environment
        .database
        .client()
        .await?
        .run(statement, &[&id])
        .await?;
    Ok(())
}

struct Run {
    ops: Arc<Ops>,
    id: Uuid,
    runner: Uuid,
    action: BatchAction,
    actor: String,
    how: Start,
    snapshot: Snapshot,
}

impl Run {
    async fn until_stopped(self, done: usize) {
        // Placing a hold again can take long for a large dataset.
        let step = if self.action == BatchAction::Reopen {
            STEP / 10
        } else {
            STEP
        };
        for ids in self.snapshot.ids[done..].chunks(step) {
            let step = async { self.report(ids.len(), self.act(ids).await?, None).await };
            match step.await {
                Ok(true) => {}
                Ok(false) => return,
                Err(fault) => {
                    tracing::warn!(batch = %self.id, error = %fault, "a batch has stopped");
                    // If this fails too, the batch soon counts as stopped without a reason.
                    let _ = self.report(0, 0, Some(fault.to_string())).await;
                    return;
                }
            }
        }
    }

    async fn act(&self, ids: &[i64]) -> Result<usize, Fault> {
        let Self {
            ops, actor, how, ..
        } = self;
        let mut letters = dead::with_ids(&ops.environment.database, ids).await?;
        // A letter that was discarded and reopened since the proposal looks unchanged. Only its
        // history shows that someone has dealt with it.
        let handled = "
            SELECT ARRAY(SELECT letter FROM dead_letter_log
                WHERE letter = ANY($2) AND at > proposed_at) AS letters
            FROM dead_letter_batch WHERE id = $1";
        let row = ops
            .environment
            .database
            .client()
            .await?
            .row(handled, &[&self.id, &ids])
            .await?;
        let handled = row.map_or(Ok(ids.to_vec()), |row| row.try_get("letters"))?;
        letters
            .retain(|letter| self.snapshot.has_unchanged(letter) && !handled.contains(&letter.id));
        match self.action {
            BatchAction::Replay => {
                let replay = letters::replay_as(ops, actor, how.reset_version);
                replay.send_all(&letters, Replay::USUAL_RATE, || {}).await
            }
            BatchAction::Discard => {
                refusals::discard(&ops.environment.database, &letters, actor, &how.reason).await
            }
            BatchAction::Reopen => {
                refusals::HoldOnRefusal(ops.environment.clone())
                    .reopen(&letters, actor, || {})
                    .await
            }
        }
    }

    /// Whether to go on. At the end the reason is kept only in the letters' histories, which an
    /// erasure clears.
    async fn report(
        &self,
        done: usize,
        changed: usize,
        error: Option<String>,
    ) -> Result<bool, Fault> {
        let statement = &format!(
            "UPDATE dead_letter_batch SET done = done + $3, changed = changed + $4, error = $5,
                state = CASE WHEN done + $3 = total THEN 'done'
                    WHEN $5::text IS NOT NULL THEN 'stopped' ELSE {STATE} END,
                reason = CASE WHEN done + $3 < total THEN reason END, seen_at = now()
            WHERE (id, runner) = ($1, $2) RETURNING state"
        );
        let (done, changed) = (done as i32, changed as i32);
        let client = self.ops.environment.database.client().await?;
        let row = client
            .row(
                statement,
                &[&self.id, &self.runner, &done, &changed, &error],
            )
            .await?;
        Ok(row.map(|row| row.try_get("state")).transpose()? == Some(BatchState::Running))
    }
}
