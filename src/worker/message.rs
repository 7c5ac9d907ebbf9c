//! A delivered message, and the headers that follow it through retries and replays.

use lapin::BasicProperties;
use lapin::types::{AMQPValue, FieldTable, ShortString};
use opentelemetry::trace::SpanKind;

use super::Origin;
use crate::infra::traces::Span;
use crate::text::is_sha256;

/// Header names. Queued messages carry them, so they never change.
pub(super) mod header {
    pub const ATTEMPTS: &str = "rightsd-attempts";
    pub const ROUTING_KEY: &str = "rightsd-routing-key";
    /// The dead letter that this message is a replay of.
    pub const LETTER: &str = "rightsd-letter";
    /// On a replay: whether the operator has overruled the check that refused it.
    pub const FORCED: &str = "rightsd-forced";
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
    pub const FAILURE_REASON: &str = "rightsd-failure-reason";
    pub const FAILURE_TIME: &str = "rightsd-failure-time";
}

#[derive(Debug)]
pub struct Message {
    pub body: Vec<u8>,
    /// The key that it was first published with.
    pub routing_key: String,
    /// It comes straight from a publisher, not from a retry, a replay or another job.
    pub fresh: bool,
    pub origin: Origin,
    pub(super) properties: Properties,
    pub(super) redelivered: bool,
}

impl Message {
    pub(super) fn new(body: Vec<u8>, routing_key: &str, properties: BasicProperties) -> Self {
        let (body, properties) = super::binary_mode::structured(body, Properties(properties));
        let routing_key = properties
            .header(header::ROUTING_KEY)
            .unwrap_or_else(|| routing_key.to_owned());
        let origin = Origin::read(&body, &properties);
        Self {
            body,
            routing_key,
            fresh: false,
            origin,
            properties,
            redelivered: false,
        }
    }

    /// If spans are exported: one for this job, as the parent of all that follows from it.
    pub(super) fn start_span(&mut self, job: &str) -> Option<Span> {
        let origin = &mut self.origin;
        let parent = Some(&*origin.traceparent).filter(|_| origin.is_traced);
        let span = Span::start(&format!("process {job}"), SpanKind::Consumer, parent)?;
        span.set("messaging.system", "rabbitmq");
        span.set("cloudevents.event_id", origin.event_id.clone());
        if let Some(subject) = origin.subject.clone() {
            span.set("cloudevents.event_subject", subject);
        }
        if let Some(own) = span.traceparent() {
            origin.traceparent = own;
        }
        Some(span)
    }

    /// Whether it is a replay for which the operator has overruled the check that refused it. The
    /// job decides which checks can be overruled.
    pub fn is_forced(&self) -> bool {
        self.replayed_letter().is_some()
            && self.properties.header(header::FORCED).as_deref() == Some("true")
    }

    /// The digest of the dead letter that this message is a replay of.
    pub(super) fn replayed_letter(&self) -> Option<String> {
        self.properties
            .header(header::LETTER)
            .filter(|digest| is_sha256(digest))
    }

    /// How often it has failed before.
    pub(super) fn attempts(&self) -> usize {
        self.properties
            .header(header::ATTEMPTS)
            .and_then(|count| count.parse::<u16>().ok())
            .unwrap_or(0)
            .into()
    }

    /// Its properties, fit to be published again.
    pub(super) fn properties_to_republish(&self) -> Properties {
        self.properties
            .without_broker_state()
            .with(header::ROUTING_KEY, &self.routing_key)
    }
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

    /// The queue that the broker last took it out of, and why. The first may be a delay's.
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_last_death_is_the_one_after_a_delay() {
        let death = |queue: &str| {
            let mut death = FieldTable::default();
            death.insert("queue".into(), AMQPValue::LongString(queue.into()));
            death.insert("reason".into(), AMQPValue::LongString("expired".into()));
            AMQPValue::FieldTable(death)
        };
        let mut headers = FieldTable::default();
        let deaths = vec![death("r.job.render"), death("r.delay.5ms")];
        headers.insert("x-death".into(), AMQPValue::FieldArray(deaths.into()));
        let properties = Properties(BasicProperties::default().with_headers(headers));
        assert_eq!(
            properties.last_death(),
            Some(("r.job.render".into(), "expired".into()))
        );
    }

    #[test]
    fn republishing_drops_the_brokers_state_and_keeps_the_publishers() {
        let delivered = BasicProperties::default()
            .with_user_id("ingest".into())
            .with_expiration("5".into());
        let delivered = Properties(delivered.with_app_id("sword".into()))
            .with("x-death", "…")
            .with("CC", "other")
            .with(header::FAILURE_REASON, "old")
            .with("x-tenant", "t");
        let again = delivered.without_broker_state();
        let names: Vec<_> = again
            .0
            .headers()
            .as_ref()
            .unwrap()
            .inner()
            .keys()
            .map(ShortString::as_str)
            .collect();
        assert_eq!(names, [header::EXPIRATION, header::USER_ID, "x-tenant"]);
        assert_eq!((again.0.user_id(), again.0.expiration()), (&None, &None));
        assert_eq!(again.0.app_id(), &Some("sword".into()));
    }

    #[test]
    fn a_follow_up_keeps_the_event_id_and_trace() {
        let trace = "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01";
        let event = format!(r#"{{"id":"e1","traceparent":"{trace}","data":{{"id":"d:1"}}}}"#);
        let first = Message::new(event.into(), "key", BasicProperties::default());
        assert_eq!(first.origin.subject.as_deref(), Some("d:1"));
        let next = Message::new(b"{}".into(), "job", first.origin.passed_on().0);
        assert_eq!(
            (
                next.origin.event_id.as_str(),
                next.origin.traceparent.as_str()
            ),
            ("e1", trace)
        );
    }
}
