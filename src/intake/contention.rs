//! Keeps the jobs that carry revocations from filling up with messages that wait for a lock.
//!
//! A large ingest locks its dataset for many seconds. If the changes behind it waited, they would
//! take every slot of the job, and another dataset's revocation would wait with them.

use std::collections::HashSet;
use std::time::Duration;

use parking_lot::Mutex;

use crate::worker::{Failure, JobResult};

/// Long enough for the ordinary changes of one subject to take their turns.
pub const USUAL_WAIT: Duration = Duration::from_millis(250);

/// The wait for a subject that has just been found locked. Postgres takes 0 to mean no limit.
const NO_WAIT: Duration = Duration::from_millis(1);

/// A subject stays listed if another worker gets its message, so the list is emptied at this size.
const MAX_LISTED: usize = 1000;

/// The subjects whose last message found them locked.
#[derive(Default)]
pub struct Contention(Mutex<HashSet<String>>);

impl Contention {
    /// Runs `store`, and tells it how long it may wait for a lock.
    pub async fn run<F: Future<Output = JobResult>>(
        &self,
        subject: String,
        store: impl FnOnce(Duration) -> F,
    ) -> JobResult {
        let locked = || self.0.lock();
        let wait = if locked().contains(&subject) {
            NO_WAIT
        } else {
            USUAL_WAIT
        };
        let result = store(wait).await;

        let mut locked = locked();
        if !matches!(result, Err(Failure::Busy)) {
            locked.remove(&subject);
        } else if locked.len() < MAX_LISTED {
            locked.insert(subject);
        } else {
            locked.clear();
        }
        result
    }
}
