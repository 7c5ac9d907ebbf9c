//! Records that someone has accepted a version of an agreement.

use std::sync::Arc;

use crate::agreement::register::acceptance::{Acceptance, Recorded};
use crate::environment::Environment;
use crate::event::jobs::JobName;
use crate::event::{AgreementAccepted, Event};
use crate::infra::Dependency;
use crate::intake::{self, Intake};
use crate::jobs::Jobs;
use crate::text::Invalid;
use crate::worker::{Job, JobResult, Limits, Message, Queue, Success, Worker};

pub fn start(worker: &mut Worker, jobs: &Jobs) {
    worker.consume(RecordAcceptance(jobs.slow.clone()));
}

struct RecordAcceptance(Arc<Environment>);

impl Job for RecordAcceptance {
    const QUEUE: Queue = JobName::Acceptance.queue();
    const NEEDS: &'static [Dependency] = &[
        Dependency::POSTGRES,
        Dependency::BROKER,
        Dependency::STORAGE,
    ];

    fn limits(&self) -> Limits {
        Limits::at_once(1)
    }

    async fn run(&self, message: &Message) -> JobResult {
        let event = match intake::load(&self.0, message).await? {
            Event::Accepted(event) => event,
            other => return Intake::Event(other).forward(),
        };
        let AgreementAccepted {
            dataset,
            number,
            by,
            sha256,
            ..
        } = event.clone();
        let acceptance = Acceptance {
            dataset,
            number: number.0,
            by,
            at: event.instant(&self.0.time_zone)?,
            sha256,
        };
        let mut client = self.0.database.client().await?;
        match acceptance
            .record(&mut client, &self.0.storage, &message.body)
            .await?
        {
            Recorded::New => Ok(Success::DONE),
            Recorded::Repeat => Ok(Success::OBSOLETE),
            Recorded::Contradicted(actual) => {
                let problem = format!(
                    "version {} of {} has the SHA-256 {actual}, so another PDF was accepted; \
                     correct the number or the digest",
                    acceptance.number, acceptance.dataset
                );
                Err(Invalid::new("data.sha256", problem).into())
            }
        }
    }
}
