//! The whole installation at a glance, whatever is down or silent.
//!
//! Each part has its own source and its own deadline, so one that does not answer hides no other.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use serde::Serialize;

use super::letters;
use super::overview::{Attention, Skipped};
use super::staleness::Stale;
use crate::environment::Environment;
use crate::infra::health::{Outage, check, within};
use crate::infra::{Dependency, Fault};
use crate::worker::activity::{self, Retry, Running};
use crate::worker::backlog::{Queues, Workers};
use crate::worker::dead::batch::Stored;
use crate::worker::dead::{self, Causes, Filter};

const PATIENCE: Duration = Duration::from_millis(2500);

/// What is `None` is unknown: its source is down, or did not give it in time.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Now {
    pub at: Timestamp,
    pub outages: Vec<Outage>,
    pub queues: Option<Queues>,
    pub work: Option<Work>,
    pub attention: Option<Attention>,
    pub causes: Option<Causes>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Work {
    workers: usize,
    running: i64,
    dead_letters: i64,
    /// The jobs that some worker has, each with whether any is taking its messages.
    pub jobs: BTreeMap<String, bool>,
    running_messages: Vec<Running>,
    delayed_messages: Vec<Retry>,
    batches: Vec<Stored>,
    stale: Option<Stale>,
    #[serde(skip)]
    outages: Vec<Outage>,
}

impl Work {
    async fn read(environment: &Environment) -> Result<Self, Fault> {
        let sql = &environment.database;
        let workers = Workers::read(sql).await?;
        Ok(Self {
            workers: workers.count(),
            running: workers.in_hand(),
            dead_letters: dead::count_open(sql).await?,
            jobs: activity::jobs(sql).await?,
            running_messages: activity::running(sql).await?,
            delayed_messages: activity::retries(sql).await?,
            batches: letters::batch::unfinished(environment).await?,
            stale: Stale::read(environment).await?,
            outages: activity::outages(sql).await?,
        })
    }
}

impl Now {
    /// With a fault of Postgres in `silence`, nothing is read from there.
    pub async fn read(
        environment: &Arc<Environment>,
        silence: Option<Fault>,
        skipped: Skipped,
    ) -> Self {
        async fn from_postgres<T>(
            silence: &Option<Fault>,
            part: impl Future<Output = Result<T, Fault>>,
        ) -> Result<T, Fault> {
            match silence {
                Some(fault) => Err(fault.clone()),
                None => within(PATIENCE, Dependency::POSTGRES, part).await,
            }
        }
        // In a task of its own, because a request to the broker must not be abandoned half way.
        let (own, at, open) = (environment.clone(), Timestamp::now(), Filter::open());
        let queues =
            tokio::spawn(async move { check(Dependency::BROKER, Queues::read(&own.broker)).await });
        let queues = async {
            queues
                .await
                .map_err(|error| Dependency::BROKER.unavailable(error))?
        };
        let (queues, work, attention, causes) = tokio::join!(
            within(PATIENCE, Dependency::BROKER, queues),
            from_postgres(&silence, Work::read(environment)),
            from_postgres(&silence, Attention::read(environment, skipped)),
            from_postgres(&silence, letters::causes(environment, &open)),
        );

        // A part that is only slow is no outage, if Postgres has given another.
        let is_answering = attention.is_ok() || causes.is_ok();
        let faults = [
            queues.as_ref().err(),
            work.as_ref().err().filter(|_| !is_answering),
        ];
        let just_seen = faults.into_iter().flatten().map(|fault| Outage {
            dependency: fault.dependency.to_string(),
            reason: fault.message.clone(),
            since: at,
        });
        let of_workers = work.iter().flat_map(|work| work.outages.clone());
        let mut outages = Vec::from_iter(
            environment
                .health
                .report()
                .outages
                .into_values()
                .chain(of_workers)
                .chain(just_seen),
        );
        outages.sort_by_key(|outage| (outage.dependency.clone(), outage.since));
        outages.dedup_by(|later, first| later.dependency == first.dependency);
        Self {
            at,
            outages,
            queues: queues.ok(),
            work: work.ok(),
            attention: attention.ok(),
            causes: causes.ok(),
        }
    }
}
