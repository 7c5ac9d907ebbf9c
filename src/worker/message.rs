//! A delivered message, as a job sees it.

use lapin::BasicProperties;
use opentelemetry::trace::SpanKind;

use super::binary_mode::structured;
use super::properties::{Properties, header};
use super::{ErrorClass, Lane, Origin, Problem};
use crate::infra::traces::Span;
use crate::text::compressed::{self, Flaw};
use crate::text::{Invalid, is_sha256};

#[derive(Debug)]
pub struct Message {
    pub body: Vec<u8>,
    /// The key that it was first published with, without the part that names the lane.
    pub routing_key: String,
    /// Whether the message comes straight from a publisher, not from a retry, a replay or a job.
    pub fresh: bool,
    pub origin: Origin,
    /// Why it could not be unpacked. `body` is then only its start, which tells what to hold closed.
    pub flaw: Option<Problem>,
    pub(super) properties: Properties,
    pub(super) redelivered: bool,
    /// The form in which it came, if that is another. The broker has taken this one, and the other
    /// may be too large for it.
    as_delivered: Option<(Vec<u8>, Properties)>,
}

impl Message {
    /// A compressed body may unpack to `max_bytes`.
    pub fn new(
        body: Vec<u8>,
        routing_key: &str,
        properties: BasicProperties,
        max_bytes: usize,
    ) -> Self {
        let delivered = (body, Properties(properties));
        let encoding = delivered.1.0.content_encoding().as_ref();
        let encoding = encoding.map_or("", |encoding| encoding.as_str());
        let unpacked = compressed::unpack(&delivered.0, encoding, max_bytes);
        let flaw = unpacked.as_ref().and_then(|unpacked| unpacked.flaw);
        let unpacked = unpacked.map(|unpacked| {
            let plain = delivered
                .1
                .0
                .clone()
                .with_content_encoding("identity".into());
            (unpacked.bytes, Properties(plain))
        });
        let plain = unpacked.as_ref().unwrap_or(&delivered);
        let ((body, properties), as_delivered) = match structured(&plain.0, &plain.1).or(unpacked) {
            Some(structured) => (structured, Some(delivered)),
            None => (delivered, None),
        };
        let first_key = properties.header(header::ROUTING_KEY);
        let (lane, routing_key) = Lane::split(first_key.as_deref().unwrap_or(routing_key));
        let origin = Origin::read(&body, &properties, lane);
        Self {
            body,
            routing_key: routing_key.into(),
            fresh: false,
            origin,
            flaw: flaw.map(|flaw| problem_of(flaw, max_bytes)),
            properties,
            redelivered: false,
            as_delivered,
        }
    }

    pub(super) fn whole_routing_key(&self) -> String {
        self.origin.lane.key(&self.routing_key)
    }

    /// If spans are exported, starts this job's span, as the parent of all that follows from it.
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
        self.count(header::ATTEMPTS)
    }

    pub(super) fn times_busy(&self) -> usize {
        self.count(header::BUSY)
    }

    fn count(&self, header: &str) -> usize {
        let count = self.properties.header(header);
        count
            .and_then(|count| count.parse::<u32>().ok())
            .unwrap_or(0) as usize
    }

    /// The form that its dead letter keeps, which always has all that was delivered.
    pub(super) fn as_kept(&self) -> (&Vec<u8>, &Properties) {
        match self.as_delivered.as_ref().filter(|_| self.flaw.is_some()) {
            Some((body, properties)) => (body, properties),
            None => (&self.body, &self.properties),
        }
    }

    pub(super) fn body_to_republish(&self) -> Vec<u8> {
        self.as_delivered
            .as_ref()
            .map_or(&self.body, |(body, _)| body)
            .clone()
    }

    /// Its properties, fit to be published again.
    pub(super) fn properties_to_republish(&self) -> Properties {
        let delivered = self.as_delivered.as_ref();
        delivered
            .map_or(&self.properties, |(_, properties)| properties)
            .without_broker_state()
            .with(header::ROUTING_KEY, &self.whole_routing_key())
    }
}

fn problem_of(flaw: Flaw, max_bytes: usize) -> Problem {
    let invalid = |problem| Invalid::new("content_encoding", problem).into();
    match flaw {
        Flaw::TooLarge => {
            let reason = format!(
                "unpacked, the message is over limits.message_bytes ({max_bytes}); send its data by `dataref`"
            );
            ErrorClass::TooLarge
                .problem("the message is too large", reason)
                .at("data")
        }
        Flaw::Damaged => {
            invalid("the compressed body is damaged or cut short; send it again".into())
        }
        Flaw::NotRead(name) => invalid(format!("`{name}` is not unpacked; use gzip or deflate")),
    }
}

#[cfg(test)]
mod tests {
    use lapin::types::{AMQPValue, FieldTable, ShortString};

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
        let first = Message::new(event.into(), "key", BasicProperties::default(), 0);
        assert_eq!(first.origin.subject.as_deref(), Some("d:1"));
        let next = Message::new(b"{}".into(), "job", first.origin.passed_on().0, 0);
        assert_eq!(
            (
                next.origin.event_id.as_str(),
                next.origin.traceparent.as_str()
            ),
            ("e1", trace)
        );
    }
}
