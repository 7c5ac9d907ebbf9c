//! Sends checked events to the broker.

use std::collections::BTreeMap;

use serde_json::value::RawValue;

use super::{Error, Progress, Result};
use crate::environment::Environment;
use crate::intake::Prepared;
use crate::text::json;
use crate::text::loose::Text;
use crate::worker::{Lane, Outgoing};

/// How many events, and how many bytes of them, wait for their confirms together.
const BATCH: usize = 200;
const BATCH_BYTES: usize = 8 << 20;

pub async fn send(
    environment: &Environment,
    events: Vec<Prepared>,
    lane: Lane,
    progress: Progress<'_>,
) -> Result<()> {
    // A machine that only publishes has no Postgres, and so belongs to no installation.
    if environment.has_postgres {
        environment.refuse_foreign_queues().await?;
    }
    environment.broker.declare().await?;
    // Every event is prepared before the first is sent, so that one refusal publishes nothing.
    let mut messages = Vec::with_capacity(events.len());
    for (event, number) in events.into_iter().zip(1_u64..) {
        let refusal = |error| format!("nothing was published: event {number}: {error}");
        let message = message(environment, event, lane).await;
        messages.push(message.map_err(|error| Error::Invalid(refusal(error)))?);
    }
    let (mut confirmed, mut bytes) = (0, 0);
    for (message, end) in messages.iter().zip(1..) {
        bytes += message.size();
        if end - confirmed == BATCH || bytes > BATCH_BYTES || end == messages.len() {
            let sent = environment.broker.publish(&messages[confirmed..end]).await;
            sent.map_err(|mut fault| {
                let events = if confirmed == 1 { "event" } else { "events" };
                fault.message += &format!(
                    "\nThe first {confirmed} {events} reached it. Publishing all again is safe."
                );
                fault
            })?;
            (confirmed, bytes) = (end, 0);
            progress(confirmed as u64, messages.len() as u64);
        }
    }
    Ok(())
}

async fn message(environment: &Environment, event: Prepared, lane: Lane) -> Result<Outgoing> {
    let attributes: BTreeMap<String, &RawValue> = json::parse(&event.text, "").unwrap_or_default();
    let id = attributes.get("id").map(|id| json::parse(id.get(), "id"));
    let id = id.and_then(Result::ok).map_or(String::new(), |Text(id)| id);
    let (kind, topology) = (event.kind, environment.broker.topology());
    let body = event.fit_for_broker(environment).await?;
    Ok(topology.event(lane, kind.as_str(), &id, body.into()))
}
