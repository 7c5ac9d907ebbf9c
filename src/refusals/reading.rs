//! Reads what can be read of a refused message: its own event, or those that are wrapped in it.

use std::sync::Arc;

use crate::authz::holds::reading::{Reading, RefusedEnvelope, RefusedEvent, Trust};
use crate::easy::emd::Emd;
use crate::environment::Environment;
use crate::event::jobs::JobName;
use crate::event::{EventType, Locale, Version};
use crate::infra::{Dependency, Fault, Severity};
use crate::text::salvage::{Fields, Given};
use crate::text::{decode_lossily, sha256, wrapped};
use crate::worker::ErrorClass;
use crate::worker::dead::Refused;

pub(super) enum Found {
    /// An event about a dataset, an object or a group.
    Access(RefusedEvent),
    Forms(Locale, Option<i64>),
}

#[derive(Default)]
pub(super) struct Readings {
    /// Each event, with the digest that tells it from the others of its letter.
    pub events: Vec<(String, Found)>,
    /// Whether the message may be about anything else too.
    pub is_partial: bool,
}

pub(super) async fn of(
    environment: &Environment,
    refused: &Refused<'_>,
    trust: Trust,
) -> Result<Readings, Fault> {
    let body = refused.message.body.clone();
    let (text, digest, inner) = contained(move || {
        let text = decode_lossily(&body).into_owned();
        let inner = (trust == Trust::Values).then(|| wrapped::inner_events(&text));
        (text, sha256(&body), inner.unwrap_or_default())
    })
    .await?;
    let mut readings = Readings {
        is_partial: inner.is_cut_short,
        ..Readings::default()
    };
    for event in inner.events {
        let digest = sha256(&event);
        match of_event(environment, refused, event, trust).await? {
            Some(found) => readings.events.push((digest, found)),
            None => readings.is_partial = true,
        }
    }
    if readings.events.is_empty() {
        let found = of_event(environment, refused, text, trust).await?;
        readings.events.extend(found.map(|found| (digest, found)));
    }
    Ok(readings)
}

async fn of_event(
    environment: &Environment,
    refused: &Refused<'_>,
    text: String,
    mut trust: Trust,
) -> Result<Option<Found>, Fault> {
    let event = Arc::new((text, refused.message.routing_key.clone()));
    let envelope = event.clone();
    let dataref = contained(move || {
        RefusedEnvelope::read(&envelope.0, &envelope.1).map(|read| read.dataref())
    });
    let Some(dataref) = dataref.await? else {
        return contained(move || forms(&event.0, &event.1)).await;
    };

    // Only the jobs that may wait for storage read from it.
    let reads_storage = matches!(refused.job.parse(), Ok(JobName::Payload | JobName::Easy))
        && refused.class != ErrorClass::Crash;
    let mut stored = None;
    if let Some((url, expected)) = dataref.filter(|_| reads_storage) {
        stored = payload(environment, &url)
            .await?
            .map(|bytes| (bytes, expected));
    }
    let reading = contained(move || {
        let payload = stored.as_ref().map(|(bytes, expected)| {
            if !expected
                .as_ref()
                .is_some_and(|expected| expected.eq_ignore_ascii_case(&sha256(bytes)))
            {
                trust = Trust::SubjectOnly;
            }
            decode_lossily(bytes)
        });
        read(&event.0, &event.1, payload.as_deref(), trust)
    });
    let reading = reading.await?;
    if reading.is_none() {
        tracing::warn!(
            "nothing can be held for a refused event, because its subject is unreadable"
        );
    }
    Ok(reading.map(Found::Access))
}

/// Reads a payload from the inbox. Returns `None` if that fails for any reason but an outage.
async fn payload(
    Environment {
        storage, limits, ..
    }: &Environment,
    url: &str,
) -> Result<Option<bytes::Bytes>, Fault> {
    let Some(location) = storage.in_inbox(url).await else {
        return Ok(None);
    };
    match storage.read(&location, limits.dataref_bytes.get()).await {
        Err(outage) if outage.severity == Severity::Unavailable => Err(outage),
        read => Ok(read.ok()),
    }
}

/// Reads a refused message off the async threads. It may well be one that makes its reader panic.
async fn contained<T: Send + 'static>(
    reading: impl FnOnce() -> T + Send + 'static,
) -> Result<T, Fault> {
    let panicked = |_| Dependency::BROKER.fault(Severity::Permanent, "reading the event panicked");
    tokio::task::spawn_blocking(reading).await.map_err(panicked)
}

/// Returns the strictest reading of a refused event, or `None` if its subject is unreadable.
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

/// The locale and the version of a refused `form.updated`.
fn forms(text: &str, routing_key: &str) -> Option<Found> {
    let data = Fields::parse(text).object("data").value();
    let data =
        data.filter(|data| routing_key == EventType::FormUpdated.as_str() && data.is_whole())?;
    let locale = match data.get("locale") {
        Given::Unreadable => return None,
        given => given.value().unwrap_or_default(),
    };
    let version = data.get("version").value().map(|Version(version)| version);
    Some(Found::Forms(locale, version))
}
