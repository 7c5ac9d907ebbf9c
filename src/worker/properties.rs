//! A message's AMQP properties, and the headers that follow it through retries and replays.

use lapin::BasicProperties;
use lapin::types::{AMQPValue, FieldTable, ShortString};

/// Header names. Queued messages carry them, so they never change.
pub(super) mod header {
    pub const ATTEMPTS: &str = "rightsd-attempts";
    /// How often the message has found its subject locked.
    pub const BUSY: &str = "rightsd-busy";
    pub const ROUTING_KEY: &str = "rightsd-routing-key";
    /// The dead letter that this message is a replay of.
    pub const LETTER: &str = "rightsd-letter";
    /// On a replay: whether the operator has overruled the check that refused it.
    pub const FORCED: &str = "rightsd-forced";
    /// On a replay: where the outcome of the event that was refused goes, as JSON.
    pub const REPLY: &str = "rightsd-reply";
    pub const EVENT_TIME: &str = "rightsd-event-time";
    pub const TRACEPARENT: &str = "traceparent";
    /// On a test message: its token.
    pub const CANARY: &str = "rightsd-canary";
    /// How many headers were too large to keep.
    pub const DROPPED: &str = "rightsd-dropped-headers";
    pub const USER_ID: &str = "rightsd-user-id";
    pub const EXPIRATION: &str = "rightsd-expiration";

    pub const FAILURE: &str = "rightsd-failure-";
    pub const FAILURE_ID: &str = "rightsd-failure-id";
    pub const FAILURE_JOB: &str = "rightsd-failure-job";
    pub const FAILURE_CLASS: &str = "rightsd-failure-class";
    pub const FAILURE_CAUSE: &str = "rightsd-failure-cause";
    pub const FAILURE_FIELD: &str = "rightsd-failure-field";
    pub const FAILURE_REASON: &str = "rightsd-failure-reason";
    pub const FAILURE_TIME: &str = "rightsd-failure-time";
}

/// As much of `text` as fits AMQP's 255 bytes.
pub(super) fn short(text: &str) -> ShortString {
    text[..text.floor_char_boundary(255)].into()
}

#[derive(Debug, Clone)]
pub(super) struct Properties(pub BasicProperties);

impl Properties {
    const PERSISTENT: u8 = 2;
    pub const STRUCTURED: &str = "application/cloudevents+json";

    pub fn json(message_id: &str) -> Self {
        let properties = BasicProperties::default().with_delivery_mode(Self::PERSISTENT);
        Self(
            properties
                .with_content_type(Self::STRUCTURED.into())
                .with_message_id(short(message_id)),
        )
    }

    pub fn header(&self, name: &str) -> Option<String> {
        match self.0.headers().as_ref()?.inner().get(name)? {
            AMQPValue::LongString(value) => {
                Some(String::from_utf8_lossy(value.as_bytes()).into_owned())
            }
            _ => None,
        }
    }

    /// Returns the last queue that the broker dead-lettered the message from, and why.
    pub fn last_death(&self) -> Option<(String, String)> {
        let deaths = self
            .0
            .headers()
            .as_ref()?
            .inner()
            .get("x-death")?
            .as_array()?;
        let last = deaths.as_slice().first()?.as_field_table()?.inner();
        let text = |key: &str| Some(last.get(key)?.as_long_string()?.to_string());
        text("queue").zip(text("reason"))
    }

    pub fn with(self, name: &'static str, value: &str) -> Self {
        let mut headers = self.0.headers().clone().unwrap_or_default();
        headers.insert(name.into(), AMQPValue::LongString(value.into()));
        Self(self.0.with_headers(headers))
    }

    /// Leaves out what would make the broker drop, refuse or copy the message if it were sent
    /// again.
    pub fn without_broker_state(&self) -> Self {
        const ROUTING: [&str; 4] = ["CC", "BCC", "x-delivery-count", "x-acquired-count"];
        const EARLIER_FAILURES: [&str; 4] = [
            "x-death",
            "x-first-death-",
            "x-last-death-",
            header::FAILURE,
        ];
        let mut headers = FieldTable::default();
        for (name, value) in self.0.headers().iter().flat_map(FieldTable::inner) {
            if !ROUTING.contains(&name.as_str())
                && !EARLIER_FAILURES
                    .iter()
                    .any(|start| name.as_str().starts_with(start))
            {
                headers.insert(name.clone(), value.clone());
            }
        }
        let mut kept = BasicProperties::default()
            .with_headers(headers)
            .with_delivery_mode(Self::PERSISTENT);
        macro_rules! keep {
            ($($get:ident => $set:ident),+) => {
                $(if let Some(value) = self.0.$get().to_owned() { kept = kept.$set(value); })+
            };
        }
        keep!(content_type => with_content_type, content_encoding => with_content_encoding, priority => with_priority);
        keep!(correlation_id => with_correlation_id, reply_to => with_reply_to, message_id => with_message_id);
        keep!(timestamp => with_timestamp, kind => with_type, app_id => with_app_id);

        // The broker checks `user_id` against the sender and acts on `expiration`: keep both as
        // headers.
        let moved = [
            (header::USER_ID, self.0.user_id()),
            (header::EXPIRATION, self.0.expiration()),
        ];
        moved
            .into_iter()
            .fold(Self(kept), |properties, (name, value)| match value {
                Some(value) => properties.with(name, value.as_str()),
                None => properties,
            })
    }
}
