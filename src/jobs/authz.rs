//! Projects objects and groups.

use super::{Context, intake};
use crate::authz::entities;
use crate::event::{Entity, Event};
use crate::infra::Dependency;
use crate::worker::{Job, JobResult, Limits, Message, Outcome, Queue};

pub struct Authz(pub Context);

impl Job for Authz {
    const QUEUE: Queue =
        Queue { job: "authz", routing_keys: &["object.changed", "object.deleted", "group.changed", "group.deleted"] };
    const NEEDS: &'static [Dependency] = &[Dependency::POSTGRES];
    const URGENT: bool = true;

    fn limits(&self) -> Limits {
        Limits { concurrency: 2, batch: 128 }
    }

    async fn run(&self, message: &Message) -> JobResult {
        intake::handle::<Self>(&self.0, message).await
    }

    /// One commit for all. Whatever is refused here runs again alone, and gets its own reason there.
    async fn run_batch(&self, messages: &[&Message]) -> Vec<Option<Outcome>> {
        let entity = |(index, message): (usize, &&Message)| match intake::peek(&self.0, message)? {
            Event::Entity(entity) => Some((index, entity)),
            _ => None,
        };
        let (indexes, batch): (Vec<_>, Vec<_>) = messages.iter().enumerate().filter_map(entity).unzip();
        let stored = entities::apply(&self.0.database, &batch).await.unwrap_or_default();
        let mut outcomes: Vec<_> = messages.iter().map(|_| None).collect();
        for ((index, entity), stored) in indexes.into_iter().zip(&batch).zip(stored) {
            intake::note_projected(messages[index]);
            outcomes[index] = intake::outcome(stored, entity.version).ok();
        }
        outcomes
    }
}

pub async fn store(context: &Context, message: &Message, entity: Entity) -> JobResult {
    let version = entity.version;
    let stored = entities::apply(&context.database, &[entity]).await?;
    intake::note_projected(message);
    intake::outcome(stored[0], version)
}
