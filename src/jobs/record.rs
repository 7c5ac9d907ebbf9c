//! Stores a dataset's record and, in the same transaction, the permissions that follow from it.

use std::sync::Arc;

use tokio::sync::Semaphore;

use super::Jobs;
use crate::environment::Environment;
use crate::event::Event;
use crate::event::jobs::{CANARY, JobName};
use crate::infra::Dependency;
use crate::intake::contention::Contention;
use crate::intake::{self, Intake, record};
use crate::worker::{Failure, Job, JobResult, Lane, Message, Queue, Success, Worker};

const AT_ONCE: usize = 4;

/// A message of this size has tens of thousands of files, and takes a second or more.
const LARGE: usize = 2 << 20;

pub fn start(worker: &mut Worker, jobs: &Jobs) {
    intake::keep_folding(jobs.slow.clone(), &jobs.supervisor);
    worker.consume(StoreRecord {
        environment: jobs.main.clone(),
        contention: Contention::default(),
        large: Lane::ALL.map(|_| Semaphore::new(AT_ONCE / 2)),
    });
}

struct StoreRecord {
    environment: Arc<Environment>,
    contention: Contention,
    /// Large messages get only some of each lane's slots, so that a revocation always finds one.
    large: [Semaphore; 2],
}

impl Job for StoreRecord {
    const QUEUE: Queue = JobName::Record.queue();
    const NEEDS: &'static [Dependency] = &[Dependency::POSTGRES, Dependency::BROKER];
    const URGENT: bool = true;
    const CANARY: Option<&'static str> = Some(CANARY);
    const CONCURRENCY: usize = AT_ONCE;
    /// The usual lane has no batches, since a revocation would wait for a large record in its batch.
    const BULK_BATCH: usize = 32;

    async fn run(&self, message: &Message) -> JobResult {
        let Self {
            environment,
            contention,
            large,
        } = self;
        let large = &large[message.origin.lane as usize];
        let slot = (message.body.len() >= LARGE).then(|| large.try_acquire());
        let _slot = slot.transpose().map_err(|_| Failure::NotItsTurn)?;
        let event = match intake::read(environment, message).await? {
            Intake::Event(Event::Dataset(event)) if !event.fetch => *event,
            other => return other.forward(),
        };
        let id = event.id().to_string();
        let store = |wait| record::store(environment, Some(wait), message, event);
        contention.run(id, store).await
    }

    async fn run_batch(&self, messages: &[&Message]) -> Vec<Option<Success>> {
        record::store_batch(&self.environment, messages).await
    }
}
