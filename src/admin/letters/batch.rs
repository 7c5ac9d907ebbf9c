//! One action on many dead letters: proposed, then started, and followed until it is done.
//!
//! A proposal keeps the letters as they were at that moment. One that arrives or changes later is
//! left alone, so an operator acts on just what they were shown. All of it is in Postgres, so any
//! worker can show the progress, and can go on if the one that started it has died.

use std::ops::Range;
use std::sync::Arc;

use serde::Serialize;
use uuid::Uuid;

use super::{Order, Selection, deliberate};
use crate::admin::holds::Holds;
use crate::admin::{Error, Result};
use crate::authz::holds;
use crate::environment::Environment;
use crate::infra::Fault;
use crate::worker::dead::batch::{self, BatchAction, BatchState, Stored, Turn};
use crate::worker::dead::{self, Filter, Replay, Snapshot, Summary};

#[derive(Serialize, utoipa::ToSchema)]
pub struct Batch {
    #[serde(flatten)]
    #[schema(inline)]
    pub stored: Stored,
    /// The first letters of a proposal.
    pub first: Vec<Summary>,
    /// The holds that a proposal to discard would end.
    pub reopens: Option<Holds>,
}

pub async fn propose(
    environment: &Environment,
    action: BatchAction,
    filter: Filter,
    all: bool,
) -> Result<Uuid> {
    let (database, filter) = (
        &environment.database,
        deliberate(environment, action, filter, all).await?,
    );
    let letters = Snapshot::take(database, &filter, action.states()).await?;
    if letters.ids.is_empty() {
        return Err(Error::Conflict(format!(
            "There is no letter to {action} among those."
        )));
    }
    Ok(batch::insert(database, action, &letters).await?)
}

async fn stored(environment: &Environment, id: Uuid) -> Result<Stored> {
    let stored = batch::read(&environment.database, id).await?;
    stored.ok_or_else(|| Error::NotFound("There is no such batch. One is kept for a day.".into()))
}

/// The batches that are running or have stopped, the newest first.
pub async fn unfinished(environment: &Environment) -> Result<Vec<Stored>, Fault> {
    batch::unfinished(&environment.database).await
}

/// Of a proposal's letters that hold something closed, those at `held` are listed.
pub async fn read(environment: &Environment, id: Uuid, held: Range<usize>) -> Result<Batch> {
    let (stored, mut reopens) = (stored(environment, id).await?, None);
    if (stored.action, stored.state) == (BatchAction::Discard, BatchState::Proposed) {
        let (mut client, settings) = (
            environment.database.client().await?,
            environment.authz.get(),
        );
        let (count, digests) =
            batch::digests(&mut client, id, &holds::closing_letters(&settings), held).await?;
        let digests = Vec::from_iter(digests.iter().map(String::as_str));
        let (_, first) = holds::list(&client, &settings, Some(&digests), None).await?;
        let all = batch::letters(&client, id).await?;
        reopens = Some(Holds::ending(&client, count, first, &all).await?);
    }
    Ok(Batch {
        first: dead::with_ids(&environment.database, &stored.first).await?,
        stored,
        reopens,
    })
}

/// Starts a proposal, or goes on with a batch that has stopped. Any other stays as it is.
///
/// A discard is not started if one of its letters has begun to hold something closed since it was
/// proposed. Its letters are then proposed anew, and that batch's id is returned.
pub async fn start(
    environment: Arc<Environment>,
    id: Uuid,
    actor: &str,
    reason: &str,
    reset_version: bool,
) -> Result<Option<Uuid>> {
    let Stored {
        action,
        state,
        proposed_at,
        ..
    } = stored(&environment, id).await?;
    let reason = match state {
        BatchState::Proposed => Order::new(action, actor, reason, reset_version)?.reason,
        _ => String::new(),
    };
    let mut client = environment.database.client().await?;
    if (action, state) == (BatchAction::Discard, BatchState::Proposed) {
        let unseen = holds::closing_after(&environment.authz.get(), proposed_at);
        if batch::digests(&mut client, id, &unseen, 0..0).await?.0 > 0 {
            let same = Filter::by_ids(&batch::letters(&client, id).await?);
            drop(client);
            return propose(&environment, action, same, false).await.map(Some);
        }
    }
    if let Some((turn, letters)) = Turn::take(&client, id, actor, &reason, reset_version).await? {
        let mut order = Order::new(action, actor, &turn.reason, turn.reset_version)?;
        order.id = id;
        tokio::spawn(async move { run(&environment, &turn, &letters, &order).await });
    }
    Ok(None)
}

/// Stops a batch. The letters that are in hand at this moment are still dealt with.
pub async fn stop(environment: &Environment, id: Uuid) -> Result<()> {
    Ok(batch::stop(&environment.database, id).await?)
}

async fn run(environment: &Environment, turn: &Turn, proposed: &Snapshot, order: &Order) {
    if let Err(fault) = take_steps(environment, turn, proposed, order).await {
        tracing::warn!(batch = %turn.id, error = %fault, "a batch has stopped");
        // If this fails too, the batch soon counts as stopped without a reason.
        let _ = turn
            .report(&environment.database, (0, 0), Some(fault.to_string()))
            .await;
    }
}

async fn take_steps(
    environment: &Environment,
    turn: &Turn,
    proposed: &Snapshot,
    order: &Order,
) -> Result<(), Fault> {
    let (sql, left) = (&environment.database, &proposed.ids[turn.done as usize..]);
    // A step is a second's worth of replays. Placing a hold again can take much longer, and those
    // letters go ahead of their turn. They count as gone through when that comes.
    let (slowness, urgent) = match order.action {
        BatchAction::Reopen => (10, dead::once_held(sql, left).await?),
        _ => (1, Vec::new()),
    };
    let size = Replay::USUAL_RATE.get() as usize / slowness;
    let steps = urgent.chunks(size).zip(std::iter::repeat(false));
    for (ids, is_in_turn) in steps.chain(left.chunks(size).zip(std::iter::repeat(true))) {
        // An erasure deletes a batch whose reason may name a person.
        let Some(at) = batch::proposed_at(sql, turn.id).await? else {
            break;
        };
        let mut letters = dead::with_ids(sql, ids).await?;
        letters.retain(|letter| proposed.has_unchanged(letter));
        let changed = order
            .carry_out(environment, &Selection { letters, at }, &|_, _| {})
            .await?;
        let done = if is_in_turn { ids.len() } else { 0 };
        if !turn.report(sql, (done, changed), None).await? {
            break;
        }
    }
    Ok(())
}
