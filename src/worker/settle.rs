//! The one place where a job's delivery is acknowledged.

use jiff::Timestamp;
use lapin::options::BasicAckOptions;
use uuid::Uuid;

use super::metrics::{self, Ending};
use super::properties::{Properties, header};
use super::task::Task;
use super::topology::BUSY_DELAY;
use super::{
    Failure, FollowUp, Job, JobResult, Message, Outgoing, Problem, Shared, Topology, dead,
};
use crate::infra::{Dependency, Fault, Severity};
use crate::text::shorten;

/// How many of the retry delays a brief retry waits for.
const BRIEF_RETRIES: usize = 3;

/// The longest reason, in bytes. It travels in a header, and all headers must fit one AMQP frame.
const MAX_REASON: usize = 16_000;

/// Publishes what follows from `result`, then acknowledges. After an error the delivery is
/// unsettled.
pub async fn settle(worker: &Shared, task: &Task, result: JobResult) -> Result<(), Fault> {
    let settled = async {
        let class = result.as_ref().err().and_then(Failure::class);
        let is_final = result.as_ref().is_ok_and(|success| !success.forwards());
        let (ending, messages) = consequences(worker, task, result)?;
        if let Some(span) = &task.exported_span {
            span.set("rightsd.outcome", ending.as_str());
            class.inspect(|class| span.fail(class.as_str()));
        }
        let (message, job) = (&task.message, task.job);
        if let (Ending::Dead, Some(class)) = (ending, class) {
            let letter = &dead::digest(job, message);
            worker
                .observer
                .refused(dead::Refused {
                    message,
                    letter,
                    job,
                    class,
                })
                .await?;
        }
        // The collector succeeds when it has stored a failed replay, which resolves nothing.
        // A redelivered message may have been refused before, without its letter having been sent.
        let replayed = message
            .replayed_letter()
            .or_else(|| message.redelivered.then(|| dead::digest(job, message)))
            .filter(|_| is_final && job != dead::Collect::QUEUE.job);
        if let Some(letter) = replayed {
            worker.observer.resolved(&letter).await?;
        }
        worker.broker.publish(&messages).await?;
        Ok(ending)
    };
    let ending = settled.await.inspect_err(|fault: &Fault| {
        metrics::record(task, Ending::HandedBack);
        if fault.severity == Severity::Unavailable {
            worker.health.report_outage(fault);
        }
    })?;
    // lapin answers `false` when the channel has gone, and the message is then delivered again.
    if !task.acker.ack(BasicAckOptions::default()).await? {
        return Err(Dependency::BROKER.unavailable("the channel closed before the acknowledgement"));
    }
    metrics::record(task, ending);
    Ok(())
}

fn consequences(
    worker: &Shared,
    task: &Task,
    result: JobResult,
) -> Result<(Ending, Vec<Outgoing>), Fault> {
    let (message, topology) = (&task.message, worker.broker.topology());
    let subject = &message.origin.subject;
    let delayed = |delay, cause: &str, attempts: usize| {
        worker
            .activity
            .note_delay(task.job, &message.origin, cause, attempts, delay);
        let properties = message
            .properties_to_republish()
            .with(header::ATTEMPTS, &attempts.to_string());
        vec![sent_again(task, topology.delay(delay), properties)]
    };
    let (problem, retries) = match result {
        Ok(success) => {
            let ending = if success.obsolete {
                Ending::Obsolete
            } else {
                Ending::Done
            };
            tracing::info!(
                outcome = ending.as_str(),
                subject,
                version = success.versions.map(|(version, _)| version),
                stored_version = success.versions.map(|(_, stored)| stored),
                "finished"
            );
            let follow_ups = success.follow_ups.into_iter();
            let messages = follow_ups.map(|next| follow_up(topology, message, next));
            return Ok((ending, messages.collect()));
        }
        Err(Failure::Outage(fault)) => {
            // If the job as a whole needs the service, it pauses. If only this message does, the
            // message goes to a delay queue and the job carries on.
            let cause = format!("{} is down", fault.dependency);
            let delay = topology
                .delays
                .first()
                .filter(|_| !task.needs.contains(&fault.dependency));
            let again = delayed(*delay.ok_or(fault)?, &cause, message.attempts());
            return Ok((Ending::HandedBack, again));
        }
        Err(busy @ (Failure::Busy | Failure::NotItsTurn)) => {
            let again = delayed(BUSY_DELAY, &busy.to_string(), message.attempts());
            return Ok((Ending::HandedBack, again));
        }
        // A dead letter that cannot be stored stays in the broker.
        Err(failure) if task.job == dead::Collect::QUEUE.job => {
            return Err(Dependency::POSTGRES.fault(Severity::Transient, failure));
        }
        Err(Failure::Retry(problem)) => (problem, usize::MAX),
        Err(Failure::RetryBriefly(problem)) => (problem, BRIEF_RETRIES),
        Err(Failure::RetryOnce(problem)) => (problem, 1),
        Err(Failure::Permanent(problem)) => (problem, 0),
    };
    let (class, cause, attempts) = (
        problem.class.as_str(),
        &problem.cause,
        message.attempts() + 1,
    );
    if let Some(&delay) = topology.delays.iter().take(retries).nth(attempts - 1) {
        tracing::warn!(
            subject,
            class,
            cause,
            attempts,
            ?delay,
            "failed; it will be tried again"
        );
        return Ok((Ending::Retry, delayed(delay, cause, attempts)));
    }
    tracing::error!(
        subject,
        class,
        cause,
        attempts,
        "failed; it is now a dead letter"
    );
    let Problem { cause, reason, .. } = &problem;
    let characters_that_fit = reason[..reason.floor_char_boundary(MAX_REASON)]
        .chars()
        .count();
    let properties = message
        .properties_to_republish()
        .with(header::ATTEMPTS, &attempts.to_string())
        .with(header::FAILURE_ID, &Uuid::new_v4().to_string())
        .with(header::FAILURE_JOB, task.job)
        .with(header::FAILURE_CLASS, class)
        .with(header::FAILURE_CAUSE, &shorten(cause, 300))
        .with(
            header::FAILURE_REASON,
            &shorten(reason, characters_that_fit),
        )
        .with(header::FAILURE_TIME, &Timestamp::now().to_string());
    Ok((
        Ending::Dead,
        vec![sent_again(task, topology.dead(), properties)],
    ))
}

fn sent_again(task: &Task, exchange: String, properties: Properties) -> Outgoing {
    Outgoing::new(exchange, task.job, task.message.body.clone(), properties)
}

fn follow_up(topology: &Topology, message: &Message, next: FollowUp) -> Outgoing {
    match next {
        FollowUp::Command { job, body } => topology.command(job, body, &message.origin),
        FollowUp::Forward { job } => {
            let properties = message.properties_to_republish();
            let properties = properties.with(header::ATTEMPTS, "0");
            Outgoing::new(topology.jobs(), job, message.body.clone(), properties)
        }
    }
}
