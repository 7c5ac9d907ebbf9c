//! Refreshes the Creative Commons catalogue: when asked to, and when that is due.

use std::sync::Arc;
use std::time::Duration;

use super::intake::{self, Intake};
use crate::cc::refresh::{self, Refreshed, When};
use crate::environment::Environment;
use crate::event::Event;
use crate::event::jobs::{CommandBody, JobName};
use crate::infra::Dependency;
use crate::jobs::Jobs;
use crate::worker::{Job, JobResult, Limits, Message, Queue, Success, Worker};

const LOOK_EVERY: Duration = Duration::from_secs(60);

pub fn start(worker: &mut Worker, jobs: &Jobs) {
    tokio::spawn(refresh_when_due(jobs.slow.clone()));
    worker.consume(RefreshCatalogue(jobs.slow.clone()));
}

struct RefreshCatalogue(Arc<Environment>);

impl Job for RefreshCatalogue {
    const QUEUE: Queue = JobName::Cc.queue();
    const NEEDS: &'static [Dependency] = &[Dependency::POSTGRES];

    fn limits(&self) -> Limits {
        Limits::at_once(1)
    }

    async fn run(&self, message: &Message) -> JobResult {
        if CommandBody::is_in(message) {
            return refresh(&self.0, When::IfDue).await;
        }
        match intake::read(&self.0, message).await? {
            Intake::Event(Event::CcRefresh) => refresh(&self.0, When::Now).await,
            other => other.forward(),
        }
    }
}

/// A failed refresh does not become a dead letter. The failure is stored, and that makes another
/// refresh due soon.
pub async fn refresh(environment: &Environment, when: When) -> JobResult {
    let Environment {
        database,
        cc,
        cc_client,
        ..
    } = environment;
    Ok(
        match refresh::refresh(database, cc_client, cc, when).await? {
            Refreshed::Replaced | Refreshed::Unchanged | Refreshed::Failed(_) => Success::DONE,
            Refreshed::Held(_) | Refreshed::NotDue | Refreshed::NoSource => Success::OBSOLETE,
        },
    )
}

/// Every worker checks. The first to find a refresh due makes it for all of them.
async fn refresh_when_due(environment: Arc<Environment>) {
    refresh::init_metrics();
    while environment.cc.source.is_some() {
        environment.health.all_up(RefreshCatalogue::NEEDS).await;
        if let Err(failure) = refresh(&environment, When::IfDue).await {
            tracing::debug!(error = %failure, "cannot tell whether the catalogue is due");
        }
        tokio::time::sleep(LOOK_EVERY.min(environment.cc.refresh_every.0)).await;
    }
}
