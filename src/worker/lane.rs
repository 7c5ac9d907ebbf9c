//! The two lanes of every job, and the slots that they share.
//!
//! Each lane has its own queue, so no message ever stands behind the bulk lane's. A message's lane
//! is a part of its routing key, which it keeps through retries, its dead letter and replays.

use std::time::Duration;

use tokio::sync::watch;

const BULK_PREFIX: &str = "bulk.";

/// After this long a bulk message runs without a free slot. The broker takes back a message that
/// stays unsettled, so a busy job must not keep one waiting for ever.
const LONGEST_WAIT: Duration = Duration::from_secs(10);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Lane {
    Usual,
    /// For work in great numbers that nobody waits for. It gets what the usual lane leaves.
    Bulk,
}

impl Lane {
    pub const ALL: [Self; 2] = [Self::Usual, Self::Bulk];

    pub fn bulk_if(is_bulk: bool) -> Self {
        if is_bulk { Self::Bulk } else { Self::Usual }
    }

    pub fn is_bulk(self) -> bool {
        self == Self::Bulk
    }

    /// The routing key in this lane for an event's type or a job's name.
    pub fn key(self, name: &str) -> String {
        match self {
            Self::Usual => name.into(),
            Self::Bulk => format!("{BULK_PREFIX}{name}"),
        }
    }

    /// The lane that a routing key chooses, and the rest of the key.
    pub(super) fn split(key: &str) -> (Self, &str) {
        key.strip_prefix(BULK_PREFIX)
            .map_or((Self::Usual, key), |rest| (Self::Bulk, rest))
    }
}

/// Counts what one job is running in this process, in both lanes.
#[derive(Clone)]
pub(super) struct Slots {
    limit: usize,
    taken: watch::Sender<usize>,
}

/// Frees its slot when it is dropped.
pub(super) struct Slot(watch::Sender<usize>);

impl Slots {
    pub fn new(limit: usize) -> Self {
        Self {
            limit,
            taken: Default::default(),
        }
    }

    /// The usual lane never waits here, since its consumer keeps to the limit by itself. It may
    /// thus take the job over the limit, until the bulk messages that are running have ended.
    pub async fn take(&self, lane: Lane) -> Slot {
        let take_if_free = |taken: &mut usize| {
            let is_free = *taken < self.limit;
            *taken += usize::from(is_free);
            is_free
        };
        let waiting = async {
            let mut changes = self.taken.subscribe();
            while !self.taken.send_if_modified(take_if_free) {
                let _ = changes.changed().await;
            }
        };
        if !lane.is_bulk() || tokio::time::timeout(LONGEST_WAIT, waiting).await.is_err() {
            self.taken.send_modify(|taken| *taken += 1);
        }
        Slot(self.taken.clone())
    }
}

impl Drop for Slot {
    fn drop(&mut self) {
        self.0.send_modify(|taken| *taken -= 1);
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;

    #[tokio::test]
    async fn the_bulk_lane_gets_only_the_slots_that_are_left() {
        let slots = Slots::new(1);
        let bulk = slots.take(Lane::Bulk).now_or_never().unwrap();
        let usual = slots.take(Lane::Usual).now_or_never().unwrap();
        let mut next = Box::pin(slots.take(Lane::Bulk));
        drop(bulk);
        assert!((&mut next).now_or_never().is_none());
        drop(usual);
        assert!(next.now_or_never().is_some());
    }
}
