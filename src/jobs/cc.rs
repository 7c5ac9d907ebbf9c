//! Refreshes the Creative Commons catalogue: when asked to, and when that is due.

use std::sync::Arc;
use std::time::Duration;

use crate::cc::refresh::{self, Refreshed, When};
use crate::environment::Environment;
use crate::event::Event;
use crate::event::jobs::{CommandBody, JobName};
use crate::infra::Dependency;
use crate::intake::{self, Intake};
use crate::jobs::Jobs;
use crate::worker::{Job, JobResult, Message, Queue, Success, Worker};

/// Every worker checks this often. The first to find a refresh due makes it for all of them.
const CHECK_EVERY: Duration = Duration::from_secs(60);

pub fn start(worker: &mut Worker, jobs: &Jobs) {
    refresh::init_metrics();
    if jobs.slow.cc.source.is_some() {
        let pause = CHECK_EVERY.min(jobs.slow.cc.refresh_every.0);
        let step = async |environment: Arc<Environment>| {
            environment.refresh_catalogue(When::IfDue).await.map(drop)
        };
        jobs.supervisor.repeat(
            "cc",
            RefreshCatalogue::NEEDS,
            pause,
            jobs.slow.clone(),
            step,
        );
    }
    worker.consume(RefreshCatalogue(jobs.slow.clone()));
}

struct RefreshCatalogue(Arc<Environment>);

impl Job for RefreshCatalogue {
    const QUEUE: Queue = JobName::Cc.queue();
    const NEEDS: &'static [Dependency] = &[Dependency::POSTGRES];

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
    Ok(match environment.refresh_catalogue(when).await? {
        Refreshed::Replaced | Refreshed::Unchanged | Refreshed::Failed(_) => Success::DONE,
        Refreshed::Held(_) | Refreshed::NotDue | Refreshed::NoSource => Success::OBSOLETE,
    })
}
