//! Places a hold when an event is refused, and ends it when its dead letter is dealt with.
//!
//! The worker calls this for every message that becomes a dead letter, whichever
//! job failed on it and for whatever reason.

use std::sync::Arc;

use futures_util::future::BoxFuture;

use crate::agreement::register::due;
use crate::authz::holds::reading::{Reading, RefusedEnvelope, RefusedEvent, Trust};
use crate::authz::holds::{self, Cause};
use crate::dspace::store::site::Site;
use crate::easy::emd::Emd;
use crate::environment::Environment;
use crate::event::jobs::JobName;
use crate::infra::postgres::Database;
use crate::infra::{Dependency, Fault, Severity};
use crate::text::{decode_lossily, sha256};
use crate::worker::ErrorClass;
use crate::worker::dead::{self, Observer, Refused, Summary};

pub struct HoldOnRefusal(pub Arc<Environment>);

impl Observer for HoldOnRefusal {
    fn refused<'a>(&'a self, refused: Refused<'a>) -> BoxFuture<'a, Result<(), Fault>> {
        Box::pin(async move {
            // From here on the dead letter tells that the agreement is missing.
            if let Some(dataset) = &refused.message.origin.subject
                && JobName::TOWARDS_AGREEMENT.contains(&refused.job)
            {
                due::clear(&self.0.database, dataset, None).await?;
            }
            // A hold would store a part of the erased payload, and no letter would come to end it.
            if !self.0.authz.given.hold_on_refusal || self.is_erased(refused).await? {
                return Ok(());
            }
            // If it has crashed a job or made one panic, only its subject is read.
            if !matches!(refused.class, ErrorClass::Crash | ErrorClass::Panic) {
                match self.hold(&refused, Trust::Values).await {
                    Err(fault) if fault.severity != Severity::Unavailable => {
                        tracing::warn!(error = %fault, "holding all of the subject instead of a part");
                    }
                    placed => return placed,
                }
            }
            self.hold(&refused, Trust::SubjectOnly).await
        })
    }

    fn is_erased<'a>(&'a self, refused: Refused<'a>) -> BoxFuture<'a, Result<bool, Fault>> {
        Box::pin(async move {
            // The id of an object may also be that of a dataset, and its hold must not be lost.
            let key = &refused.message.routing_key;
            let is_of_a_dataset = key.starts_with("dataset.") || key.starts_with("agreement.");
            let is_safe =
                is_of_a_dataset && !matches!(refused.class, ErrorClass::Crash | ErrorClass::Panic);
            let body = if is_safe {
                &refused.message.body[..]
            } else {
                &[]
            };
            crate::erasure::covers(&self.0.database, body, refused.letter).await
        })
    }

    fn resolved<'a>(&'a self, letter: &'a str) -> BoxFuture<'a, Result<(), Fault>> {
        Box::pin(async move { holds::end(&self.0.database, &[letter]).await })
    }
}

impl HoldOnRefusal {
    async fn hold(&self, refused: &Refused<'_>, mut trust: Trust) -> Result<(), Fault> {
        let Refused {
            message,
            letter,
            job,
            class,
        } = *refused;
        let event: Arc<(Vec<u8>, String)> =
            (message.body.clone(), message.routing_key.clone()).into();
        let envelope = event.clone();
        let (body_sha256, dataref) = contained(move || {
            let (text, routing_key) = (decode_lossily(&envelope.0), &envelope.1);
            let dataref = RefusedEnvelope::read(&text, routing_key).map(|read| read.dataref());
            (sha256(&envelope.0), dataref)
        })
        .await?;
        let Some(dataref) = dataref else {
            return Ok(());
        };

        // Only the jobs that may wait for storage read from it.
        let reads_storage = matches!(job.parse(), Ok(JobName::Payload | JobName::Easy))
            && class != ErrorClass::Crash;
        let mut payload = None;
        if let Some((url, expected)) = dataref.filter(|_| reads_storage) {
            payload = self.payload(&url).await?.map(|bytes| (bytes, expected));
        }
        let reading = contained(move || {
            let payload = payload.as_ref().map(|(bytes, expected)| {
                if !expected
                    .as_ref()
                    .is_some_and(|expected| expected.eq_ignore_ascii_case(&sha256(bytes)))
                {
                    trust = Trust::SubjectOnly;
                }
                decode_lossily(bytes)
            });
            read(
                &decode_lossily(&event.0),
                &event.1,
                payload.as_deref(),
                trust,
            )
        });
        let Some(event) = reading.await? else {
            tracing::warn!(
                "nothing can be held for a refused event, because its subject is unreadable"
            );
            return Ok(());
        };
        let cause = Cause {
            letter,
            body_sha256: &body_sha256,
            event_id: &message.origin.event_id,
        };
        let mut client = self.0.database.client().await?;
        // A command, or a worker that does not follow DSpace, must spare the group that was found
        // too.
        let found = Site::read(&client).await?.administrator_group;
        let administrators = self.0.authz.given.administrator_group.or(found);
        holds::place(&mut client, administrators, &cause, event).await
    }

