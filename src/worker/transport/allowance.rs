//! Bounds the bytes that a connection has delivered and its job has not finished.
//!
//! AMQP's prefetch counts only messages. So the connection is simply not read while a large message
//! would not fit, and that message waits in the broker.

use std::time::Duration;

use tokio::runtime::Handle;
use tokio::sync::watch;

/// Smaller messages never wait. The prefetch bounds them well enough.
const LARGE: usize = 32 << 10;
/// The bytes of large messages that may be in hand together. A larger one comes alone.
const LIMIT: usize = 4 << 20;
/// Both ends close a connection that is not read for 30 seconds, so a message waits less.
const LONGEST_WAIT: Duration = Duration::from_secs(10);

#[derive(Debug, Clone)]
pub struct Allowance {
    in_hand: watch::Sender<usize>,
    /// lapin reads the connection on a thread of its own, which has no timers.
    runtime: Handle,
}

impl Default for Allowance {
    fn default() -> Self {
        Self {
            in_hand: Default::default(),
            runtime: Handle::current(),
        }
    }
}

/// Gives bytes back when it is dropped.
pub struct Spent(Allowance, usize);

impl Allowance {
    pub(super) fn counts(size: usize) -> bool {
        size >= LARGE
    }

    /// Waits until a message of this size fits, and counts it as in hand.
    pub(super) async fn admit(self, size: usize) {
        let deadline = {
            let _timers = self.runtime.enter();
            tokio::time::sleep(LONGEST_WAIT)
        };
        let mut in_hand = self.in_hand.subscribe();
        tokio::select! {
            _ = in_hand.wait_for(|&bytes| bytes == 0 || bytes + size <= LIMIT) => {}
            () = deadline => {}
        }
        self.in_hand.send_modify(|bytes| *bytes += size);
    }

    /// Takes over the messages of these sizes, which the connection has admitted.
    pub fn spent_on(&self, sizes: impl Iterator<Item = usize>) -> Spent {
        Spent(self.clone(), sizes.filter(|&size| Self::counts(size)).sum())
    }

    /// Forgets the messages that were dropped with an earlier channel.
    pub fn reset(&self) {
        self.in_hand.send_replace(0);
    }
}

impl Drop for Spent {
    fn drop(&mut self) {
        self.0
            .in_hand
            .send_modify(|bytes| *bytes = bytes.saturating_sub(self.1));
    }
}
