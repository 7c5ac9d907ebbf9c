//! How things stand, as `rightsd status` shows it.

use std::time::{Duration, Instant};

use serde::Serialize;

use super::holds::Holds;
use super::staleness::Stale;
use crate::agreement::register::deferred::{self, Deferred};
use crate::agreement::register::doubts::{self, Doubtful};
use crate::agreement::register::due::{self, Due};
use crate::authz::projection::contests::{self, Contest};
use crate::cc;
use crate::environment::Environment;
use crate::event::jobs::JobName;
use crate::forms::findings;
use crate::infra::Fault;
use crate::infra::health::Outage;
use crate::records::{self, Waiting};
use crate::worker::activity::{self, Retry, Running};
use crate::worker::backlog::{self, QueueDepth, Queues, Workers};
use crate::worker::dead;

#[derive(Debug, Serialize, utoipa::ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Overview {
    pub workers: usize,
    pub queued: u32,
    pub delayed: u32,
    pub running: i64,
    pub dead_letters: i64,
    /// No unfinished event about access is older than this. It is null until a worker has run.
    pub lag_seconds: Option<f64>,
    /// Null while the permissions are current.
    pub stale: Option<Stale>,
    /// The services that some worker finds down.
    pub outages: Vec<Outage>,
    pub queues: Vec<QueueDepth>,
    /// The few messages that have run for longest.
    pub running_messages: Vec<Running>,
    /// The few messages that have been failing for longest.
    pub delayed_messages: Vec<Retry>,
    #[serde(flatten)]
    pub attention: Attention,
}

/// Records that are not as they should be.
#[derive(Debug, Serialize, utoipa::ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Attention {
    pub holds: Holds,
    pub waiting_records: Waiting,
    pub deferred_agreements: Deferred,
    /// The datasets that have changed and wait for the render job.
    pub due_agreements: Due,
    pub doubtful_acceptances: Doubtful,
    pub contested_uuids: i64,
    /// The first few contested UUIDs.
    pub contests: Vec<Contest>,
    pub datasets_with_findings: i64,
}

impl Overview {
    pub async fn read(environment: &Environment) -> Result<Self, Fault> {
        let Environment {
            database, broker, ..
        } = environment;
        environment.identify().await?;
        let (queues, workers) = (Queues::read(broker).await?, Workers::read(database).await?);
        let attention = Attention::read(environment, Skipped::default()).await?;
        let sql = database;
        environment.read_lag().await?;
        Ok(Self {
            workers: workers.count(),
            queued: queues.queued(),
            delayed: queues.delayed,
            running: workers.in_hand(),
            dead_letters: dead::count_open(sql).await?,
            lag_seconds: environment.lag.seconds(),
            running_messages: activity::running(sql).await?,
            delayed_messages: activity::retries(sql).await?,
            stale: Stale::read(environment).await?,
            outages: activity::outages(sql).await?,
            queues: queues.jobs,
            attention,
        })
    }
}

/// How many entries to leave out at the start of each list.
#[derive(Clone, Copy, Default)]
pub struct Skipped {
    pub waiting: i64,
    pub deferred: i64,
    pub contests: i64,
}

impl Attention {
    /// How many entries each of its lists has at most.
    pub const LISTED: usize = 20;

    pub async fn read(environment: &Environment, skipped: Skipped) -> Result<Self, Fault> {
        let client = environment.database.client().await?;
        let (contested_uuids, contests) = contests::list(&client, skipped.contests).await?;
        Ok(Self {
            holds: Holds::read(&client, &environment.authz.get()).await?,
            waiting_records: records::waiting(&client, skipped.waiting).await?,
            deferred_agreements: deferred::list(&client, skipped.deferred).await?,
            doubtful_acceptances: doubts::list(&client).await?,
            due_agreements: due::list(&client).await?,
            contested_uuids,
            contests,
            datasets_with_findings: findings::count(&client, environment.now().today).await?,
        })
    }
}

/// The status of the Creative Commons catalogue, and how many classes and licences it has.
pub async fn catalogue(
    environment: &Environment,
) -> Result<(cc::store::Status, (usize, usize)), Fault> {
    let client = environment.database.client().await?;
    let size = environment.catalogue.current(&client).await?.size();
    Ok((cc::store::status(&client, &environment.cc).await?, size))
}

/// How long [`until_idle`] waits for a service that is starting or restarting.
const OUTAGE_GRACE: Duration = Duration::from_secs(30);

/// Waits until the workers are idle. Tells `progress` now and then how many messages are left.
pub async fn until_idle(environment: &Environment, progress: impl Fn(u64)) -> Result<(), Fault> {
    let mut answered = Instant::now();
    loop {
        match work_left(environment).await {
            Ok(None) => return Ok(()),
            Ok(Some(left)) => {
                progress(left);
                answered = Instant::now();
            }
            Err(fault) if answered.elapsed() > OUTAGE_GRACE => return Err(fault),
            Err(_) => {}
        }
        tokio::time::sleep(Duration::from_millis(200)).await;
    }
}

/// Counts the commands too that were lost, if a worker runs that will send them again.
async fn work_left(
    Environment {
        broker, database, ..
    }: &Environment,
) -> Result<Option<u64>, Fault> {
    if let Some(left) = backlog::work_left(broker, database).await? {
        return Ok(Some(left));
    }
    let due = due::list(database).await?.count.unsigned_abs();
    let renders = |queue: &QueueDepth| queue.job == JobName::Render.as_str() && queue.consumers > 0;
    Ok((due > 0 && Queues::read(broker).await?.jobs.iter().any(renders)).then_some(due))
}
