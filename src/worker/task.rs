//! A delivery between its arrival and its settling.

use std::time::Instant;

use lapin::Acker;
use lapin::message::Delivery;
use tracing::Span;

use super::{Job, Message, Shared, activity};
use crate::infra::{Dependency, traces};

/// A delivered message that has not been settled yet.
pub(super) struct Task {
    pub job: &'static str,
    pub needs: &'static [Dependency],
    pub message: Message,
    pub acker: Acker,
    pub started: Instant,
    pub span: Span,
    pub exported_span: Option<traces::Span>,
    _listed: activity::Listed,
}

impl Task {
    pub fn new<J: Job>(worker: &Shared, delivery: Delivery) -> Self {
        let job = J::QUEUE.job;
        let mut message = Message::new(
            delivery.data,
            delivery.routing_key.as_str(),
            delivery.properties,
            worker.max_message_bytes,
        );
        message.fresh = delivery.exchange.as_str() == worker.broker.topology().events();
        message.redelivered = delivery.redelivered;
        let exported_span = message.start_span(job);
        let origin = &message.origin;
        // The span has the error level, so that no log filter can strip the event's id from a line.
        let span = tracing::error_span!(
            "job",
            job,
            subject = origin.subject,
            event_id = origin.event_id,
            trace_id = origin.trace_id()
        );
        Self {
            job,
            needs: J::NEEDS,
            _listed: worker.activity.start(J::QUEUE, origin),
            message,
            acker: delivery.acker,
            started: Instant::now(),
            exported_span,
            span,
        }
    }
}
