//! Records that someone has accepted a version of an agreement.

use std::sync::Arc;

use crate::agreement::register::acceptance::Acceptance;
use crate::agreement::register::erasure;
use crate::environment::Environment;
use crate::event::jobs::JobName;
use crate::event::{AgreementAccepted, Event};
use crate::infra::Dependency;
use crate::infra::postgres::Sql;
use crate::intake::{self, Intake};
use crate::jobs::Jobs;
use crate::records;
use crate::text::Invalid;
use crate::worker::{Failure, Job, JobResult, Limits, Message, Queue, Success, Worker};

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
        let id = &acceptance.dataset;

        let mut client = self.0.database.client().await?;
        let transaction = client.transaction().await?;
        erasure::exclude(&transaction, id).await?;
        // Storing a repeat would bring the erased name back.
        if erasure::stored(&self.0.storage, id)
            .await?
            .iter()
            .any(|erasure| erasure.covers(&acceptance.name()))
        {
            return Ok(Success::OBSOLETE);
        }
        check(&transaction, &acceptance).await?;
        let is_new = acceptance
            .store(&transaction, &self.0.storage, &message.body)
            .await?;
        transaction.commit().await?;

        // The version may have come meanwhile, in a transaction that could not see this one.
        let transaction = client.transaction().await?;
        check(&transaction, &acceptance).await?;
        records::summary::renew(&transaction, id).await?;
        transaction.commit().await?;
        Ok(if is_new {
            Success::DONE
        } else {
            Success::OBSOLETE
        })
    }
}

async fn check(sql: &impl Sql, acceptance: &Acceptance) -> Result<(), Failure> {
    let Some(actual) = acceptance.contradicted_by(sql).await? else {
        return Ok(());
    };
    let problem = format!(
        "version {} of {} has the SHA-256 {actual}, so another PDF was accepted; correct the \
         number or the digest",
        acceptance.number, acceptance.dataset
    );
    Err(Invalid::new("data.sha256", problem).into())
}
