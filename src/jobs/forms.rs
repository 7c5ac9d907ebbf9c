//! Replaces one locale's form configuration.

use std::sync::Arc;

use super::intake::{self, Intake};
use super::storing;
use crate::environment::Environment;
use crate::event::jobs::{Command, JobName};
use crate::event::{Event, FormsData};
use crate::infra::{Dependency, compute};
use crate::jobs::Jobs;
use crate::text::json::Digest;
use crate::worker::{Job, JobResult, Limits, Message, Queue, Worker};
use crate::{cc, forms};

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
                store(&self.0, message, data, digest).await
            }
            other => other.forward(),
        }
    }
}

pub async fn store(
    environment: &Environment,
    message: &Message,
    data: FormsData,
    digest: Digest,
) -> JobResult {
    let (locale, version) = (data.locale.clone().unwrap_or_default(), data.version.0);
    let (configuration, report) = compute(move || forms::load_valid(&data)).await?;
    if !report.warnings.is_empty() {
        tracing::warn!(
            warnings = report.warnings.len(),
            "the forms load with warnings; `rightsd forms check` lists them"
        );
    }
    let client = environment.database.client().await?;
    let stored = forms::store::replace(
        &client,
        &locale,
        version,
        &digest,
        &configuration,
        storing::on_out_of_scale(message),
    )
    .await?;
    let refresh = cc::refresh::is_due(&client, &environment.cc)
        .await?
        .then_some(Command::RefreshCatalogueIfDue);
    Ok(storing::of(stored, version, None)?
        .then([Command::CheckAll { after: None }])
        .then(refresh))
}
