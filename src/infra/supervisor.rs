//! Owns the background tasks of a process, and starts one again if it panics.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use parking_lot::Mutex;
use tokio::task::JoinSet;

use super::backoff::Backoff;
use super::health::Health;
use super::{Dependency, Fault};

/// The owner of the background tasks. Dropping the supervisor ends them.
pub struct Supervisor {
    health: Health,
    tasks: Mutex<JoinSet<()>>,
}

impl Supervisor {
    pub fn new(health: Health) -> Self {
        Self {
            health,
            tasks: Mutex::default(),
        }
    }

    /// Runs a task until it returns.
    pub fn run<F>(&self, name: &'static str, task: impl Fn() -> F + Send + 'static)
    where
        F: Future<Output = ()> + Send + 'static,
    {
        self.tasks.lock().spawn(async move {
            let mut backoff = Backoff::up_to(Duration::from_secs(10));
            while AssertUnwindSafe(task()).catch_unwind().await.is_err() {
                tracing::error!(
                    task = name,
                    "a background task has panicked, and starts again"
                );
                backoff.pause().await;
            }
        });
    }

    /// Takes a step again and again with a pause in between, while all that it needs is up.
    pub fn repeat<S, F>(
        &self,
        name: &'static str,
        needs: &'static [Dependency],
        pause: Duration,
        state: Arc<S>,
        step: impl Fn(Arc<S>) -> F + Copy + Send + Sync + 'static,
    ) where
        S: Send + Sync + 'static,
        F: Future<Output = Result<(), Fault>> + Send + 'static,
    {
        let health = self.health.clone();
        self.run(name, move || {
            let (health, state) = (health.clone(), state.clone());
            async move {
                loop {
                    health.all_up(needs).await;
                    // An outage is logged once, by the probe of its dependency.
                    if let Err(fault) = step(state.clone()).await {
                        tracing::debug!(task = name, error = %fault, "a step has failed");
                    }
                    tokio::time::sleep(pause).await;
                }
            }
        });
    }

    /// Marks a dependency down, and from now on follows it with `probe`.
    pub fn watch<S, F>(
        &self,
        dependency: Dependency,
        state: Arc<S>,
        probe: impl Fn(Arc<S>) -> F + Copy + Send + Sync + 'static,
    ) where
        S: Send + Sync + 'static,
        F: Future<Output = Result<(), Fault>> + Send + 'static,
    {
        let health = self.health.clone();
        health.set(dependency, false);
        self.run(dependency.name, move || {
            let state = state.clone();
            health
                .clone()
                .follow(dependency, move || probe(state.clone()))
        });
    }
}
