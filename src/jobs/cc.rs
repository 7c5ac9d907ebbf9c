//! Refreshes the Creative Commons catalogue: when asked to, and when that is due.

use std::time::Duration;

use super::command::Command;
use super::{Context, intake};
use crate::cc::refresh::{self, Refreshed, When};
use crate::infra::Dependency;
use crate::worker::{Job, JobResult, Limits, Message, Outcome, Queue};

const LOOK_EVERY: Duration = Duration::from_secs(60);

pub struct CcRefresh(pub Context);

impl Job for CcRefresh {
    const QUEUE: Queue = Queue { job: "cc", routing_keys: &["cc.refresh-requested"] };
    const NEEDS: &'static [Dependency] = &[Dependency::POSTGRES];

    fn limits(&self) -> Limits {
        Limits::at_once(1)
    }

    async fn run(&self, message: &Message) -> JobResult {
        if Command::is_one(message) {
            return refresh(&self.0, When::IfDue).await;
        }
        intake::handle::<Self>(&self.0, message).await
    }
}

pub async fn refresh_now(context: &Context) -> JobResult {
    refresh(context, When::Now).await
}

/// A refresh that fails is no dead letter: the failure is stored, and makes another one due.
async fn refresh(Context { services, database }: &Context, when: When) -> JobResult {
    Ok(match refresh::refresh(database, &services.cc_client, &services.settings.cc, when).await? {
        Refreshed::Replaced | Refreshed::Unchanged | Refreshed::Failed(_) => Outcome::DONE,
        Refreshed::Held(_) | Refreshed::NotDue | Refreshed::NoSource => Outcome::OBSOLETE,
    })
}

/// Every worker looks; the first to find a refresh due makes it for all.
pub async fn refresh_when_due(context: Context) {
    refresh::init_metrics();
    let settings = &context.services.settings.cc;
    while settings.source.is_some() {
        context.services.health.all_up(CcRefresh::NEEDS).await;
        if let Err(failure) = refresh(&context, When::IfDue).await {
            tracing::debug!(error = %failure, "cannot tell whether the catalogue is due");
        }
        tokio::time::sleep(LOOK_EVERY.min(settings.refresh_every.0)).await;
    }
}
