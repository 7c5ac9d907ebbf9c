//! Stores objects and groups, and projects them.

use std::collections::HashMap;
use std::time::Duration;

use super::contention::USUAL_WAIT;
use super::storing;
use crate::authz::history::{Cause, Causes};
use crate::authz::holds::{self, Subject};
use crate::authz::projection::{contests, inputs};
use crate::environment::Environment;
use crate::event::{Entity, Event};
use crate::infra::Fault;
use crate::infra::postgres::{Database, limit_lock_wait};
use crate::names::{self, Label, Scope};
use crate::records::{OnOutOfScale, Stored, is_out_of_scale};
use crate::refusals::{self, Versioned};
use crate::worker::{JobResult, Message, Success};

/// Stores the messages' entities with one commit. A message that gets `None` must run again alone.
pub async fn store_batch(environment: &Environment, messages: &[&Message]) -> Vec<Option<Success>> {
    environment.lag.note_batch(messages.len());
    let entity = |(index, message): (usize, &&Message)| match super::peek(environment, message)? {
        Event::Entity(entity) if !message.is_forced() => Some((index, *entity)),
        _ => None,
    };
    let mut batch: Vec<_> = messages.iter().enumerate().filter_map(entity).collect();
    leave_out_mixed_scales(&mut batch);
    let (indexes, batch): (Vec<_>, Vec<_>) = batch.into_iter().unzip();
    let stored = apply(
        &environment.database,
        Some(USUAL_WAIT),
        &Vec::from_iter(indexes.iter().map(|&index| messages[index])),
        &batch,
        OnOutOfScale::Refuse,
    )
    .await;
    let mut successes: Vec<_> = messages.iter().map(|_| None).collect();
    for (n, stored) in stored.into_iter().flatten().enumerate() {
        successes[indexes[n]] = result_of(messages[indexes[n]], &batch[n], stored).ok();
    }
    successes
}

/// If one entity has versions in different units, their order decides what is refused. A batch has
/// no order, so they run one by one.
fn leave_out_mixed_scales(batch: &mut Vec<(usize, Entity)>) {
    let mut ranges = HashMap::new();
    for &(_, Entity { id, version, .. }) in batch.iter() {
        let (lowest, highest) = ranges.entry(id).or_insert((version, version));
        (*lowest, *highest) = (version.min(*lowest), version.max(*highest));
    }
    batch.retain(|(_, entity)| !is_out_of_scale(ranges[&entity.id].0, ranges[&entity.id].1));
}

/// Stores one object or group. With no `lock_wait`, it waits for the lock as long as that takes.
pub async fn store(
    environment: &Environment,
    lock_wait: Option<Duration>,
    message: &Message,
    entity: Entity,
) -> JobResult {
    let batch = [entity];
    let stored = apply(
        &environment.database,
        lock_wait,
        &[message],
        &batch,
        storing::on_out_of_scale(message),
    )
    .await?;
    result_of(message, &batch[0], stored[0])
}

/// Each of the `entities` has come in the message at its position.
async fn apply(
    database: &Database,
    lock_wait: Option<Duration>,
    messages: &[&Message],
    entities: &[Entity],
    on_out_of_scale: OnOutOfScale,
) -> Result<Vec<Stored>, Fault> {
    let mut client = database.client().await?;
    let transaction = client.transaction().await?;
    if let Some(limit) = lock_wait {
        limit_lock_wait(&transaction, limit).await?;
    }
    let stored = inputs::apply(&transaction, entities, on_out_of_scale).await?;
    let changed = entities
        .iter()
        .zip(&stored)
        .filter(|(_, stored)| **stored == Stored::Changed);
    let changed = Vec::from_iter(changed.map(|(entity, _)| entity));
    let labels = Vec::from_iter(changed.iter().copied().filter_map(Label::of_entity));
    let causes = causes(messages, entities, &stored);
    tokio::try_join!(
        names::replace(&transaction, Scope::Events(&changed), &labels),
        causes.note(&transaction)
    )?;
    if on_out_of_scale == OnOutOfScale::Reset {
        for entity in entities {
            let subject = Versioned::Access(entity.into());
            refusals::follow_reset(&transaction, subject, entity.version).await?;
        }
    }
    transaction.commit().await?;

    let subjects: Vec<_> = entities.iter().map(Into::into).collect();
    holds::refresh(&mut client, &subjects, &causes).await?;
    refusals::supersede(
        &mut client,
        &Vec::from_iter(subjects.iter().map(Subject::text)),
    )
    .await?;
    let ids: Vec<_> = entities.iter().map(|entity| entity.id).collect();
    if contests::note_objects(&client, &ids).await? > 0 {
        tracing::warn!("a dataset names an object outside its item; see `rightsd status`");
    }
    Ok(stored)
}

fn causes(messages: &[&Message], entities: &[Entity], stored: &[Stored]) -> Causes {
    let all = messages.iter().zip(entities).zip(stored);
    all.filter(|(_, stored)| matches!(stored, Stored::Changed | Stored::DeletedUnknown))
        .map(|((message, entity), _)| (entity.id.to_string(), Cause::event(&message.origin)))
        .collect()
}

fn result_of(message: &Message, entity: &Entity, stored: Stored) -> JobResult {
    if matches!(stored, Stored::Changed) {
        storing::note_projected(message);
    }
    storing::of(stored, entity.version, Some(entity.state.kind()))
}
