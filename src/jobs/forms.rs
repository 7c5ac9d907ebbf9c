//! Replaces one locale's form configuration.

use std::sync::Arc;

use super::Jobs;
use crate::environment::Environment;
use crate::event::Event;
use crate::event::jobs::JobName;
use crate::infra::Dependency;
use crate::intake::{self, Intake, forms};
use crate::worker::{Job, JobResult, Limits, Message, Queue, Worker};

pub fn start(worker: &mut Worker, jobs: &Jobs) {
    worker.consume(StoreForms(jobs.slow.clone()));
}

struct StoreForms(Arc<Environment>);

impl Job for StoreForms {
    const QUEUE: Queue = JobName::Forms.queue();
    const NEEDS: &'static [Dependency] = &[Dependency::POSTGRES, Dependency::BROKER];

    fn limits(&self) -> Limits {
        Limits::at_once(1)
    }

    async fn run(&self, message: &Message) -> JobResult {
        match intake::read(&self.0, message).await? {
            Intake::Event(Event::Forms(data, digest)) => {
                forms::store(&self.0, message, data, digest).await
            }
            other => other.forward(),
        }
    }
}
