//! Fetches a record from EASY's Fedora and stores it, so that no other event waits for Fedora.

use std::sync::Arc;

use crate::intake::{self, Intake, record};

use crate::dataset::Key;
use crate::easy::{FEDORA, FetchError, expand};
use crate::environment::Environment;
use crate::event::Event;
use crate::event::jobs::JobName;
use crate::infra::Dependency;
use crate::worker::{ErrorClass, Failure, Job, JobResult, Message, Queue};
use crate::{records, refusals};

pub struct FetchRecord(pub Arc<Environment>);

impl Job for FetchRecord {
    const QUEUE: Queue = JobName::Easy.queue();
    const NEEDS: &'static [Dependency] = &[Dependency::POSTGRES, Dependency::BROKER, FEDORA];
    const CONCURRENCY: usize = 2;

    async fn run(&self, message: &Message) -> JobResult {
        let Self(environment) = self;
        let mut event = match intake::load(environment, message).await? {
            Event::Dataset(event) if event.fetch => *event,
            other => return Intake::Event(other).forward(),
        };
        // A version is fetched only once: by the time of a repeat, Fedora may say something else.
        let (id, version, sql) = (event.id(), event.version(), &environment.database);
        let seen = records::seen_before(sql, id, version, &event.digest, Key::ALL);
        if let Some(stored) = seen.await? {
            let mut client = sql.client().await?;
            refusals::supersede(&mut client, &[id.to_string()]).await?;
            return record::finish(environment, &client, message, id, version, stored).await;
        }

        let unset = || {
            let reason = "data.fetch: no Fedora is configured; set easy.url";
            ErrorClass::NotConfigured
                .problem("easy.url is not set", reason)
                .at("data.fetch")
        };
        let fedora = environment.fedora.as_ref().ok_or_else(unset)?;
        expand::emd(&mut event)?;
        expand::fetch(&mut event, fedora, &|_, _| {}).await?;
        record::store(environment, None, message, event).await
    }
}

impl From<FetchError> for Failure {
    fn from(error: FetchError) -> Self {
        match error {
            FetchError::Fault(fault) => fault.into(),
            FetchError::Invalid(invalid) => invalid.into(),
        }
    }
}
