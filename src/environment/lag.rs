//! How far the permissions may be behind. The gateway, the API, `/readyz`, `doctor` and the metrics
//! all go by this.
//!
//! Postgres has times before which all is finished. Each ages here by the monotonic clock for as
//! long as it stays the same, so neither an outage nor a step of Postgres's clock hides a stall.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use jiff::Timestamp;
use parking_lot::Mutex;

use super::Environment;
use crate::dspace::store::site;
use crate::infra::Fault;
use crate::worker::freshness::{self, SETTLED, Stamp};

const LARGE_BATCH: usize = 24;

#[derive(Clone, Copy)]
struct Age {
    stamp: Timestamp,
    when_read: Duration,
    read: Instant,
}

impl Age {
    /// A stamp in the future was made before the clock was set back, and counts as that old.
    fn new(stamp: Timestamp, now: Timestamp, read: Instant, former: Option<&Self>) -> Self {
        let when_read = now.duration_since(stamp).unsigned_abs();
        let age = Self {
            stamp,
            when_read,
            read,
        };
        let older = former.filter(|former| former.stamp == stamp && former.now() > age.now());
        older.copied().unwrap_or(age)
    }

    fn now(&self) -> Duration {
        self.when_read + self.read.elapsed()
    }
}

#[derive(Default)]
pub struct Lag {
    /// `api.max_lag`
    limit: Option<Duration>,
    queues: Mutex<BTreeMap<String, Age>>,
    follower: Mutex<Option<Age>>,
    /// When this process last stored many events at once.
    last_batch: Mutex<Option<Instant>>,
}

impl Lag {
    pub fn new(limit: Option<Duration>) -> Self {
        Self {
            limit,
            ..Self::default()
        }
    }

    /// No unfinished event about access is older than this. It is `None` until a worker has run.
    pub fn of_events(&self) -> Option<Duration> {
        self.queues.lock().values().map(Age::now).max()
    }

    pub fn seconds(&self) -> Option<f64> {
        self.of_events().map(|lag| lag.as_millis() as f64 / 1000.0)
    }

    /// The same for each job that has canaries, without the other jobs' queues.
    pub fn by_job(&self) -> BTreeMap<String, Duration> {
        let mut jobs = self.queues.lock().clone();
        let settled = jobs.remove(SETTLED).map_or(Duration::ZERO, |age| age.now());
        jobs.into_iter()
            .map(|(job, age)| (job, age.now().max(settled)))
            .collect()
    }

    /// Every change of permissions in DSpace that is older than this has been applied. It is `None`
    /// before the first sync has ended, and while deletions are held back.
    pub fn of_follower(&self) -> Option<Duration> {
        self.follower.lock().as_ref().map(Age::now)
    }

    /// Notes a batch of events. Only a backlog gives a large one.
    pub fn note_batch(&self, size: usize) {
        if size >= LARGE_BATCH {
            *self.last_batch.lock() = Some(Instant::now());
        }
    }

    /// Whether this process is working through a backlog of events.
    pub fn is_catching_up(&self) -> bool {
        let last = *self.last_batch.lock();
        last.is_some_and(|at| at.elapsed() < Duration::from_secs(1))
    }

    pub fn is_over_limit(&self) -> bool {
        self.limit
            .is_some_and(|limit| self.of_events().is_none_or(|lag| lag > limit))
    }
}

impl Environment {
    pub async fn read_lag(&self) -> Result<(), Fault> {
        let (lag, asked) = (&self.lag, Instant::now());
        let stamps = freshness::stamps(&self.database).await?;
        {
            let mut queues = lag.queues.lock();
            let aged = stamps.into_iter().map(|Stamp { name, at, now }| {
                let age = Age::new(at, now, asked, queues.get(&name));
                (name, age)
            });
            *queues = aged.collect();
        }
        if self.dspace.is_some() {
            let current = site::current_at(&self.database).await?;
            let mut follower = lag.follower.lock();
            *follower = current.map(|(stamp, now)| Age::new(stamp, now, asked, follower.as_ref()));
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_step_of_the_clock_makes_a_stamp_younger() {
        let at = |second| Timestamp::from_second(second).unwrap();
        let read = |stamp, now, former| Age::new(at(stamp), at(now), Instant::now(), former);
        let stalled = read(1000, 1300, None);
        assert_eq!(read(1000, 1001, Some(&stalled)).when_read.as_secs(), 300);
        assert_eq!(read(1000, 1400, Some(&stalled)).when_read.as_secs(), 400);
        assert_eq!(read(87_400, 1000, None).when_read.as_secs(), 86_400);
        assert_eq!(read(1299, 1300, Some(&stalled)).when_read.as_secs(), 1);
    }
}
