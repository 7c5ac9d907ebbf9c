//! What follows from a job's result: its follow-ups, a delay, or a dead letter.

use std::time::Duration;

use jiff::Timestamp;
use uuid::Uuid;

use super::metrics::Ending;
use super::properties::{Properties, header};
use super::task::Task;
use super::topology::BUSY_DELAY;
use super::{
    ErrorClass, Failure, FollowUp, Job, JobResult, Lane, Message, Outgoing, Problem, Shared,
    Success, Topology, dead,
};
use crate::infra::{Dependency, Fault, Severity};
use crate::text::shorten;

/// How many of the retry delays a brief retry waits for.
const BRIEF_RETRIES: usize = 3;
/// The longest reason, in bytes. It travels in a header, and all headers must fit one AMQP frame.
const MAX_REASON: usize = 16_000;

pub struct Consequences {
    pub ending: Ending,
    pub messages: Vec<Outgoing>,
    /// If the message is not finished: the job that gets it next, and after how long.
    pub next: Option<(&'static str, Duration)>,
}

/// How many delays make up `worker.busy_timeout`. Counting them needs no clock.
pub fn busy_limit(worker: &Shared) -> usize {
    let delays = worker.settings.busy_timeout.0.div_duration_f64(BUSY_DELAY);
    (delays as usize).max(1)
}

/// Whether the message has found its subject locked for another `worker.busy_timeout`.
pub fn is_stuck(worker: &Shared, message: &Message, result: &JobResult) -> bool {
    matches!(result, Err(Failure::Busy))
        && (message.times_busy() + 1).is_multiple_of(busy_limit(worker))
}

impl Consequences {
    /// An error means that the message has to stay in its queue.
    pub fn of(worker: &Shared, task: &Task, result: JobResult) -> Result<Self, Fault> {
        let (message, topology) = (&task.message, worker.broker.topology());
        let is_stuck = is_stuck(worker, message, &result);
        let times_busy = message.times_busy() + usize::from(matches!(result, Err(Failure::Busy)));
        let delayed = |ending, delay, cause: &str, attempts: usize| {
            worker
                .activity
                .note_delay(task.job, &message.origin, cause, attempts, delay);
            let properties = message
                .properties_to_republish()
                .with(header::ATTEMPTS, &attempts.to_string())
                .with(header::BUSY, &times_busy.to_string());
            Self {
                ending,
                messages: vec![sent_on(
                    message,
                    topology.delay(delay),
                    task.job,
                    properties,
                )],
                next: Some((task.job, delay)),
            }
        };
        let (problem, retries) = match result {
            Ok(success) => return Ok(Self::of_success(topology, message, success)),
            Err(Failure::Outage(fault)) => {
                // If the job as a whole needs the service, it pauses. If only this message does,
                // the message goes to a delay queue and the job carries on.
                let cause = format!("{} is down", fault.dependency);
                let delay = topology
                    .delays
                    .first()
                    .filter(|_| !task.needs.contains(&fault.dependency));
                return Ok(delayed(
                    Ending::HandedBack,
                    *delay.ok_or(fault)?,
                    &cause,
                    message.attempts(),
                ));
            }
            Err(waits @ (Failure::Busy | Failure::NotItsTurn))
                if !is_stuck || task.job == dead::Collect::QUEUE.job =>
            {
                return Ok(delayed(
                    Ending::HandedBack,
                    BUSY_DELAY,
                    &waits.to_string(),
                    message.attempts(),
                ));
            }
            // A dead letter that cannot be stored stays in the broker.
            Err(failure) if task.job == dead::Collect::QUEUE.job => {
                return Err(Dependency::POSTGRES.fault(Severity::Transient, failure));
            }
            Err(Failure::Busy | Failure::NotItsTurn) => {
                let reason = "what it needs has been locked for longer than worker.busy_timeout; \
                              find the open transaction in pg_stat_activity, and end it";
                (
                    ErrorClass::Timeout.problem("it stays locked", reason),
                    usize::MAX,
                )
            }
            Err(Failure::Retry(problem)) => (problem, usize::MAX),
            Err(Failure::RetryBriefly(problem)) => (problem, BRIEF_RETRIES),
            Err(Failure::RetryOnce(problem)) => (problem, 1),
            Err(Failure::Permanent(problem)) => (problem, 0),
        };

        let (subject, attempts) = (&message.origin.subject, message.attempts() + 1);
        let (class, cause) = (problem.class.as_str(), &problem.cause);
        if let Some(&delay) = topology.delays.iter().take(retries).nth(attempts - 1) {
            tracing::warn!(
                subject,
                class,
                cause,
                attempts,
                ?delay,
                "failed; it will be tried again"
            );
            return Ok(delayed(Ending::Retry, delay, cause, attempts));
        }
        tracing::error!(
            subject,
            class,
            cause,
            attempts,
            "failed; it is now a dead letter"
        );
        let properties = of_dead_letter(task, &problem, attempts);
        Ok(Self {
            ending: Ending::Dead,
            messages: vec![sent_on(message, topology.dead(), task.job, properties)],
            next: None,
        })
    }

    fn of_success(topology: &Topology, message: &Message, success: Success) -> Self {
        let ending = if success.obsolete {
            Ending::Obsolete
        } else {
            Ending::Done
        };
        tracing::info!(
            outcome = ending.as_str(),
            subject = message.origin.subject,
            version = success.versions.map(|(version, _)| version),
            stored_version = success.versions.map(|(_, stored)| stored),
            "finished"
        );
        let mut next = None;
        let messages = success
            .with_usual_outcome(&message.origin)
            .follow_ups
            .into_iter()
            .filter_map(|follow_up| match follow_up {
                FollowUp::Command { job, body, is_bulk } => {
                    let lane = Lane::bulk_if(is_bulk || message.origin.lane.is_bulk());
                    Some(topology.command(lane, job, body, &message.origin))
                }
                FollowUp::Outcome(told) => topology.outcome(told.0, told.1),
                FollowUp::Forward { job } => {
                    next = Some((job, Duration::ZERO));
                    let properties = message
                        .properties_to_republish()
                        .with(header::ATTEMPTS, "0");
                    Some(sent_on(message, topology.jobs(), job, properties))
                }
            });
        let messages = messages.collect();
        Self {
            ending,
            messages,
            next,
        }
    }
}

fn of_dead_letter(
    task: &Task,
    Problem {
        class,
        cause,
        reason,
        field,
    }: &Problem,
    attempts: usize,
) -> Properties {
    let characters_that_fit = reason[..reason.floor_char_boundary(MAX_REASON)]
        .chars()
        .count();
    let reason = shorten(reason, characters_that_fit);
    task.message
        .properties_to_republish()
        .with(header::ATTEMPTS, &attempts.to_string())
        .with(header::FAILURE_ID, &Uuid::new_v4().to_string())
        .with(header::FAILURE_JOB, task.job)
        .with(header::FAILURE_CLASS, class.as_str())
        .with(header::FAILURE_CAUSE, &shorten(cause, 300))
        .with(
            header::FAILURE_FIELD,
            &shorten(field.as_deref().unwrap_or_default(), 500),
        )
        .with(header::FAILURE_REASON, &reason)
        .with(header::FAILURE_TIME, &Timestamp::now().to_string())
}

fn sent_on(message: &Message, exchange: String, job: &str, properties: Properties) -> Outgoing {
    let key = message.origin.lane.key(job);
    Outgoing::new(exchange, &key, message.body_to_republish(), properties)
}
