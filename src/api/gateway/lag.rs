//! Whether the follower is too far behind for rightsd to answer.

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::dspace::store::site;
use crate::infra::postgres::Database;
use crate::infra::supervisor::Supervisor;
use crate::infra::{Dependency, Fault};

const READ_EVERY: Duration = Duration::from_millis(250);

pub struct Lag {
    allowed: Duration,
    /// Until this instant the projection counts as current. Each report of the follower moves it.
    current_until: Mutex<Option<Instant>>,
}

impl Lag {
    pub fn new(allowed: Duration) -> Self {
        Self {
            allowed,
            current_until: Mutex::default(),
        }
    }

    pub fn is_too_large(&self) -> bool {
        self.current_until
            .lock()
            .is_none_or(|until| until < Instant::now())
    }

    /// If reading fails, the last report runs out by itself.
    pub fn watch(self: &Arc<Self>, database: Database, supervisor: &Supervisor) {
        let step = async |state: Arc<(Arc<Self>, Database)>| state.0.read(&state.1).await;
        supervisor.repeat(
            "lag",
            &[Dependency::POSTGRES],
            READ_EVERY,
            Arc::new((self.clone(), database)),
            step,
        );
    }

    async fn read(&self, database: &Database) -> Result<(), Fault> {
        let (asked, seconds) = (Instant::now(), site::lag(database).await?);
        let lag = seconds.and_then(|seconds| Duration::try_from_secs_f64(seconds.max(0.0)).ok());
        let left = lag.and_then(|lag| self.allowed.checked_sub(lag));
        *self.current_until.lock() = left.map(|left| asked + left);
        Ok(())
    }
}
