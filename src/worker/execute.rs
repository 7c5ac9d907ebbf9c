//! Runs a job on deliveries, so that a panic, a deadline or a bad message fails alone.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::join_all;
use lapin::message::Delivery;
use tracing::Instrument;

use super::lane::Slots;
use super::settle::settle;
use super::task::Task;
use super::{ErrorClass, Failure, Job, JobResult, Lane, Shared, canary, dead};
use crate::infra::Fault;

/// A batch ends once its messages have this size. Small compressed ones may be huge when unpacked.
const BATCH_BYTES: usize = 8 << 20;

/// Runs and settles each delivery. An error means that some are unsettled and must be handed back.
pub fn deliveries<J: Job>(
    worker: Arc<Shared>,
    job: Arc<J>,
    lane: Lane,
    slots: Slots,
    deliveries: Vec<Delivery>,
) -> impl Future<Output = Result<(), Fault>> {
    let (mut canaries, mut work) = (Vec::new(), Vec::new());
    for delivery in deliveries {
        match canary::token(&worker, &delivery) {
            Some(token) => canaries.push((delivery, token)),
            None => work.push(delivery),
        }
    }
    let in_flight = worker.load.take(work.len());
    async move {
        let _in_flight = in_flight;
        let (mut tasks, mut bytes, count) = (Vec::new(), 0, work.len());
        for (delivery, number) in work.into_iter().zip(1..) {
            let task = Task::new::<J>(&worker, delivery);
            bytes += task.message.body.len();
            tasks.push(task);
            if bytes > BATCH_BYTES || number == count {
                let _slot = slots.take(lane).await;
                run_together(&worker, &*job, std::mem::take(&mut tasks)).await?;
                bytes = 0;
            }
        }
        for (delivery, token) in canaries {
            canary::receive(&worker, delivery, token).await?;
        }
        Ok(())
    }
}

async fn run_together<J: Job>(worker: &Shared, job: &J, tasks: Vec<Task>) -> Result<(), Fault> {
    let (mut alone, batch): (Vec<_>, Vec<_>) =
        tasks.into_iter().partition(|task| task.message.redelivered);
    let mut successes = Vec::new();
    if batch.len() > 1 {
        let messages: Vec<_> = batch.iter().map(|task| &task.message).collect();
        successes = contained(
            worker.settings.job_timeout.0,
            job.run_batch(&messages)
                .instrument(tracing::error_span!("job", job = J::QUEUE.job)),
        )
        .await
        .unwrap_or_default();
    }
    successes.resize_with(batch.len(), || None);
    let mut succeeded = Vec::new();
    for (task, success) in batch.into_iter().zip(successes) {
        match success {
            Some(success) => succeeded.push((task, success)),
            None => alone.push(task),
        }
    }
    let settling = succeeded.into_iter().map(|(task, success)| async move {
        settle(worker, &task, Ok(success))
            .instrument(task.span.clone())
            .await
    });
    join_all(settling)
        .await
        .into_iter()
        .collect::<Result<(), _>>()?;

    for task in &alone {
        run_alone(worker, job, task)
            .instrument(task.span.clone())
            .await?;
    }
    Ok(())
}

async fn run_alone<J: Job>(worker: &Shared, job: &J, task: &Task) -> Result<(), Fault> {
    // The job that collects dead letters is not guarded: its own messages have nowhere else to go.
    let suspect = task.message.redelivered && task.job != dead::Collect::QUEUE.job;
    let mut watch = None;
    let run = async {
        if suspect {
            watch
                .insert(worker.crash_guard.watch(task))
                .admit(worker, J::URGENT)
                .await?;
        }
        contained(worker.settings.job_timeout.0, job.run(&task.message)).await?
    };
    let result: JobResult = run.await;
    settle(worker, task, result).await
}

async fn contained<T>(deadline: Duration, work: impl Future<Output = T>) -> Result<T, Failure> {
    match tokio::time::timeout(deadline, AssertUnwindSafe(work).catch_unwind()).await {
        Ok(Ok(result)) => Ok(result),
        Ok(Err(panic)) => {
            let message = panic
                .downcast_ref::<String>()
                .map(String::as_str)
                .or(panic.downcast_ref::<&str>().copied());
            let reason = format!(
                "the job panicked, which is a bug in rightsd: {}",
                message.unwrap_or("no message")
            );
            Err(Failure::Permanent(
                ErrorClass::Panic.problem("the job panicked", reason),
            ))
        }
        Err(_) => {
            let reason = format!("the job took longer than worker.job_timeout ({deadline:?})");
            Err(Failure::Retry(
                ErrorClass::Timeout.problem("the deadline passed", reason),
            ))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_panic_is_a_permanent_failure_with_its_message() {
        let failure: Result<(), _> =
            contained(Duration::from_secs(60), async { panic!("row {}", 7) }).await;
        let Err(Failure::Permanent(problem)) = failure else {
            panic!("{failure:?}")
        };
        assert_eq!(problem.class, ErrorClass::Panic);
        assert!(problem.reason.ends_with("row 7"), "{problem}");
    }

    #[tokio::test]
    async fn a_passed_deadline_is_retried() {
        let failure = contained(Duration::from_millis(1), std::future::pending::<()>()).await;
        assert!(
            matches!(&failure, Err(Failure::Retry(problem)) if problem.class == ErrorClass::Timeout),
            "{failure:?}"
        );
    }
}
