//! Sends checked events to the broker, and waits for their outcomes.

use std::collections::hash_map::Entry;
use std::collections::{BTreeSet, HashMap};

use serde::Serialize;

use super::{Error, Progress, Result};
use crate::environment::Environment;
use crate::infra::Fault;
use crate::intake::Prepared;
use crate::worker::{Lane, OutcomeData, OutcomeQueue, OutcomeType, Outgoing, Received};

/// How many events, and how many bytes of them, wait for their confirms together.
const BATCH: usize = 200;
const BATCH_BYTES: usize = 8 << 20;

async fn connect(environment: &Environment) -> Result<(), Fault> {
    // A machine that only publishes has no Postgres, and so belongs to no installation.
    if environment.has_postgres {
        environment.refuse_foreign_queues().await?;
    }
    environment.broker.declare().await
}

pub async fn send(
    environment: &Environment,
    events: Vec<Prepared>,
    lane: Lane,
    progress: Progress<'_>,
) -> Result<()> {
    connect(environment).await?;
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
    let id = event.attribute("id").unwrap_or_default();
    let (kind, topology) = (event.kind, environment.broker.topology());
    let body = event.fit_for_broker(environment).await?;
    Ok(topology.event(lane, kind.as_str(), &id, body.into()))
}

/// What became of one of the events that were published.
#[derive(Serialize)]
pub struct Told {
    /// The event's place among them, counted from 1.
    pub number: usize,
    pub outcome: OutcomeType,
    pub subject: Option<String>,
    #[serde(flatten)]
    pub data: OutcomeData,
}

/// The outcomes that are still to come.
pub struct Awaited {
    queue: OutcomeQueue,
    /// The numbers of the events, by the routing key and the id that their outcomes have.
    numbers: HashMap<(String, String), Vec<usize>>,
}

impl Awaited {
    /// Gives each event that has no `replyto` one, and starts to listen. Send the events afterwards.
    pub async fn listen(environment: &Environment, events: &mut [Prepared]) -> Result<Self> {
        let own = format!("rightsd.publish.{}", uuid::Uuid::new_v4());
        let (mut patterns, mut numbers) = (
            BTreeSet::from([format!("{own}.*")]),
            HashMap::<_, Vec<_>>::new(),
        );
        for (position, event) in events.iter_mut().enumerate().rev() {
            let number = position + 1;
            let given = event.reply();
            patterns.extend(given.as_ref().map(|given| given.key.clone()));
            let reply = given.or_else(|| event.ask_for_reply(&format!("{own}.{number}")));
            let reply = reply.ok_or_else(|| {
                Error::Invalid(format!(
                    "nothing was published: event {number}: replyto: give a routing key of 1 to 255 bytes, or leave it out"
                ))
            })?;
            numbers
                .entry((reply.key, reply.event))
                .or_default()
                .push(number);
        }
        connect(environment).await?;
        let queue =
            OutcomeQueue::open(&environment.broker, patterns.iter().map(String::as_str)).await?;
        Ok(Self { queue, numbers })
    }

    /// Returns the next outcome to arrive, or `None` once every event has had one.
    pub async fn next(&mut self) -> Result<Option<Told>, Fault> {
        while !self.numbers.is_empty() {
            let Received {
                key,
                kind,
                subject,
                data,
            } = self.queue.next().await?;
            let Entry::Occupied(mut awaited) = self.numbers.entry((key, data.event.clone())) else {
                continue;
            };
            let number = awaited.get_mut().pop();
            if awaited.get().is_empty() {
                awaited.remove();
            }
            return Ok(number.map(|number| Told {
                number,
                outcome: kind,
                subject,
                data,
            }));
        }
        Ok(None)
    }
}
