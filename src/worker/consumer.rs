//! Keeps one job subscribed to the queue of one lane for as long as what it needs is up.

use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::{FutureExt, StreamExt};
use lapin::options::{BasicCancelOptions, BasicConsumeOptions, BasicQosOptions};
use lapin::types::FieldTable;
use tokio::task::JoinSet;
use tokio::time::timeout;

use super::lane::Slots;
use super::{Job, Lane, Shared, execute};
use crate::infra::backoff::Backoff;
use crate::infra::{Dependency, Fault, Severity};

/// How long running jobs get to finish when their subscription has to end for a fault.
const FAULT_GRACE: Duration = Duration::from_secs(5);

/// Each running batch keeps a core of Postgres busy, so a job runs only this many at a time.
const BATCHES_AT_ONCE: usize = 2;

const LONGEST_PAUSE: Duration = Duration::from_secs(3);

pub async fn keep_consuming<J: Job>(worker: Arc<Shared>, job: Arc<J>, lane: Lane, slots: Slots) {
    let mut backoff = Backoff::up_to(LONGEST_PAUSE);
    while worker
        .shutdown
        .run_until_cancelled(worker.health.all_up(J::NEEDS))
        .await
        .is_some()
    {
        let started = Instant::now();
        if let Err(fault) = subscription(&worker, &job, lane, &slots).await {
            // An outage that is known has been logged already.
            if worker.health.is_up(fault.dependency) {
                tracing::warn!(job = J::QUEUE.job, ?lane, error = %fault, "subscribing again");
            }
            if fault.dependency == Dependency::BROKER {
                worker
                    .shutdown
                    .run_until_cancelled(worker.broker.forget_topology())
                    .await;
            }
        }
        if started.elapsed() > 10 * LONGEST_PAUSE {
            backoff.reset();
        }
        worker.shutdown.run_until_cancelled(backoff.pause()).await;
    }
}

/// Consumes until shutdown or a fault. Closing the channel then hands back whatever is unsettled.
async fn subscription<J: Job>(
    worker: &Arc<Shared>,
    job: &Arc<J>,
    lane: Lane,
    slots: &Slots,
) -> Result<(), Fault> {
    let batch = if lane.is_bulk() {
        J::BULK_BATCH
    } else {
        J::BATCH
    };
    let concurrency = match batch {
        1 => job.concurrency(),
        _ => job.concurrency().min(BATCHES_AT_ONCE),
    };
    // A batching job gathers its next batch while the last one runs.
    let (connection, prefetch) = match batch {
        1 => (worker.broker.consuming.clone(), concurrency),
        _ => (
            worker.broker.batching(J::QUEUE.job, lane),
            (concurrency + 1) * batch,
        ),
    };
    let allowance = connection.allowance.clone().unwrap_or_default();
    allowance.reset();
    let subscribe = async {
        worker.broker.declare().await?;
        let link = connection.link().await?;
        let channel = link.channel().await?;
        link.ask(channel.basic_qos(
            prefetch.try_into().unwrap_or(u16::MAX),
            BasicQosOptions::default(),
        ))
        .await?;
        let queue = worker.broker.topology().queue(J::QUEUE.job, lane).into();
        let consume = channel.basic_consume(
            queue,
            "".into(),
            BasicConsumeOptions::default(),
            FieldTable::default(),
        );
        Ok::<_, Fault>((link.ask(consume).await?, channel, link))
    };
    let Some((consumer, channel, link)) = worker
        .shutdown
        .run_until_cancelled(subscribe)
        .await
        .transpose()?
    else {
        return Ok(());
    };
    let tag = consumer.tag();
    let mut deliveries = consumer.ready_chunks(batch).map(|chunk| {
        let chunk = chunk.into_iter().collect::<Result<Vec<_>, _>>()?;
        let spent = allowance.spent_on(chunk.iter().map(|delivery| delivery.data.len()));
        Ok::<_, lapin::Error>((chunk, spent))
    });
    let mut running = JoinSet::new();

    // Readiness and the lag go by the usual lane alone.
    let set_consuming = |is_on| {
        if !lane.is_bulk() {
            worker.health.set_consuming(J::QUEUE.job, is_on);
        }
    };
    set_consuming(true);
    let ended = loop {
        tokio::select! {
            biased;
            () = worker.shutdown.cancelled() => break Ok(()),
            () = worker.health.any_down(J::NEEDS) => break Ok(()),
            () = link.lost.cancelled() => break Err(Dependency::BROKER.unavailable("the connection is lost")),
            Some(settled) = running.join_next() => match settled {
                Ok(Ok(())) => {}
                Ok(Err(fault)) => break Err(fault),
                Err(panic) => break Err(Dependency::BROKER.fault(Severity::Transient, panic)),
            },
            chunk = deliveries.next(), if batch == 1 || running.len() < concurrency => {
                match chunk {
                    Some(Ok((chunk, spent))) => {
                        let (worker, job, slots) = (worker.clone(), job.clone(), slots.clone());
                        let work = execute::deliveries(worker, job, lane, slots, chunk);
                        running.spawn(work.inspect(move |_| drop(spent)));
                    }
                    Some(Err(error)) => break Err(error.into()),
                    None => break Err(Dependency::BROKER.unavailable("it cancelled the consumer")),
                }
            }
        }
    };
    set_consuming(false);

    let grace = if worker.shutdown.is_cancelled() {
        worker.settings.shutdown_grace.0
    } else {
        FAULT_GRACE
    };
    // The broker's answers come behind what it has sent already, so that is read and dropped.
    let draining = async {
        deliveries.count().await;
        std::future::pending::<()>().await;
    };
    let ending = async {
        // Errors from here on mean a closed channel, and so messages that are back already.
        let finish = async {
            let _ = link
                .ask(channel.basic_cancel(tag, BasicCancelOptions::default()))
                .await;
            while running.join_next().await.is_some() {}
        };
        let _ = timeout(grace, finish).await;
        running.shutdown().await;
        // Until the broker has closed the channel, it keeps what was delivered there.
        let closing = link.ask(channel.close(200, "OK".into()));
        let exit_is_due = async {
            worker.shutdown.cancelled().await;
            tokio::time::sleep(Duration::from_secs(1)).await;
        };
        tokio::select! { _ = closing => {}, () = exit_is_due => {} }
    };
    tokio::select! { () = ending => {}, () = draining => {} }
    ended
}
