//! Loads and applies the events whose data is in storage, so that no other event waits for storage.

use std::sync::Arc;

use super::cc;
use crate::cc::refresh::When;
use crate::environment::Environment;
use crate::event::Event;
use crate::event::jobs::JobName;
use crate::infra::Dependency;
use crate::intake::{self, Intake, entities, forms, record};
use crate::worker::{Job, JobResult, Message, Queue};

pub struct ApplyPayload(pub Arc<Environment>);

impl Job for ApplyPayload {
    const QUEUE: Queue = JobName::Payload.queue();
    const NEEDS: &'static [Dependency] = &[
        Dependency::POSTGRES,
        Dependency::BROKER,
        Dependency::STORAGE,
    ];
    /// One payload may have hundreds of megabytes.
    const CONCURRENCY: usize = 1;

    async fn run(&self, message: &Message) -> JobResult {
        let Self(environment) = self;
        match intake::load(environment, message).await? {
            Event::Dataset(event) if !event.fetch => {
                record::store(environment, None, message, *event).await
            }
            other @ (Event::Dataset(_) | Event::Accepted(_)) => Intake::Event(other).forward(),
            Event::Entity(entity) => entities::store(environment, None, message, *entity).await,
            Event::Forms(data, digest) => forms::store(environment, message, data, digest).await,
            Event::CcRefresh => cc::refresh(environment, When::Now).await,
        }
    }
}
