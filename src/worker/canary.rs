//! Notices that messages no longer get through, whatever the consumers believe of themselves.
//!
//! One test message at a time goes through the broker, a consumer's slot and the main pool. Its
//! age is kept in Postgres, so it grows whichever of those has failed, and any worker reports it.
//! A canary can pass by a consumer that nobody reads, so the broker's consumers are counted too.

use std::sync::Arc;
use std::time::Duration;

use lapin::message::Delivery;
use lapin::options::BasicAckOptions;
use uuid::Uuid;

use super::activity::IS_ALIVE;
use super::backlog::Queues;
use super::properties::{Properties, header};
use super::{Lane, Origin, Shared, metrics};
use crate::infra::health::check;
use crate::infra::postgres::{Database, Sql};
use crate::infra::{Dependency, Fault};

/// A canary that has not arrived after this many intervals is sent again, if its queue is empty.
/// That is long enough for the alert to fire first.
const INTERVALS_UNTIL_LOST: u32 = 20;

fn interval(worker: &Shared) -> Duration {
    worker
        .settings
        .canary_every
        .0
        .min(Duration::from_secs(86_400))
}

/// After this long, a message that is in no queue counts as lost.
pub(super) fn patience(worker: &Shared) -> Duration {
    interval(worker) * INTERVALS_UNTIL_LOST
}

pub(super) async fn keep_sending(worker: Arc<Shared>, job: &'static str, body: &'static str) {
    let every = interval(&worker);
    let sending = async {
        loop {
            worker.health.all_up(&[Dependency::POSTGRES]).await;
            let sent = send_if_due(&worker, job, body, every);
            if let Err(fault) = check(Dependency::POSTGRES, sent).await {
                tracing::debug!(job, error = %fault, "could not send a canary");
            }
            tokio::time::sleep(every / 3).await;
        }
    };
    worker.shutdown.run_until_cancelled(sending).await;
}

async fn send_if_due(worker: &Shared, job: &str, body: &str, every: Duration) -> Result<(), Fault> {
    // The row is taken for one interval only. If the broker does not take the message, the next
    // attempt is then soon. Times in the future tell of a clock that was set back.
    let take = "
        INSERT INTO canary AS last (job, due_at) VALUES ($1, now() + make_interval(secs => $2))
        ON CONFLICT (job) DO UPDATE SET due_at = excluded.due_at, token = coalesce(last.token, $3),
            sent_at = CASE WHEN last.token IS NULL THEN now() ELSE last.sent_at END
        WHERE last.due_at NOT BETWEEN now() AND now() + make_interval(secs => $4 + 1.0::float8)
            OR greatest(last.sent_at, last.through_at) > now() + interval '1 second'
        RETURNING token";
    let (new, seconds) = (Uuid::new_v4(), every.as_secs_f64());
    let patience = patience(worker).as_secs_f64();
    let token = worker
        .database
        .value_if_any(take, &[&job, &seconds, &new, &patience])
        .await?;
    let Some(token): Option<Uuid> = token.flatten() else {
        return Ok(());
    };
    if token != new {
        let queues = Queues::read(&worker.broker).await?;
        if queues
            .jobs
            .iter()
            .any(|queue| queue.job == job && queue.queued > 0)
        {
            return Ok(());
        }
    }
    let mut message =
        worker
            .broker
            .topology()
            .command(Lane::Usual, job, body.into(), &Origin::new());
    message.properties = message.properties.with(header::CANARY, &token.to_string());
    worker.broker.publish(&[message]).await?;
    let sent = "UPDATE canary SET due_at = now() + make_interval(secs => $2) WHERE token = $1";
    worker
        .database
        .run(sent, &[&token, &patience])
        .await
        .map(drop)
}

/// Returns a canary's token, or `None` for any other delivery. Publishers cannot send a canary, so
/// an event is never taken for one and dropped.
pub(super) fn token(worker: &Shared, delivery: &Delivery) -> Option<Uuid> {
    let headers = delivery.properties.headers().as_ref()?.inner();
    let is_first_hand = headers.contains_key(header::CANARY)
        && !headers.contains_key(header::ROUTING_KEY)
        && delivery.exchange.as_str() == worker.broker.topology().jobs();
    let properties = is_first_hand.then(|| Properties(delivery.properties.clone()))?;
    properties.header(header::CANARY)?.parse().ok()
}

pub(super) async fn receive(worker: &Shared, delivery: Delivery, token: Uuid) -> Result<(), Fault> {
    let arrived = "
        UPDATE canary SET token = NULL, through_at = sent_at,
            due_at = sent_at + make_interval(secs => $2)
        WHERE token = $1";
    let seconds = interval(worker).as_secs_f64();
    worker.database.run(arrived, &[&token, &seconds]).await?;
    delivery.acker.ack(BasicAckOptions::default()).await?;
    Ok(())
}

/// Compares the consumers that the broker knows with those that living workers say they read.
pub async fn update_unread_consumers(database: &Database, queues: &Queues) -> Result<(), Fault> {
    let query = &format!("SELECT consuming FROM worker WHERE {IS_ALIVE}");
    let workers: Vec<Option<Vec<String>>> = database.values(query, &[]).await?;
    for queue in &queues.jobs {
        let reads = |jobs: &&Option<Vec<_>>| {
            jobs.as_ref()
                .is_none_or(|jobs| jobs.contains(&queue.job.into()))
        };
        let read = workers.iter().filter(reads).count() as u32;
        metrics::set_unread_consumers(queue.job, queue.consumers.saturating_sub(read));
    }
    Ok(())
}
