//! The event and the trace that a message goes back to.

use jiff::Timestamp;
use serde::Deserialize;
use serde_json::value::RawValue;
use uuid::Uuid;

use super::properties::{Properties, header, short};
use super::{Lane, Reply};
use crate::text::loose::Text;
use crate::text::salvage::Fields;
use crate::text::{decode, decode_lossily, printable, sha256, shorten, wrapped};

/// The event behind a message, as far as it can be read. Nothing here is validated.
#[derive(Debug, Clone, PartialEq)]
pub struct Origin {
    pub event_id: String,
    pub event_type: Option<String>,
    pub subject: Option<String>,
    pub time: Option<Timestamp>,
    pub lane: Lane,
    pub reply: Option<Reply>,
    /// The event's own, or one derived from its bytes, so that every job has a trace.
    pub traceparent: String,
    /// False for a derived `traceparent`, which names no span that exists.
    pub(super) is_traced: bool,
}

impl Origin {
    /// Makes an origin for work that no event caused.
    pub fn new() -> Self {
        let event_id = Uuid::new_v4().to_string();
        let traceparent = derived_traceparent(event_id.as_bytes());
        Self {
            event_id,
            event_type: None,
            subject: None,
            time: Some(Timestamp::now()),
            lane: Lane::Usual,
            reply: None,
            is_traced: false,
            traceparent,
        }
    }

    pub fn in_lane(self, lane: Lane) -> Self {
        Self { lane, ..self }
    }

    pub(super) fn read(body: &[u8], properties: &Properties, lane: Lane) -> Self {
        #[derive(Default, Deserialize)]
        struct Attributes<'a> {
            #[serde(borrow)]
            id: Option<&'a RawValue>,
            #[serde(rename = "type")]
            kind: Option<&'a RawValue>,
            subject: Option<&'a RawValue>,
            source: Option<&'a RawValue>,
            replyto: Option<&'a RawValue>,
            time: Option<&'a RawValue>,
            traceparent: Option<&'a RawValue>,
            data: Option<&'a RawValue>,
        }
        let text = decode(body).unwrap_or_default();
        let event: Attributes<'_> = serde_json::from_str(&text).unwrap_or_default();
        let exact =
            |raw: Option<&RawValue>| serde_json::from_str(raw?.get()).ok().map(|Text(text)| text);
        let string = |raw| exact(raw).map(shown);
        let kept_reply = properties
            .header(header::REPLY)
            .and_then(|json| serde_json::from_str(&json).ok());
        let own_reply = || Reply::new(exact(event.replyto)?, exact(event.id), exact(event.source));
        let data_id = || {
            string(
                serde_json::from_str::<Attributes<'_>>(event.data?.get())
                    .ok()?
                    .id,
            )
        };
        let correlation = || Some(printable(properties.0.correlation_id().as_ref()?.as_str()));
        let traceparents = [
            string(event.traceparent),
            properties.header(header::TRACEPARENT),
        ];
        let traceparent = traceparents
            .into_iter()
            .flatten()
            .find(|value| is_traceparent(value));
        Self {
            event_id: string(event.id).or_else(correlation).unwrap_or_default(),
            event_type: string(event.kind),
            subject: string(event.subject).or_else(data_id),
            time: string(event.time)
                .or_else(|| properties.header(header::EVENT_TIME))
                .and_then(|time| time.parse().ok()),
            lane,
            reply: kept_reply.or_else(own_reply),
            is_traced: traceparent
                .as_deref()
                .is_some_and(|value| !is_derived(value)),
            traceparent: traceparent.unwrap_or_else(|| derived_traceparent(body)),
        }
    }

    /// Adds what only a lenient reading finds in a refused message: before a syntax error, or in an
    /// event that is wrapped in it.
    pub(super) fn salvaged(mut self, body: &[u8]) -> Self {
        let outer = decode_lossily(body);
        let inner = wrapped::inner_events(&outer).events;
        let text = |fields: &Fields<'_>, key| fields.get(key).value().map(|Text(text)| text);
        for event in [&*outer]
            .into_iter()
            .chain(inner.first().map(String::as_str))
        {
            let event = Fields::parse(event);
            let (id, source) = (text(&event, "id"), text(&event, "source"));
            if self.event_id.is_empty() {
                self.event_id = id.clone().map(shown).unwrap_or_default();
            }
            self.reply = self
                .reply
                .or_else(|| Reply::new(text(&event, "replyto")?, id, source));
        }
        // A list of several events has no one subject.
        if inner.len() < 2 {
            let event = Fields::parse(inner.first().map_or(&outer, |only| only));
            let data_id = || text(&event.object("data").value()?, "id");
            self.subject = text(&event, "subject")
                .or_else(data_id)
                .map(shown)
                .or(self.subject);
        }
        self
    }

    pub fn trace_id(&self) -> &str {
        &self.traceparent[3..35]
    }

    /// The properties of a new message that follows from this event.
    pub(super) fn passed_on(&self) -> Properties {
        let mut properties = Properties::json(&Uuid::new_v4().to_string())
            .with(header::TRACEPARENT, &self.traceparent);
        properties.0 = properties.0.with_correlation_id(short(&self.event_id));
        match self.time {
            Some(time) => properties.with(header::EVENT_TIME, &time.to_string()),
            None => properties,
        }
    }
}

/// An attribute as logs and listings may show it.
fn shown(attribute: String) -> String {
    printable(&shorten(&attribute, 512))
}

fn is_traceparent(value: &str) -> bool {
    let hex = |part: &str| part.bytes().all(|b| b.is_ascii_hexdigit());
    value.split('-').map(str::len).eq([2, 32, 16, 2]) && value.split('-').all(hex)
}

/// Makes a `traceparent` from `seed`. Its span id repeats the start of its trace id, as a marker.
fn derived_traceparent(seed: &[u8]) -> String {
    let digest = sha256(seed);
    format!("00-{}-{}-00", &digest[..32], &digest[..16])
}

fn is_derived(traceparent: &str) -> bool {
    traceparent[3..19] == traceparent[36..52] && traceparent.ends_with("-00")
}
