//! Owns the background tasks of a process, and starts one again if it panics.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use parking_lot::Mutex;
use tokio::task::JoinSet;

use super::backoff::Backoff;
use super::health::Health;
use super::metrics::metrics;
use super::{Dependency, Fault};

metrics! {
    PANICS: IntCounterVec = "task_panics_total" ["task"]
        "Panics of a background task, after each of which it started again.";
}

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
        let panics = PANICS.with_label_values(&[name]);
        self.tasks.lock().spawn(async move {
            let mut backoff = Backoff::up_to(Duration::from_secs(10));
            while AssertUnwindSafe(task()).catch_unwind().await.is_err() {
                tracing::error!(
                    task = name,
                    "a background task has panicked, and starts again"
                );
                panics.inc();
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
                    tokio::select! {
                        stepped = step(state.clone()) => if let Err(fault) = stepped {
                            health.note_if_foreign(&fault);
                            tracing::debug!(task = name, error = %fault, "a step has failed");
                        },
                        // A step may be waiting on a connection that has gone silent.
                        () = health.any_down(needs) => {}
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

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_task_that_panics_runs_again_and_is_counted() {
        let (supervisor, runs) = (
            Supervisor::new(Health::default()),
            tokio::sync::watch::Sender::new(0),
        );
        let mut seen = runs.subscribe();
        supervisor.run("shaky", move || {
            let runs = runs.clone();
            async move {
                runs.send_modify(|count| *count += 1);
                assert!(*runs.borrow() > 2, "the first two runs panic");
            }
        });
        seen.wait_for(|&count| count == 3).await.unwrap();
        assert_eq!(PANICS.with_label_values(&["shaky"]).get(), 2);
    }
}
