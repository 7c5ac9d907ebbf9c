//! The way from a message to what is stored.
//!
//! This file turns a message into an event, or says which other job has to take it. `record`,
//! `entities` and `forms` each store one kind of event, whichever job has read it.

pub mod contention;
pub mod entities;
mod folding;
pub mod forms;
mod prepared;
pub mod record;
mod storing;

use std::borrow::Cow;

pub use self::folding::keep_folding;
pub use self::prepared::Prepared;
pub use self::storing::init_metrics;
use crate::cc::{Catalogue, CcSettings, LicenseSettings};
use crate::dataset::Key;
use crate::easy::expand;
use crate::environment::Environment;
use crate::event::jobs::JobName;
use crate::event::{DatasetEvent, Envelope, Event, EventType, LimitSettings, Payload};
use crate::infra::{Fault, Severity, compute};
use crate::text::{Invalid, decode, sha256, shorten};
use crate::worker::{ErrorClass, Failure, FollowUp, JobResult, Message, Success};

/// Parsing more than this would hold up the other jobs on its thread.
const PARSED_IN_PLACE: usize = 64 << 10;

pub enum Intake {
    Event(Event),
    /// The event's data is in storage. Only jobs that may wait for storage read from there.
    InStorage,
}

impl Intake {
    /// Passes the message on to the job that takes this kind of event.
    pub fn forward(self) -> JobResult {
        let job = match self {
            Self::InStorage => JobName::Payload,
            Self::Event(Event::Dataset(event)) if event.fetch => JobName::Easy,
            Self::Event(Event::Dataset(_)) => JobName::Record,
            Self::Event(Event::Entity(_)) => JobName::Authz,
            Self::Event(Event::Accepted(_)) => JobName::Acceptance,
            Self::Event(Event::Forms(..)) => JobName::Forms,
            Self::Event(Event::CcRefresh) => JobName::Cc,
        };
        Ok(Success::DONE.then([FollowUp::Forward { job: job.as_str() }]))
    }
}

/// The event, if its data is in the message.
pub async fn read(environment: &Environment, message: &Message) -> Result<Intake, Failure> {
    let text = text(message, environment.limits)?;
    match envelope(&text, message)? {
        Envelope {
            kind,
            payload: Payload::Inline(data),
        } => Ok(Intake::Event(parse(kind, data.to_owned()).await?)),
        Envelope {
            payload: Payload::Stored { .. },
            ..
        } => Ok(Intake::InStorage),
    }
}

/// The event, with its data loaded from storage if it is there.
pub async fn load(environment: &Environment, message: &Message) -> Result<Event, Failure> {
    let text = text(message, environment.limits)?;
    let Envelope { kind, payload } = envelope(&text, message)?;
    let data = match payload {
        Payload::Inline(data) => data.to_owned(),
        Payload::Stored { url, sha256 } => load_payload(environment, &url, sha256).await?,
    };
    Ok(parse(kind, data).await?)
}

/// The event, if it is small, has its data with it, and is valid.
pub fn peek(environment: &Environment, message: &Message) -> Option<Event> {
    let text = text(message, environment.limits)
        .ok()
        .filter(|text| text.len() < PARSED_IN_PLACE)?;
    match envelope(&text, message).ok()? {
        Envelope {
            kind,
            payload: Payload::Inline(data),
        } => Event::parse(kind, data).ok(),
        _ => None,
    }
}

/// Checks all of an event that can be checked without a service.
pub fn validate(
    text: &str,
    limits: LimitSettings,
    cc: &CcSettings,
    licenses: &LicenseSettings,
) -> Result<EventType, Invalid> {
    let Envelope { kind, payload } = Envelope::parse(text)?;
    let Payload::Inline(data) = payload else {
        return Ok(kind);
    };
    match Event::parse(kind, data)? {
        Event::Dataset(mut event) => {
            expand::emd(&mut event)?;
            check_license(&event, cc, licenses)?;
            if !event.fetch {
                event.into_change(limits.files.get())?;
            }
        }
        Event::Forms(data, _) => drop(crate::forms::load_valid(&data)?),
        Event::Entity(_) | Event::Accepted(_) | Event::CcRefresh => {}
    }
    Ok(kind)
}

/// A worker accepts an event with a wrong licence, so that its permissions apply, and holds back
/// only the agreement. Whoever publishes by hand is better told at once.
fn check_license(
    event: &DatasetEvent,
    cc: &CcSettings,
    licenses: &LicenseSettings,
) -> Result<(), Invalid> {
    let values = event.values();
    match (&values.license, &values.metadata) {
        (Some(choice), _) if licenses.own(choice).is_some() => Ok(()),
        (Some(choice), _) if cc.source.is_some() && Catalogue::another_may_know(choice) => Ok(()),
        (Some(choice), _) => Catalogue::built_in()
            .resolve(choice, cc.fixed_jurisdiction())
            .map(drop),
        (None, Some(metadata)) if event.writes(Key::License) => {
            licenses.stated(None, metadata).map(drop)
        }
        (None, _) => Ok(()),
    }
}

fn text(message: &Message, limits: LimitSettings) -> Result<Cow<'_, str>, Failure> {
    if let Some(flaw) = &message.flaw {
        return Err(flaw.clone().into());
    }
    let (size, limit) = (message.body.len(), limits.message_bytes);
    if size > limit.get() {
        let reason = format!(
            "the message has {size} bytes, over limits.message_bytes ({limit}); send its data by \
             `dataref`"
        );
        return Err(ErrorClass::TooLarge
            .problem("the message is too large", reason)
            .at("data")
            .into());
    }
    Ok(decode(&message.body)?)
}

fn envelope<'a>(text: &'a str, message: &Message) -> Result<Envelope<'a>, Invalid> {
    let envelope = Envelope::parse(text)?;
    // If the type and the routing key differ, only the publisher knows which was meant. On a
    // replay the operator has looked at the event, so its type counts.
    if message.fresh && message.routing_key != envelope.kind.as_str() {
        let (kind, key) = (envelope.kind, shorten(&message.routing_key, 80));
        let problem = format!("it is `{kind}`, but the routing key is `{key}`; make them the same");
        return Err(Invalid::new("type", problem));
    }
    Ok(envelope)
}

async fn parse(kind: EventType, data: String) -> Result<Event, Invalid> {
    match data.len() {
        ..PARSED_IN_PLACE => Event::parse(kind, &data),
        _ => compute(move || Event::parse(kind, &data)).await,
    }
}

async fn load_payload(
    environment: &Environment,
    url: &str,
    expected_sha256: String,
) -> Result<String, Failure> {
    let storage = &environment.storage;
    let outside = || {
        let inbox = storage.inbox.url();
        Invalid::new(
            "dataref",
            format!("it must point below {inbox}, which is storage.inbox"),
        )
    };
    let location = storage.in_inbox(url).await.ok_or_else(outside)?;
    let bytes = match storage
        .read(&location, environment.limits.dataref_bytes.get())
        .await
    {
        Err(Fault {
            severity: Severity::Permanent,
            message,
            ..
        }) => {
            let reason = format!("dataref: {message}; raise limits.dataref_bytes");
            return Err(ErrorClass::TooLarge
                .problem("the payload is too large", reason)
                .at("dataref")
                .into());
        }
        read => read?,
    };
    let checked = compute(move || {
        if sha256(&bytes) != expected_sha256 {
            let problem =
                "the stored payload has another SHA-256; upload it again, or correct the digest";
            return Err(Invalid::new("datasha256", problem));
        }
        decode(&bytes).map(String::from)
    });
    Ok(checked.await?)
}
