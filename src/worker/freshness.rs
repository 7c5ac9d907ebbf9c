//! How old the oldest unfinished message about access is.
//!
//! Such a message is in one of three places. In its queue, it keeps the canary behind it waiting.
//! In a process, that process's heartbeat tells its age. Anywhere else it has a row in
//! `waiting_message`. Each heartbeat folds the last two into the one time in `settled`.

use std::time::Duration;

use jiff::Timestamp;

use super::backlog::Queues;
use super::{Message, Shared, activity, canary};
use crate::infra::postgres::{Parameters, Sql, from_row};
use crate::infra::{Dependency, Fault};
use crate::text::sha256;

/// The name under which [`stamps`] gives the time in `settled`. The others are names of jobs.
pub const SETTLED: &str = "settled";
const TIDY_EVERY: Duration = Duration::from_secs(1);
/// The condition on a row of `worker` for one that has missed several heartbeats.
const IS_SILENT: &str = "abs(extract(epoch FROM now() - seen_at)) > 2";

/// The same in whichever job the message is.
fn digest(message: &Message) -> String {
    sha256(&message.body)
}

/// Notes a message that will reach `job` after `delay`. It may be as old as the last canary.
pub(super) async fn note_waiting(
    sql: &impl Sql,
    message: &Message,
    from: &str,
    job: &str,
    delay: Duration,
) -> Result<(), Fault> {
    let statement = "
        INSERT INTO waiting_message VALUES ($1, $2, $3,
            least(now(), (SELECT through_at FROM canary WHERE job = $4)),
            now() + make_interval(secs => $5))
        ON CONFLICT (digest) DO UPDATE SET job = $2, due_at = excluded.due_at";
    let (subject, seconds) = (&message.origin.subject, delay.as_secs_f64());
    let values: Parameters<'_> = &[&digest(message), &job, subject, &from, &seconds];
    sql.run(statement, values).await.map(drop)
}

pub(super) async fn note_finished(sql: &impl Sql, message: &Message) -> Result<(), Fault> {
    let statement = "DELETE FROM waiting_message WHERE digest = $1";
    sql.run(statement, &[&digest(message)]).await.map(drop)
}

/// A time in the future was stored before the clock was set back, and counts as that old.
pub(super) async fn fold(sql: &impl Sql) -> Result<(), Fault> {
    let statement = "
        UPDATE settled SET at = now() - (
            SELECT max(greatest(now() - since, since - now())) FROM (
                SELECT now() UNION ALL SELECT current_at FROM worker
                UNION ALL SELECT since FROM waiting_message) unfinished (since))";
    sql.run(statement, &[]).await.map(drop)
}

/// Every message about access that a process took before this time is finished.
pub async fn settled_at(sql: &impl Sql) -> Result<Option<Timestamp>, Fault> {
    sql.value("SELECT at FROM settled", &[]).await
}

/// A time before which all is finished in one place, with Postgres's present time.
pub struct Stamp {
    pub name: String,
    pub at: Timestamp,
    pub now: Timestamp,
}

from_row! { Stamp: name, at, now }
pub async fn stamps(sql: &impl Sql) -> Result<Vec<Stamp>, Fault> {
    let query = "
        SELECT job AS name, through_at AS at, now() FROM canary
        UNION ALL SELECT $1, at, now() FROM settled WHERE at IS NOT NULL";
    sql.all(query, &[&SETTLED]).await
}

/// Keeps removing what would hold the time back for ever.
pub(super) async fn keep_tidying(worker: &Shared) {
    loop {
        tokio::time::sleep(TIDY_EVERY).await;
        if !worker.takes_revocations() {
            continue;
        }
        let tidying = async {
            forget_gone_workers(worker).await?;
            forget_lost_messages(worker).await
        };
        let tidied = tokio::select! {
            biased;
            () = worker.health.any_down(&[Dependency::POSTGRES, Dependency::BROKER]) => Ok(()),
            tidied = tidying => tidied,
        };
        if let Err(fault) = tidied {
            tracing::debug!(error = %fault, "could not tidy up");
        }
    }
}

/// A silent worker may be frozen, with messages in hand. Once the broker has no more consumers
/// than the others account for, those messages are back in their queues.
async fn forget_gone_workers(
    Shared {
        database, broker, ..
    }: &Shared,
) -> Result<(), Fault> {
    let counts = format!("{IS_SILENT} AND current_at IS NOT NULL");
    let query = format!("SELECT FROM worker WHERE {counts} LIMIT 1");
    if database.row(&query, &[]).await?.is_none() {
        return Ok(());
    }
    let query = format!("SELECT unnest(consuming) FROM worker WHERE NOT {IS_SILENT}");
    let read: Vec<String> = database.values(&query, &[]).await?;
    let (queues, topology) = (Queues::read(broker).await?, broker.topology());
    let mut revoking = queues
        .jobs
        .iter()
        .filter(|queue| topology.revokes(queue.job));
    if revoking.all(|queue| {
        queue.consumers as usize <= read.iter().filter(|job| *job == queue.job).count()
    }) {
        let statement = format!("UPDATE worker SET current_at = NULL WHERE {counts}");
        database.run(&statement, &[]).await?;
    }
    Ok(())
}

/// Gives up a message that is long overdue and nowhere to be found. The alert has fired by then.
async fn forget_lost_messages(worker: &Shared) -> Result<(), Fault> {
    const IS_OVERDUE: &str = "due_at < now() - make_interval(secs => $1)";
    let (database, patience) = (&worker.database, canary::patience(worker).as_secs_f64());
    let query = format!("SELECT FROM waiting_message WHERE {IS_OVERDUE} LIMIT 1");
    if database.row(&query, &[&patience]).await?.is_none() {
        return Ok(());
    }
    let queues = Queues::read(&worker.broker).await?;
    let empty = queues.jobs.iter().filter(|queue| queue.queued == 0);
    let empty = Vec::from_iter(empty.map(|queue| queue.job));
    let in_hand = activity::subjects_in_hand(database, &empty).await?;
    let statement = format!(
        "DELETE FROM waiting_message
         WHERE {IS_OVERDUE} AND job = ANY($2) AND coalesce(subject, '') <> ALL($3) RETURNING subject"
    );
    let lost: Vec<Option<String>> = database
        .values(&statement, &[&patience, &empty, &in_hand])
        .await?;
    for subject in lost {
        tracing::error!(
            subject,
            "a delayed event has not come back; publish it again"
        );
    }
    Ok(())
}
