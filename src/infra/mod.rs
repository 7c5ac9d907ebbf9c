//! Postgres, object storage, health, metrics and logs. Nothing here knows about datasets.
//!
//! A failed request to any service becomes a [`Fault`], whose severity says whether trying again
//! can help. `health` keeps track of which services are up, so that jobs pause during an outage
//! instead of using up their retries.

pub mod backoff;
mod fault;
pub mod health;
pub mod http;
pub mod listener;
pub mod logging;
pub mod metrics;
pub mod openapi;
pub mod package;
pub mod postgres;
pub mod setting;
pub mod storage;
pub mod supervisor;
pub mod tls;
pub mod traces;
pub mod when;

pub use fault::{Dependency, DependencyKind, Fault, Severity, describe};

/// Runs long computation off the threads that serve other jobs. A panic stays the caller's.
pub async fn compute<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> T {
    match tokio::task::spawn_blocking(work)
        .await
        .map_err(tokio::task::JoinError::try_into_panic)
    {
        Ok(result) => result,
        Err(Ok(panic)) => std::panic::resume_unwind(panic),
        // The runtime is shutting down, and this task with it.
        Err(Err(_)) => std::future::pending().await,
    }
}
