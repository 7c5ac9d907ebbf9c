//! How much work is queued, delayed and running, across all workers.

use std::collections::BTreeMap;

use lapin::options::QueueDeclareOptions;
use lapin::types::FieldTable;
use serde::Serialize;
use uuid::Uuid;

use super::activity::{IS_ALIVE, REPORT_EVERY};
use super::{Broker, Lane, Topology, metrics};
use crate::infra::Fault;
use crate::infra::postgres::{Database, Sql, from_row};

#[derive(Debug, Serialize)]
pub struct Queues {
    pub jobs: Vec<QueueDepth>,
    /// Messages that wait for a retry.
    pub delayed: u32,
}

#[derive(Debug, Serialize, utoipa::ToSchema)]
pub struct QueueDepth {
    pub job: &'static str,
    /// The messages that wait in the usual lane.
    pub queued: u32,
    /// The messages that wait in the bulk lane.
    pub bulk: u32,
    /// The consumers of the usual lane.
    pub consumers: u32,
}

impl QueueDepth {
    pub fn in_both_lanes(&self) -> u32 {
        self.queued.saturating_add(self.bulk)
    }
}

impl Queues {
    pub async fn read(broker: &Broker) -> Result<Self, Fault> {
        broker.declare().await?;
        let link = broker.declaring.link().await?;
        let channel = link.channel().await?;
        let inspect = async |name: String| {
            link.ask(channel.queue_declare(
                name.into(),
                QueueDeclareOptions::default().passive(),
                FieldTable::default(),
            ))
            .await
        };
        let topology = broker.topology();
        let mut queues = Self {
            jobs: Vec::new(),
            delayed: 0,
        };
        for delay in topology.all_delays() {
            queues.delayed += inspect(topology.delay(delay)).await?.message_count();
        }
        for job in topology.job_names() {
            let queue = inspect(topology.queue(job, Lane::Usual)).await?;
            let mut bulk = 0;
            if Topology::lanes(job).contains(&Lane::Bulk) {
                bulk = inspect(topology.queue(job, Lane::Bulk))
                    .await?
                    .message_count();
            }
            queues.jobs.push(QueueDepth {
                job,
                queued: queue.message_count(),
                bulk,
                consumers: queue.consumer_count(),
            });
        }
        Ok(queues)
    }

    pub fn queued(&self) -> u32 {
        self.jobs.iter().map(QueueDepth::in_both_lanes).sum()
    }

    fn waiting(&self) -> u64 {
        u64::from(self.queued()) + u64::from(self.delayed)
    }

    pub fn update_metrics(&self) {
        metrics::set_backlog(
            self.jobs
                .iter()
                .map(|queue| (queue.job, queue.queued, queue.bulk)),
            self.delayed,
        );
    }
}

#[derive(Debug, Clone, Copy)]
struct Beat {
    worker: Uuid,
    count: i64,
    taken: i64,
    in_hand: i64,
}

from_row! { Beat: worker = "id", count = "beats", taken, in_hand }

/// The last heartbeat of each worker that is alive.
#[derive(Debug)]
pub struct Workers(BTreeMap<Uuid, Beat>);

impl Workers {
    pub async fn read(database: &Database) -> Result<Self, Fault> {
        let sql = &format!("SELECT id, beats, taken, in_hand FROM worker WHERE {IS_ALIVE}");
        let beats: Vec<Beat> = database.all(sql, &[]).await?;
        Ok(Self(
            beats.into_iter().map(|beat| (beat.worker, beat)).collect(),
        ))
    }

    pub fn count(&self) -> usize {
        self.0.len()
    }

    pub fn in_hand(&self) -> i64 {
        self.0.values().map(|beat| beat.in_hand).sum()
    }
}

/// Estimates the messages queued, delayed or running. `None` means idle, and takes a second.
///
/// Queues and heartbeats are read at different moments, and a message can pass between them. So
/// the queues must be empty before and after a stretch in which no worker took a message.
pub async fn work_left(broker: &Broker, database: &Database) -> Result<Option<u64>, Fault> {
    let before = Workers::read(database).await?;
    let queues = Queues::read(broker).await?;
    // Consumers without a heartbeat belong to a worker that has only just started.
    let unheard = before.count() == 0 && queues.jobs.iter().any(|queue| queue.consumers > 0);
    let left = queues.waiting() + before.in_hand().unsigned_abs();
    if unheard || left > 0 {
        return Ok(Some(left));
    }
    let start = Workers::read(database).await?;
    loop {
        tokio::time::sleep(REPORT_EVERY / 2).await;
        let now = Workers::read(database).await?;
        let rested = |(id, beat): (&Uuid, &Beat)| {
            before
                .0
                .get(id)
                .is_some_and(|then| then.taken == beat.taken)
        };
        if !now.0.iter().all(rested) {
            return Ok(Some(0));
        }
        // The first beat may have been counted before the queues were read.
        let has_beaten = |beat: &Beat| {
            let then = start.0.get(&beat.worker);
            then.is_some_and(|then| beat.count >= then.count + 2)
        };
        if now.0.values().all(has_beaten) {
            return Ok(Some(Queues::read(broker).await?.waiting()).filter(|&left| left > 0));
        }
    }
}
