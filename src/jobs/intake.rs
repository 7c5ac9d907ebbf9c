//! What all jobs that take events share: reading one, and getting it to the job that it is for.

use std::sync::LazyLock;

use jiff::Timestamp;
use prometheus::Gauge;

use super::{Context, QUEUES, authz, cc, easy, forms, payload, record};
use crate::event::{Envelope, Event, EventType, Payload};
use crate::infra::compute;
use crate::records::Stored;
use crate::settings::LimitSettings;
use crate::text::{Invalid, decode, shorten};
use crate::worker::{ErrorClass, Failure, FollowUp, Job, JobResult, Message, Outcome, dead};

/// Parsing more than this would hold up the other jobs on its thread.
const PARSED_IN_PLACE: usize = 64 << 10;

static PROJECTION_LAG: LazyLock<Gauge> = LazyLock::new(|| {
    crate::infra::metrics::gauge(
        "projection_lag_seconds",
        "How old the last event to change a permission was when it did.",
    )
});

pub fn init_metrics() {
    LazyLock::force(&PROJECTION_LAG);
}

pub fn note_projected(message: &Message) {
    if let Some(time) = message.origin.time {
        PROJECTION_LAG.set(Timestamp::now().duration_since(time).as_secs_f64().max(0.0));
    }
}

/// Whether a job's messages are events, and so can be corrected.
pub fn takes_events(job: &str) -> bool {
    let bound = QUEUES.iter().any(|queue| queue.job == job && !queue.routing_keys.is_empty());
    bound || [dead::NO_JOB, payload::Payload::QUEUE.job, easy::Easy::QUEUE.job].contains(&job)
}

/// Does what the message's event asks if that is `J`'s to do, and otherwise passes it on.
pub async fn handle<J: Job>(context: &Context, message: &Message) -> JobResult {
    let job = J::QUEUE.job;
    let forward = |job| Ok(Outcome::DONE.then([FollowUp::Forward { job }]));
    let text = text(message, context.services.settings.limits)?;
    let envelope = envelope(&text, message)?;
    let data = match envelope.payload {
        Payload::Inline(data) => data.to_owned(),
        // Only a job that may wait for storage reads from it.
        Payload::Stored { url, sha256 } if [payload::Payload::QUEUE.job, easy::Easy::QUEUE.job].contains(&job) => {
            payload::load(&context.services, &url, &sha256).await?
        }
        Payload::Stored { .. } => return forward(payload::Payload::QUEUE.job),
    };
    let event = match data.len() {
        ..PARSED_IN_PLACE => Event::parse(envelope.kind, &data)?,
        _ => compute(move || Event::parse(envelope.kind, &data)).await?,
    };
    let owner = match &event {
        Event::Dataset(event) if event.fetch => easy::Easy::QUEUE.job,
        _ if job == payload::Payload::QUEUE.job => job,
        Event::Dataset(_) => record::Record::QUEUE.job,
        Event::Entity(_) => authz::Authz::QUEUE.job,
        Event::Forms(..) => forms::Forms::QUEUE.job,
        Event::CcRefresh => cc::CcRefresh::QUEUE.job,
    };
    match event {
        _ if owner != job => forward(owner),
        Event::Dataset(event) if event.fetch => easy::fetch(context, message, *event).await,
        Event::Dataset(event) => record::store(context, message, *event).await,
        Event::Entity(entity) => authz::store(context, message, entity).await,
        Event::Forms(data, digest) => forms::store(context, data, digest).await,
        Event::CcRefresh => cc::refresh_now(context).await,
    }
}

/// A message's event, if it is small, has its data with it, and is valid.
pub fn peek(context: &Context, message: &Message) -> Option<Event> {
    let text = text(message, context.services.settings.limits).ok().filter(|text| text.len() < PARSED_IN_PLACE)?;
    match envelope(&text, message).ok()? {
        Envelope { kind, payload: Payload::Inline(data) } => Event::parse(kind, data).ok(),
        _ => None,
    }
}

fn text(message: &Message, limits: LimitSettings) -> Result<std::borrow::Cow<'_, str>, Failure> {
    let (size, limit) = (message.body.len(), limits.message_bytes);
    if size > limit.get() {
        let reason =
            format!("the message has {size} bytes, over limits.message_bytes ({limit}); send its data by `dataref`");
        return Err(ErrorClass::TooLarge.problem("the message is too large", reason).into());
    }
    Ok(decode(&message.body)?)
}

fn envelope<'a>(text: &'a str, message: &Message) -> Result<Envelope<'a>, Invalid> {
    let envelope = Envelope::parse(text)?;
    // Only its publisher knows which of the two is meant. An operator who replays it means the type.
    if message.fresh && message.routing_key != envelope.kind.as_str() {
        let key = shorten(&message.routing_key, 80);
        return Err(Invalid::new(
            "type",
            format!("it is `{}`, but the routing key is `{key}`; make them the same", envelope.kind),
        ));
    }
    Ok(envelope)
}

/// The outcome of storing `version` of something.
pub fn outcome(stored: Stored, version: i64) -> JobResult {
    match stored {
        Stored::Changed => Ok(Outcome::DONE),
        Stored::Obsolete => Ok(Outcome::OBSOLETE),
        Stored::Conflict => {
            let reason = format!(
                "data.version: the same version ({version}) was published before with other content; give this change a higher version"
            );
            Err(ErrorClass::Conflict.problem("the same version with other content", reason).into())
        }
    }
}

/// Checks all of an event that can be checked without a service.
pub fn validate(text: &str, limits: LimitSettings) -> Result<EventType, Invalid> {
    let Envelope { kind, payload } = Envelope::parse(text)?;
    let Payload::Inline(data) = payload else { return Ok(kind) };
    match Event::parse(kind, data)? {
        Event::Dataset(mut event) => {
            crate::easy::expand::emd(&mut event)?;
            if !event.fetch {
                event.into_change(limits.files.get())?;
            }
        }
        Event::Forms(data, _) => drop(crate::forms::load_valid(&data)?),
        Event::Entity(_) | Event::CcRefresh => {}
    }
    Ok(kind)
}