    /// Reads a payload from the inbox. Returns `None` if that fails for any reason but an outage.
    async fn payload(&self, url: &str) -> Result<Option<bytes::Bytes>, Fault> {
        let Environment {
            storage, limits, ..
        } = &*self.0;
        let Some(location) = storage.in_inbox(url).await else {
            return Ok(None);
        };
        match storage.read(&location, limits.dataref_bytes.get()).await {
            Err(outage) if outage.severity == Severity::Unavailable => Err(outage),
            read => Ok(read.ok()),
        }
    }
}

/// Reads a refused message off the async threads. It may well be one that makes its reader panic.
async fn contained<T: Send + 'static>(
    reading: impl FnOnce() -> T + Send + 'static,
) -> Result<T, Fault> {
    let panicked = |_| Dependency::BROKER.fault(Severity::Permanent, "reading the event panicked");
    tokio::task::spawn_blocking(reading).await.map_err(panicked)
}

/// Returns the strictest reading of a refused message, or `None` if its subject is unreadable.
pub fn read(
    text: &str,
    routing_key: &str,
    payload: Option<&str>,
    trust: Trust,
) -> Option<RefusedEvent> {
    let mut event = RefusedEnvelope::read(text, routing_key)?.event(payload, trust)?;
    if let Reading::Dataset(dataset) = &mut event.reading
        && let Some(emd) = dataset.emd.take()
        && let Ok(record) = Emd::parse(&emd).and_then(|emd| emd.into_record(false))
    {
        dataset.values.access = record.access;
    }
    Some(event)
}

/// Discards the letters and ends their holds, both or neither. Counts those that were still open.
pub async fn discard(
    database: &Database,
    letters: &[Summary],
    actor: &str,
    reason: &str,
) -> Result<usize, Fault> {
    let mut client = database.client().await?;
    let transaction = client.transaction().await?;
    // A letter that is being replayed keeps its hold until the replay has run.
    let closed = dead::discard(&transaction, letters, actor, reason).await?;
    let digests: Vec<_> = closed.iter().map(|letter| letter.digest.as_str()).collect();
    holds::end(&transaction, &digests).await?;
    transaction.commit().await?;
    Ok(closed.len())
}

/// Undoes the discards, and places the letters' holds again. Counts those that were discarded.
pub async fn reopen(
    environment: &Environment,
    letters: &[Summary],
    actor: &str,
    progress: impl Fn(usize),
) -> Result<usize, Fault> {
    // This needs its own pools: users of the shared one may be waiting for the locked letter.
    let [locking, holding] = [(); 2].map(|()| environment.with_pool("reopening", 1));
    let (observer, mut reopened) = (HoldOnRefusal(holding), 0);
    for (letter, done) in letters.iter().zip(1..) {
        let max_bytes = environment.limits.message_bytes.get();
        reopened += usize::from(
            dead::reopen(&locking.database, &observer, letter, actor, max_bytes).await?,
        );
        progress(done);
    }
    Ok(reopened)
}
