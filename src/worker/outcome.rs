//! Tells a publisher what became of its event, if the event has the attribute `replyto`.

use jiff::Timestamp;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::json;
use uuid::Uuid;

use super::properties::{Properties, header, short};
use super::{ErrorClass, Origin, Outgoing, Topology};
use crate::text::keyword::keywords;

keywords! {
    OutcomeType as "type of outcome" {
        /// The event counts. A repeat of it is applied again, while no later version has replaced it.
        Applied = "event.applied",
        /// It is stored, and counts once something else has arrived.
        Waiting = "event.waiting",
        /// It is older than what is stored.
        Skipped = "event.skipped",
        /// It has become a dead letter.
        Refused = "event.refused",
    }
}

/// Where an event's outcome goes, and how its publisher knows the event. A dead letter keeps this
/// in a header, so that it outlasts a correction.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Reply {
    pub key: String,
    pub event: String,
    pub source: Option<String>,
}

impl Reply {
    /// Returns `None` if `key` cannot be a routing key. The event counts all the same.
    pub fn new(key: String, event: Option<String>, source: Option<String>) -> Option<Self> {
        // All of a message's headers must fit one frame.
        let brief = |text: String| text[..text.floor_char_boundary(2048)].to_owned();
        (1..=255).contains(&key.len()).then(|| Self {
            key,
            event: event.map(brief).unwrap_or_default(),
            source: source.map(brief),
        })
    }
}

/// What became of an event.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct OutcomeData {
    /// The event's `id`.
    pub event: String,
    /// The event's `source`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub source: Option<String>,
    /// If it waits: the keys that its record lacks, or `agreement` for an early acceptance.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub missing: Option<Vec<String>>,
    /// If it is skipped: the version that is stored.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub stored_version: Option<i64>,
    #[serde(flatten)]
    pub refusal: Option<Refusal>,
}

/// Why an event was refused.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Refusal {
    /// Where the fault is, such as `data.access.category`. Null if it is in no part of the event.
    pub field: Option<String>,
    /// What is wrong, and what to do about it.
    pub reason: String,
    pub class: ErrorClass,
    /// Whether something that the event may have revoked is held closed.
    pub held: bool,
    /// The id of its dead letter.
    pub letter: i64,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Outcome {
    Applied,
    Waiting { missing: Vec<String> },
    Skipped { stored_version: Option<i64> },
    Refused(Refusal),
}

impl Topology {
    /// Returns `None` if the event has not asked for its outcome.
    pub(super) fn outcome(&self, origin: Origin, outcome: Outcome) -> Option<Outgoing> {
        let reply = origin.reply?;
        let mut data = OutcomeData {
            event: reply.event,
            source: reply.source,
            ..OutcomeData::default()
        };
        let kind = match outcome {
            Outcome::Applied => OutcomeType::Applied,
            Outcome::Waiting { missing } => {
                data.missing = Some(missing);
                OutcomeType::Waiting
            }
            Outcome::Skipped { stored_version } => {
                data.stored_version = stored_version;
                OutcomeType::Skipped
            }
            Outcome::Refused(refusal) => {
                data.refusal = Some(refusal);
                OutcomeType::Refused
            }
        };
        super::metrics::count_outcome(kind);
        let id = Uuid::new_v4().to_string();
        let mut event = json!({
            "specversion": "1.0",
            "id": id,
            "source": "/rightsd",
            "type": kind,
            "time": Timestamp::now(),
            "traceparent": origin.traceparent,
            "data": data,
        });
        if let Some(subject) = origin
            .subject
            .as_deref()
            .filter(|subject| !subject.is_empty())
        {
            event["subject"] = subject.into();
        }
        let mut properties = Properties::json(&id).with(header::TRACEPARENT, &origin.traceparent);
        properties.0 = properties.0.with_correlation_id(short(&data.event));
        Some(Outgoing {
            is_for_a_publisher: true,
            ..Outgoing::new(
                self.outcomes(),
                &reply.key,
                event.to_string().into(),
                properties,
            )
        })
    }
}
