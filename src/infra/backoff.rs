//! Growing pauses with jitter. The `backoff` crate is unmaintained, so only this module uses it.

use std::time::Duration;

use backoff::backoff::Backoff as _;
use backoff::{ExponentialBackoff, ExponentialBackoffBuilder};

use super::{Fault, Severity};

pub struct Backoff(ExponentialBackoff);

impl Backoff {
    pub fn up_to(longest: Duration) -> Self {
        let mut builder = ExponentialBackoffBuilder::new();
        builder
            .with_initial_interval(Duration::from_millis(100))
            .with_multiplier(2.0);
        Self(
            builder
                .with_max_interval(longest)
                .with_max_elapsed_time(None)
                .build(),
        )
    }

    pub async fn pause(&mut self) {
        tokio::time::sleep(self.0.next_backoff().unwrap_or(self.0.max_interval)).await;
    }

    pub fn reset(&mut self) {
        self.0.reset();
    }
}

/// Tries a request three times within a second, which outlasts a dropped keep-alive connection.
pub async fn briefly<T, F>(mut request: impl FnMut() -> F) -> Result<T, Fault>
where
    F: Future<Output = Result<T, Fault>>,
{
    let mut backoff = Backoff::up_to(Duration::from_millis(400));
    for _ in 0..2 {
        match request().await {
            Err(Fault {
                severity: Severity::Unavailable | Severity::Transient,
                ..
            }) => backoff.pause().await,
            settled => return settled,
        }
    }
    request().await
}
