//! Takes messages from RabbitMQ, runs jobs on them, and settles each delivery. Knows no subject.
//!
//! A delivery is acknowledged only after the job's effect is committed and whatever follows from
//! it (a follow-up, a retry, a dead letter) is confirmed by the broker. In every other case its
//! channel is closed, which hands it back.

pub mod activity;
pub mod backlog;
mod binary_mode;
mod broker;
pub mod canary;
mod consequences;
mod consumer;
mod crashes;
pub mod dataref;
pub mod dead;
mod execute;
pub mod freshness;
mod heartbeat;
mod job;
mod lane;
mod link;
mod message;
mod metrics;
mod nodes;
mod origin;
mod outcome;
mod outcome_queue;
mod properties;
mod settle;
mod task;
mod topology;
mod transport;

use std::sync::Arc;

use serde::Deserialize;
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;
use uuid::Uuid;

pub use broker::{AmqpSettings, Broker, Outgoing};
pub use job::{ErrorClass, Failure, FollowUp, Job, JobResult, Problem, Queue, Success};
pub use lane::Lane;
pub use message::Message;
pub use metrics::set_canary_age;
pub use origin::Origin;
pub use outcome::{Outcome, OutcomeData, OutcomeType, Refusal, Reply};
pub use outcome_queue::{OutcomeQueue, Received};
pub use topology::Topology;
#[cfg(any(test, feature = "fuzz"))]
pub use {nodes::Nodes, transport::frames::repair as repair_frame};

use crate::infra::health::Health;
use crate::infra::postgres::Database;
use crate::infra::setting::{List, Period};

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct WorkerSettings {
    pub retry_delays: List<Period>,
    pub job_timeout: Period,
    pub busy_timeout: Period,
    pub shutdown_grace: Period,
    pub canary_every: Period,
}

/// What the consumers of one process share.
struct Shared {
    id: Uuid,
    settings: WorkerSettings,
    max_message_bytes: usize,
    broker: Arc<Broker>,
    database: Database,
    health: Health,
    observer: Arc<dyn dead::Observer>,
    load: heartbeat::Load,
    activity: activity::Activity,
    crash_guard: crashes::CrashGuard,
    shutdown: CancellationToken,
}

impl Shared {
    /// Whether the process is subscribed to a queue whose messages may take access away.
    fn takes_revocations(&self) -> bool {
        let mut jobs = self.health.report().consuming.into_iter();
        jobs.any(|(job, is_on)| is_on && self.broker.topology().revokes(job))
    }
}

pub struct Worker {
    shared: Arc<Shared>,
    consumers: JoinSet<()>,
}

impl Worker {
    pub fn new(
        settings: WorkerSettings,
        max_message_bytes: usize,
        broker: Arc<Broker>,
        database: Database,
        health: Health,
        observer: Arc<dyn dead::Observer>,
        shutdown: CancellationToken,
    ) -> Self {
        metrics::init(broker.topology());
        let (load, activity, crash_guard) = Default::default();
        let shared = Shared {
            id: Uuid::new_v4(),
            settings,
            max_message_bytes,
            broker,
            database,
            health,
            observer,
            load,
            activity,
            crash_guard,
            shutdown,
        };
        Self {
            shared: Arc::new(shared),
            consumers: JoinSet::new(),
        }
    }

    pub fn consume<J: Job>(&mut self, job: J) {
        self.shared.health.set_consuming(J::QUEUE.job, false);
        let (slots, job) = (lane::Slots::new(job.concurrency()), Arc::new(job));
        for &lane in Topology::lanes(J::QUEUE.job) {
            let (shared, job, slots) = (self.shared.clone(), job.clone(), slots.clone());
            self.consumers
                .spawn(consumer::keep_consuming(shared, job, lane, slots));
        }
        if let Some(body) = J::CANARY {
            let sending = canary::keep_sending(self.shared.clone(), J::QUEUE.job, body);
            self.consumers.spawn(sending);
        }
    }

    /// Starts the job that moves dead letters from the broker into Postgres.
    pub fn collect_dead_letters(&mut self) {
        let Shared {
            database, observer, ..
        } = &*self.shared;
        self.consume(dead::Collect {
            database: database.clone(),
            observer: observer.clone(),
        });
    }

    /// Returns after the shutdown signal, once running work is finished or handed back.
    pub async fn run(self) {
        let consuming = async {
            self.consumers.join_all().await;
            self.shared.shutdown.cancelled().await;
        };
        tokio::select! {
            () = consuming => {}
            () = heartbeat::keep_beating(&self.shared) => {}
            () = freshness::keep_tidying(&self.shared) => {}
        }
        heartbeat::sign_off(&self.shared).await;
    }
}
