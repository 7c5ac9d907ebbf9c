//! Stores objects and groups, and projects them.

use std::sync::Arc;

use super::intake::{self, Intake};
use super::{Environment, JobName, outcome};
use crate::authz::projection::entities;
use crate::event::{Entity, Event};
use crate::infra::Dependency;
use crate::infra::postgres::Database;
use crate::worker::{Job, JobResult, Limits, Message, Outcome, Queue, Worker};

pub fn start(worker: &mut Worker, environment: Arc<Environment>) {
    worker.consume(ProjectEntities(environment));
}

struct ProjectEntities(Arc<Environment>);

impl Job for ProjectEntities {
    const QUEUE: Queue = JobName::Authz.queue();
    const NEEDS: &'static [Dependency] = &[Dependency::POSTGRES];
    const URGENT: bool = true;

    fn limits(&self) -> Limits {
        Limits {
            concurrency: 2,
            batch: 128,
        }
    }

    async fn run(&self, message: &Message) -> JobResult {
        let Self(environment) = self;
        match intake::read(environment, message).await? {
            Intake::Event(Event::Entity(entity)) => {
                store(&environment.pools.main, message, entity).await
            }
            other => other.forward(),
        }
    }

    /// One commit for all. A message that is refused here runs again alone, and gets its own
    /// reason there.
    async fn run_batch(&self, messages: &[&Message]) -> Vec<Option<Outcome>> {
        let Self(environment) = self;
        let entity =
            |(index, message): (usize, &&Message)| match intake::peek(environment, message)? {
                Event::Entity(entity) => Some((index, entity)),
                _ => None,
            };
        let (indexes, batch): (Vec<_>, Vec<_>) =
            messages.iter().enumerate().filter_map(entity).unzip();
        let stored = entities::apply(&environment.pools.main, &batch)
            .await
            .unwrap_or_default();
        let mut outcomes: Vec<_> = messages.iter().map(|_| None).collect();
        for ((index, entity), stored) in indexes.into_iter().zip(&batch).zip(stored) {
            outcome::note_projected(messages[index]);
            outcomes[index] = outcome::of(stored, entity.version).ok();
        }
        outcomes
    }
}

pub async fn store(database: &Database, message: &Message, entity: Entity) -> JobResult {
    let version = entity.version;
    let stored = entities::apply(database, &[entity]).await?;
    outcome::note_projected(message);
    outcome::of(stored[0], version)
}
