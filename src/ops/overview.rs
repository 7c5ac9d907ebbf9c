//! How things stand, as `rightsd status` and the console show it.

use serde::Serialize;

use super::holds::Holds;
use crate::agreement::register::deferred::{self, Deferred};
use crate::authz::projection::contests::{self, Contest};
use crate::environment::Environment;
use crate::forms::findings;
use crate::infra::Fault;
use crate::records::{self, Waiting};
use crate::worker::activity::{self, Retry, Running};
use crate::worker::backlog::{QueueDepth, Queues, Workers};
use crate::worker::{Broker, dead};

#[derive(Debug, Serialize, utoipa::ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Overview {
    pub workers: usize,
    pub queued: u32,
    pub delayed: u32,
    pub running: i64,
    pub dead_letters: i64,
    pub queues: Vec<QueueDepth>,
    /// The few that have run for longest.
    pub running_messages: Vec<Running>,
    /// The few that have been failing for longest.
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
    pub contested_uuids: i64,
    /// The first few.
    pub contests: Vec<Contest>,
    pub datasets_with_findings: i64,
}

impl Overview {
    pub async fn read(broker: &Broker, environment: &Environment) -> Result<Self, Fault> {
        let database = &environment.database;
        let (queues, workers) = (Queues::read(broker).await?, Workers::read(database).await?);
        let attention = Attention::read(environment).await?;
        let sql = &database.client().await?;
        Ok(Self {
            workers: workers.count(),
            queued: queues.queued(),
            delayed: queues.delayed,
            running: workers.in_hand(),
            dead_letters: dead::count_open(sql).await?,
            running_messages: activity::running(sql).await?,
            delayed_messages: activity::retries(sql).await?,
            queues: queues.jobs,
            attention,
        })
    }
}

impl Attention {
    pub async fn read(environment: &Environment) -> Result<Self, Fault> {
        let client = environment.database.client().await?;
        let (contested_uuids, contests) = contests::list(&client).await?;
        Ok(Self {
            holds: Holds::read(&client, &environment.authz.get()).await?,
            waiting_records: records::waiting(&client).await?,
            deferred_agreements: deferred::list(&client).await?,
            contested_uuids,
            contests,
            datasets_with_findings: findings::count(&client, environment.now().today).await?,
        })
    }
}
