//! Makes a dead letter of a message that kills the process, without blaming the messages that
//! were running beside it.
//!
//! The broker's delivery count charges every prefetched message for a crash. So instead a row is
//! written before a redelivered message runs, and removed afterwards: a row that remains marks a
//! crash. Messages with such a mark run one at a time, so a second mark falls on the culprit.

use std::time::Duration;

use parking_lot::Mutex;
use sha2::{Digest, Sha256};

use super::task::Task;
use super::{ErrorClass, Failure, Shared};
use crate::infra::Fault;
use crate::infra::postgres::Sql;

/// This many crash marks make a dead letter. With the unwatched first delivery, that is four tries.
const MAX_MARKS: i64 = 3;

/// How long an urgent job waits for a slow suspect to finish. A usual render takes less.
const URGENT_WAIT: Duration = Duration::from_secs(2);

#[derive(Default)]
pub struct CrashGuard {
    turn: tokio::sync::Mutex<()>,
    urgent_turn: tokio::sync::Mutex<()>,
    survived: Mutex<Vec<Vec<u8>>>,
}

/// Held while a redelivered message runs. If this is dropped, the process has survived the message.
pub struct CrashWatch<'a> {
    crash_guard: &'a CrashGuard,
    digest: Vec<u8>,
    turns: Vec<tokio::sync::MutexGuard<'a, ()>>,
    marked: bool,
}

impl CrashGuard {
    pub fn watch(&self, task: &Task) -> CrashWatch<'_> {
        let message_id = task
            .message
            .properties
            .0
            .message_id()
            .as_ref()
            .map_or("", |id| id.as_str());
        let digest = Sha256::new_with_prefix(format!("{}\n{message_id}\n", task.job))
            .chain_update(&task.message.body);
        CrashWatch {
            crash_guard: self,
            digest: digest.finalize().to_vec(),
            turns: Vec::new(),
            marked: false,
        }
    }

    /// Removes the marks of the messages that this process has survived.
    pub async fn clear_survived(&self, sql: &impl Sql) -> Result<(), Fault> {
        let survived = || self.survived.lock();
        let digests = survived().clone();
        if !digests.is_empty() {
            let statement = "
                DELETE FROM crash_mark WHERE digest = ANY($1)
                    OR marked_at < now() - interval '7 days'";
            sql.run(statement, &[&digests]).await?;
            survived().retain(|digest| !digests.contains(digest));
        }
        Ok(())
    }
}

impl CrashWatch<'_> {
    pub async fn admit(&mut self, worker: &Shared, urgent: bool) -> Result<(), Failure> {
        let count = "SELECT count(*) FROM crash_mark WHERE digest = $1 AND worker <> $2";
        let marks: i64 = worker
            .database
            .value(count, &[&self.digest, &worker.id])
            .await?;
        if marks >= MAX_MARKS {
            self.marked = true;
            let reason = format!(
                "the process died {} times while it handled this message",
                marks + 1
            );
            return Err(ErrorClass::Crash
                .problem("it kills the process", reason)
                .into());
        }
        if marks > 0 && urgent {
            self.turns.push(self.crash_guard.urgent_turn.lock().await);
            self.turns
                .extend(tokio::time::timeout(URGENT_WAIT, self.crash_guard.turn.lock()).await);
        } else if marks > 0 {
            self.turns.push(self.crash_guard.turn.lock().await);
        }
        self.marked = true;
        let mark = "INSERT INTO crash_mark (digest, worker) VALUES ($1, $2) ON CONFLICT DO NOTHING";
        worker
            .database
            .run(mark, &[&self.digest, &worker.id])
            .await?;
        Ok(())
    }
}

impl Drop for CrashWatch<'_> {
    fn drop(&mut self) {
        if self.marked {
            self.crash_guard
                .survived
                .lock()
                .push(std::mem::take(&mut self.digest));
        }
    }
}
