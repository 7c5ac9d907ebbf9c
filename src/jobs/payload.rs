//! Takes in the events whose data is in storage, so that no other event waits for storage.

use super::{Context, intake};
use crate::infra::{Dependency, Fault, Severity, compute};
use crate::services::Services;
use crate::text::{self, Invalid, decode};
use crate::worker::{ErrorClass, Failure, Job, JobResult, Limits, Message, Queue};

pub struct Payload(pub Context);

impl Job for Payload {
    const QUEUE: Queue = Queue { job: "payload", routing_keys: &[] };
    const NEEDS: &'static [Dependency] = &[Dependency::POSTGRES, Dependency::BROKER, Dependency::STORAGE];

    fn limits(&self) -> Limits {
        // Each may be hundreds of megabytes.
        Limits::at_once(1)
    }

    async fn run(&self, message: &Message) -> JobResult {
        intake::handle::<Self>(&self.0, message).await
    }
}

pub async fn load(services: &Services, url: &str, sha256: &str) -> Result<String, Failure> {
    let storage = &services.storage;
    let outside =
        || Invalid::new("dataref", format!("it must point below {}, which is storage.inbox", storage.inbox.url()));
    let location = storage.in_inbox(url).await.ok_or_else(outside)?;
    let bytes = match storage.read(&location, services.settings.limits.dataref_bytes.get()).await {
        Err(Fault { severity: Severity::Permanent, message, .. }) => {
            return Err(ErrorClass::TooLarge
                .problem("the payload is too large", format!("dataref: {message}; raise limits.dataref_bytes"))
                .into());
        }
        read => read?,
    };
    let expected = sha256.to_owned();
    let checked = compute(move || {
        if text::sha256(&bytes) != expected {
            return Err(Invalid::new(
                "datasha256",
                "the stored payload has another SHA-256; upload it again, or correct the digest",
            ));
        }
        decode(&bytes).map(String::from)
    });
    Ok(checked.await?)
}
