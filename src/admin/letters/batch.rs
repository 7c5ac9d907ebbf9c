//! One action on many dead letters: proposed, then started, and followed until it is done.
//!
//! A proposal keeps the letters as they were at that moment. One that arrives or changes later is
//! left alone, so an operator acts on just what they were shown. All of it is in Postgres, so any
//! worker can show the progress, and can go on if the one that started it has died.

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
    Environment { database, .. }: &Environment,
    action: BatchAction,
    filter: Filter,
    all: bool,
) -> Result<Uuid> {
    let letters =
        Snapshot::take(database, &deliberate(action, filter, all)?, action.states()).await?;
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

pub async fn read(environment: &Environment, id: Uuid) -> Result<Batch> {
    let (stored, mut reopens) = (stored(environment, id).await?, None);
    if (stored.action, stored.state) == (BatchAction::Discard, BatchState::Proposed) {
        let (mut client, settings) = (
            environment.database.client().await?,
            environment.authz.get(),
        );
        let (count, digests) =
            batch::digests(&mut client, id, &holds::closing_letters(&settings)).await?;
        let digests = Vec::from_iter(digests.iter().map(String::as_str));
        let (_, first) = holds::list(&client, &settings, Some(&digests), None).await?;
        reopens = Some(Holds::with_letters(&client, count, first).await?);
    }
    Ok(Batch {
        first: dead::with_ids(&environment.database, &stored.first).await?,
        stored,
        reopens,
    })
}

/// Starts a proposal, or goes on with a batch that has stopped. Any other stays as it is.
pub async fn start(
    environment: Arc<Environment>,
    id: Uuid,
    actor: &str,
    reason: &str,
    reset_version: bool,
) -> Result<()> {
    let Stored { action, state, .. } = stored(&environment, id).await?;
    let reason = match state {
        BatchState::Proposed => Order::new(action, actor, reason, reset_version)?.reason,
        _ => String::new(),
    };
    let client = environment.database.client().await?;
    if let Some((turn, letters)) = Turn::take(&client, id, actor, &reason, reset_version).await? {
        let order = Order::new(action, actor, &turn.reason, turn.reset_version)?;
        tokio::spawn(async move { run(&environment, &turn, &letters, &order).await });
    }
    Ok(())
}

/// Stops a batch. The letters that are in hand at this moment are still dealt with.
pub async fn stop(environment: &Environment, id: Uuid) -> Result<()> {
    Ok(batch::stop(&environment.database, id).await?)
}

async fn run(environment: &Environment, turn: &Turn, proposed: &Snapshot, order: &Order) {
    let report = async |counts, error| turn.report(&environment.database, counts, error).await;
    // A step is a second's worth of replays. Placing a hold again can take much longer.
    let slowness = if order.action == BatchAction::Reopen {
        10
    } else {
        1
    };
    let step = Replay::USUAL_RATE.get() as usize / slowness;
    for ids in proposed.ids[turn.done as usize..].chunks(step) {
        let step = async {
            // An erasure deletes a batch whose reason may name a person.
            let Some(stored) = batch::read(&environment.database, turn.id).await? else {
                return Ok(false);
            };
            let mut letters = dead::with_ids(&environment.database, ids).await?;
            letters.retain(|letter| proposed.has_unchanged(letter));
            let seen = Selection {
                letters,
                at: stored.proposed_at,
            };
            let changed = order.carry_out(environment, &seen, &|_, _| {}).await?;
            report((ids.len(), changed), None).await
        };
        let stepped: Result<bool, Fault> = step.await;
        if let Err(fault) = &stepped {
            tracing::warn!(batch = %turn.id, error = %fault, "a batch has stopped");
            // If this fails too, the batch soon counts as stopped without a reason.
            let _ = report((0, 0), Some(fault.to_string())).await;
        }
        if !matches!(stepped, Ok(true)) {
            return;
        }
    }
}
