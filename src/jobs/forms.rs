//! Replaces one locale's form configuration.

use std::sync::Arc;

use crate::environment::Environment;
use crate::event::Event;
use crate::event::jobs::JobName;
use crate::infra::Dependency;
use crate::intake::{self, Intake, forms};
use crate::worker::{Job, JobResult, Message, Queue};

pub struct StoreForms(pub Arc<Environment>);

impl Job for StoreForms {
    const QUEUE: Queue = JobName::Forms.queue();
    const NEEDS: &'static [Dependency] = &[Dependency::POSTGRES, Dependency::BROKER];

    async fn run(&self, message: &Message) -> JobResult {
        match intake::read(&self.0, message).await? {
            Intake::Event(Event::Forms(data, digest)) => {
                forms::store(&self.0, message, data, digest).await
            }
            other => other.forward(),
        }
    }
}
