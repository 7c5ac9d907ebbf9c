//! Tells Postgres how many messages this process has in flight, which AMQP does not tell.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering::SeqCst};
use std::time::Duration;

use tokio_postgres::types::Json;

use super::activity::REPORT_EVERY;
use super::{Shared, freshness};
use crate::infra::health::check;
use crate::infra::postgres::{Database, Parameters, Sql};
use crate::infra::{Dependency, Fault};

#[derive(Default)]
pub struct Load {
    taken: AtomicI64,
    finished: Arc<AtomicI64>,
}

/// Counts messages as in flight until it is dropped.
pub struct InFlight(Arc<AtomicI64>, i64);

impl Load {
    pub fn take(&self, messages: usize) -> InFlight {
        self.taken.fetch_add(messages as i64, SeqCst);
        InFlight(self.finished.clone(), messages as i64)
    }
}

impl Drop for InFlight {
    fn drop(&mut self) {
        self.0.fetch_add(self.1, SeqCst);
    }
}

pub async fn keep_beating(worker: &Shared) {
    let database = worker.database.separate("heartbeat", 1);
    loop {
        worker.health.all_up(&[Dependency::POSTGRES]).await;
        if let Err(fault) = check(Dependency::POSTGRES, beat(worker, &database)).await {
            tracing::debug!(error = %fault, "missed a heartbeat");
            // A process that only answers may be on a standby, where this always fails.
            if worker.health.report().consuming.is_empty() {
                tokio::time::sleep(Duration::from_secs(60)).await;
            }
        }
        tokio::time::sleep(REPORT_EVERY).await;
    }
}

async fn beat(worker: &Shared, database: &Database) -> Result<(), Fault> {
    let client = database.client().await?;
    // In this order, a message that arrives in between counts as in flight.
    let (finished, taken) = (
        worker.load.finished.load(SeqCst),
        worker.load.taken.load(SeqCst),
    );
    let upsert = "
        WITH gone AS (DELETE FROM worker WHERE seen_at < now() - interval '1 day' AND id <> $1)
        INSERT INTO worker (id, taken, in_hand, consuming, running, current_at, outages, paused)
        VALUES ($1, $2, $3, $4, $5, now() - make_interval(secs => $6), $7, $8)
        ON CONFLICT (id) DO UPDATE SET taken = $2, in_hand = $3, consuming = $4, running = $5,
            outages = $7, paused = $8, beats = worker.beats + 1, seen_at = now(), current_at = excluded.current_at";
    let report = worker.health.report();
    let [consuming, paused] = [true, false].map(|wanted| {
        let jobs = report
            .consuming
            .iter()
            .filter(|&(_, &is_on)| is_on == wanted);
        Vec::from_iter(jobs.map(|(&job, _)| job))
    });
    let outages = Json(Vec::from_iter(report.outages.values()));
    let (in_hand, running) = (taken - finished, Json(worker.activity.running()));
    let up_to_date = worker.takes_revocations().then_some(Duration::ZERO);
    let behind = worker.activity.oldest_revocation().or(up_to_date);
    let behind = behind.map(|behind| behind.as_secs_f64());
    let values: Parameters<'_> = &[
        &worker.id, &taken, &in_hand, &consuming, &running, &behind, &outages, &paused,
    ];
    client.run(upsert, values).await?;
    if behind.is_some() {
        freshness::fold(&client).await?;
    }
    worker.crash_guard.clear_survived(&client).await?;
    worker.activity.write_delays(&client).await
}

/// Removes this worker's row, if it can. A row that is left behind soon counts as stale.
pub async fn sign_off(worker: &Shared) {
    let farewell = async {
        let client = worker.database.client().await?;
        worker.crash_guard.clear_survived(&client).await?;
        client
            .run("DELETE FROM worker WHERE id = $1", &[&worker.id])
            .await
    };
    let _ = tokio::time::timeout(Duration::from_secs(1), farewell).await;
}
