//! Stores objects and groups, and projects them.

use std::sync::Arc;

use super::Jobs;
use crate::environment::Environment;
use crate::event::Event;
use crate::event::jobs::{CANARY, JobName};
use crate::infra::Dependency;
use crate::intake::contention::Contention;
use crate::intake::{self, Intake, entities};
use crate::worker::{Job, JobResult, Message, Queue, Success, Worker};

pub fn start(worker: &mut Worker, jobs: &Jobs) {
    worker.consume(ProjectEntities {
        environment: jobs.main.clone(),
        contention: Contention::default(),
    });
}

struct ProjectEntities {
    environment: Arc<Environment>,
    contention: Contention,
}

impl Job for ProjectEntities {
    const QUEUE: Queue = JobName::Authz.queue();
    const NEEDS: &'static [Dependency] = &[Dependency::POSTGRES];
    const URGENT: bool = true;
    const CANARY: Option<&'static str> = Some(CANARY);

    const CONCURRENCY: usize = 2;
    const BATCH: usize = 256;

    async fn run(&self, message: &Message) -> JobResult {
        let entity = match intake::read(&self.environment, message).await? {
            Intake::Event(Event::Entity(entity)) => *entity,
            other => return other.forward(),
        };
        let id = entity.id.to_string();
        let store = |wait| entities::store(&self.environment, Some(wait), message, entity);
        self.contention.run(id, store).await
    }

    async fn run_batch(&self, messages: &[&Message]) -> Vec<Option<Success>> {
        entities::store_batch(&self.environment, messages).await
    }
}
