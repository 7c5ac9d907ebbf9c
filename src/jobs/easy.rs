//! Takes in the events whose record is in EASY's Fedora, so that no other event waits for Fedora.

use super::{Context, intake, record};
use crate::easy::FEDORA;
use crate::easy::FetchError;
use crate::easy::expand;
use crate::event::DatasetEvent;
use crate::infra::Dependency;
use crate::records;
use crate::worker::{ErrorClass, Failure, Job, JobResult, Limits, Message, Queue};

pub struct Easy(pub Context);

impl Job for Easy {
    const QUEUE: Queue = Queue { job: "easy", routing_keys: &[] };
    const NEEDS: &'static [Dependency] = &[Dependency::POSTGRES, Dependency::BROKER, FEDORA];

    fn limits(&self) -> Limits {
        Limits::at_once(2)
    }

    async fn run(&self, message: &Message) -> JobResult {
        intake::handle::<Self>(&self.0, message).await
    }
}

pub async fn fetch(context: &Context, message: &Message, mut event: DatasetEvent) -> JobResult {
    // A version is expanded once: Fedora may say something else by the time of a repeat.
    let client = context.database.client().await?;
    if let Some(stored) = records::seen_before(&client, event.id(), event.version(), &event.digest).await? {
        return record::conclude(&client, event.id(), event.version(), stored).await;
    }
    drop(client);
    let unset = || {
        ErrorClass::NotConfigured.problem("easy.url is not set", "data.fetch: no Fedora is configured; set easy.url")
    };
    let fedora = context.services.fedora.as_ref().ok_or_else(unset)?;
    expand::emd(&mut event)?;
    expand::fetch(&mut event, fedora, &|_, _| {}).await?;
    record::store(context, message, event).await
}

impl From<FetchError> for Failure {
    fn from(error: FetchError) -> Self {
        match error {
            FetchError::Fault(fault) => fault.into(),
            FetchError::Invalid(invalid) => invalid.into(),
        }
    }
}
