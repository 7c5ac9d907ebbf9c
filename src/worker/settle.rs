//! The one place where a job's delivery is acknowledged.

use lapin::options::BasicAckOptions;

use super::consequences::{Consequences, busy_limit, is_stuck};
use super::metrics::{self, Ending};
use super::task::Task;
use super::{ErrorClass, Failure, Job, JobResult, Shared, dead, freshness};
use crate::infra::{Dependency, Fault, Severity};

/// Publishes what follows from `result`, then acknowledges. After an error the delivery is
/// unsettled.
pub async fn settle(worker: &Shared, task: &Task, result: JobResult) -> Result<(), Fault> {
    let ending = follow_through(worker, task, result).await;
    let ending = ending.inspect_err(|fault: &Fault| {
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

async fn follow_through(worker: &Shared, task: &Task, result: JobResult) -> Result<Ending, Fault> {
    let (message, job, topology) = (&task.message, task.job, worker.broker.topology());
    let is_stuck = is_stuck(worker, message, &result);
    let class = result.as_ref().err().and_then(Failure::class);
    let class = class.or(is_stuck.then_some(ErrorClass::Timeout));
    let is_success = result.is_ok();
    let Consequences {
        ending,
        messages,
        next,
    } = Consequences::of(worker, task, result)?;
    if let Some(span) = &task.exported_span {
        span.set("rightsd.outcome", ending.as_str());
        class.inspect(|class| span.fail(class.as_str()));
    }

    // A message that is stuck behind a lock may be a revocation too, so it counts as refused.
    if let Some(class) = class.filter(|_| ending == Ending::Dead || is_stuck) {
        let letter = &dead::digest(job, message);
        let refused = dead::Refused {
            message,
            letter,
            job,
            class,
        };
        worker.observer.refused(refused).await?;
    }
    // A redelivered message may have been refused before, without its letter having been sent.
    let may_be_refused = message.replayed_letter().is_some()
        || message.redelivered
        || message.times_busy() >= busy_limit(worker);
    // The collector succeeds when it has stored a failed replay, which resolves nothing.
    if may_be_refused && is_success && next.is_none() && job != dead::Collect::QUEUE.job {
        worker
            .observer
            .resolved(&dead::digest(job, message))
            .await?;
    }
    let counts_for_lag = |job| topology.revokes(job) && !message.origin.lane.is_bulk();
    match next.filter(|(next, _)| counts_for_lag(next)) {
        Some((next, delay)) => {
            freshness::note_waiting(&worker.database, message, job, next, delay).await?
        }
        None if counts_for_lag(job) && (!message.fresh || message.redelivered) => {
            freshness::note_finished(&worker.database, message).await?;
        }
        None => {}
    }
    worker.broker.publish(&messages).await?;
    Ok(ending)
}
