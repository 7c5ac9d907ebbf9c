//! What is running and what waits for a retry, for operators. The broker only counts messages.
//!
//! Each process keeps notes in memory, and its heartbeat writes them to Postgres. A note that is
//! lost costs a repeated command at most.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use jiff::Timestamp;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tokio_postgres::types::Json;
use utoipa::ToSchema;

use super::{Origin, Queue};
use crate::infra::Fault;
use crate::infra::health::Outage;
use crate::infra::postgres::{Sql, json_column};
use crate::text::{printable, sha256, shorten};

/// How often a worker's heartbeat reports its activity.
pub const REPORT_EVERY: Duration = Duration::from_millis(400);

/// The condition on a row of `worker` for one that still runs.
pub const IS_ALIVE: &str = "abs(extract(epoch FROM now() - seen_at)) < 10";

const SHOWN: usize = 20;

/// The most retries that are noted between two heartbeats.
const MAX_UNWRITTEN: usize = 2000;

#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Running {
    pub job: String,
    pub subject: Option<String>,
    pub event_id: String,
    pub since: Timestamp,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Retry {
    /// The message that failed. Its `since` is the time of the first failure.
    #[serde(flatten)]
    pub message: Running,
    pub cause: String,
    pub attempts: usize,
    pub due_at: Timestamp,
}

#[derive(Default)]
struct Notes {
    count: u64,
    running: BTreeMap<u64, Running>,
    /// When each of those began that may take access away.
    revoking: BTreeMap<u64, Instant>,
    unwritten: BTreeMap<String, Retry>,
}

#[derive(Clone, Default)]
pub(super) struct Activity(Arc<Mutex<Notes>>);

/// Lists a message as running until it is dropped.
pub(super) struct Listed(Activity, u64);

impl Running {
    fn new(job: &str, origin: &Origin) -> Self {
        Self {
            job: job.into(),
            subject: origin.subject.clone(),
            event_id: origin.event_id.clone(),
            since: Timestamp::now(),
        }
    }
}

impl Activity {
    pub fn start(&self, Queue { job, revokes, .. }: Queue, origin: &Origin) -> Listed {
        let notes = &mut *self.0.lock();
        let revokes = revokes && !origin.lane.is_bulk();
        notes.count += 1;
        notes.running.insert(notes.count, Running::new(job, origin));
        notes
            .revoking
            .extend(revokes.then(|| (notes.count, Instant::now())));
        Listed(self.clone(), notes.count)
    }

    /// For how long the usual lane's oldest message that may take access away has been running.
    pub fn oldest_revocation(&self) -> Option<Duration> {
        self.0.lock().revoking.values().next().map(Instant::elapsed)
    }

    pub fn note_delay(
        &self,
        job: &str,
        origin: &Origin,
        cause: &str,
        attempts: usize,
        delay: Duration,
    ) {
        let message = Running::new(job, origin);
        let key = sha256(format!("{job} {:?} {}", message.subject, message.event_id));
        let due_at = message.since.checked_add(delay).unwrap_or(Timestamp::MAX);
        let (cause, mut notes) = (printable(&shorten(cause, 300)), self.0.lock());
        if notes.unwritten.len() < MAX_UNWRITTEN {
            let retry = Retry {
                message,
                cause,
                attempts,
                due_at,
            };
            notes.unwritten.insert(key, retry);
        }
    }

    /// Returns the messages that have run for longest in this process.
    pub fn running(&self) -> Vec<Running> {
        self.0
            .lock()
            .running
            .values()
            .take(SHOWN)
            .cloned()
            .collect()
    }

    pub async fn write_delays(&self, sql: &impl Sql) -> Result<(), Fault> {
        let unwritten = std::mem::take(&mut self.0.lock().unwritten);
        if unwritten.is_empty() {
            return Ok(());
        }
        // A row outlasts its delay, so that the next failure keeps the first one's time.
        let clear = "DELETE FROM delayed_message WHERE due_at < now() - interval '10 minutes'";
        let upsert = "
            INSERT INTO delayed_message
            SELECT key, (value ->> 'since')::timestamptz, (value ->> 'dueAt')::timestamptz, value
            FROM jsonb_each($1)
            ON CONFLICT (key) DO UPDATE SET due_at = excluded.due_at, about = excluded.about";
        sql.run(clear, &[]).await?;
        sql.run(upsert, &[&Json(unwritten)]).await.map(drop)
    }
}

impl Drop for Listed {
    fn drop(&mut self) {
        let mut notes = self.0.0.lock();
        notes.running.remove(&self.1);
        notes.revoking.remove(&self.1);
    }
}

/// Of all workers, the messages that have run for longest.
pub async fn running(sql: &impl Sql) -> Result<Vec<Running>, Fault> {
    let query = &format!(
        "SELECT value FROM worker, jsonb_array_elements(running)
        WHERE {IS_ALIVE}
        ORDER BY (value ->> 'since')::timestamptz LIMIT $1"
    );
    let rows = sql.rows(query, &[&(SHOWN as i64)]).await?;
    rows.iter().map(|row| json_column(row, "value")).collect()
}

/// The outages that any worker sees, each as the first to see it tells it.
pub async fn outages(sql: &impl Sql) -> Result<Vec<Outage>, Fault> {
    let query = format!(
        "SELECT DISTINCT ON (value ->> 'dependency') value FROM worker, jsonb_array_elements(outages)
         WHERE {IS_ALIVE} ORDER BY value ->> 'dependency', (value ->> 'since')::timestamptz"
    );
    let rows = sql.rows(&query, &[]).await?;
    rows.iter().map(|row| json_column(row, "value")).collect()
}

/// The jobs that some worker has, each with whether any is taking its messages.
pub async fn jobs(sql: &impl Sql) -> Result<BTreeMap<String, bool>, Fault> {
    let query = format!(
        "SELECT job, bool_or(job = ANY(consuming)) FROM worker, unnest(consuming || paused) job
         WHERE {IS_ALIVE} GROUP BY job"
    );
    sql.all(&query, &[]).await
}

/// The messages that have been failing for longest.
pub async fn retries(sql: &impl Sql) -> Result<Vec<Retry>, Fault> {
    let query = "
        SELECT about || jsonb_build_object('since', since) AS about FROM (
            SELECT about, since FROM delayed_message WHERE due_at > now() - interval '1 second'
            ORDER BY since LIMIT $1) first ORDER BY since";
    let rows = sql.rows(query, &[&(SHOWN as i64)]).await?;
    rows.iter().map(|row| json_column(row, "about")).collect()
}

/// The subjects of these jobs' messages that are running or wait for a retry.
pub async fn subjects_in_hand(sql: &impl Sql, jobs: &[&str]) -> Result<Vec<String>, Fault> {
    let query = format!(
        "SELECT DISTINCT coalesce(about ->> 'subject', '') FROM (
            SELECT about FROM delayed_message WHERE due_at > now() - interval '2 seconds'
            UNION ALL SELECT jsonb_array_elements(running) FROM worker WHERE {IS_ALIVE}) in_hand
         WHERE about ->> 'job' = ANY($1)"
    );
    sql.values(&query, &[&jobs]).await
}
