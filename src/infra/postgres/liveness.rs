//! Lets Postgres tell a frozen process from a busy one.
//!
//! Postgres ends a session that has locks and says nothing for `postgres.frozen_after`. A process
//! that works on something else while it has locks therefore speaks once a second.

use std::time::Duration;

use tokio::sync::{Mutex, MutexGuard};
use tokio_postgres::Row;
use tokio_util::sync::CancellationToken;

use super::{Client, Parameters, Sql};
use crate::infra::Fault;

const SPEAK_EVERY: Duration = Duration::from_secs(1);
/// The least `postgres.frozen_after` that leaves a busy process time to speak.
pub(super) const SHORTEST_LIMIT: Duration = Duration::from_secs(3);

/// The statements that give a session its limits. Those about TCP cover a machine that has gone,
/// and a process that froze while it read a reply.
pub(super) fn limits(frozen_after: Duration) -> String {
    let millis = frozen_after.as_millis().min(i32::MAX as u128);
    format!(
        "SET idle_in_transaction_session_timeout = {millis}; SET tcp_user_timeout = {millis};
         SET tcp_keepalives_idle = 10; SET tcp_keepalives_interval = 5; SET tcp_keepalives_count = 3"
    )
}

/// Applies the limit between transactions too, for a session that keeps a lock there. Postgres 13
/// has no such setting.
pub(super) const LIMIT_IDLENESS: &str = "
    SELECT set_config(name, current_setting('idle_in_transaction_session_timeout'), false)
    FROM pg_settings WHERE name = 'idle_session_timeout'";

/// Does `work`, and keeps the session of `sql` from counting as frozen meanwhile.
pub fn kept_alive<T>(sql: &impl Sql, work: impl Future<Output = T>) -> impl Future<Output = T> {
    // Without a box, the future below would hold the work three times over.
    speaking_during(sql, Box::pin(work))
}

async fn speaking_during<T>(sql: &impl Sql, work: impl Future<Output = T>) -> T {
    let done = CancellationToken::new();
    let speaking = async {
        // A statement is never abandoned here, since cancelling it might hit the next one.
        while done
            .run_until_cancelled(tokio::time::sleep(SPEAK_EVERY))
            .await
            .is_some()
        {
            let _ = sql.run("SELECT", &[]).await;
        }
    };
    let working = async {
        let _done = done.drop_guard_ref();
        work.await
    };
    tokio::join!(working, speaking).0
}

/// A connection that keeps a lock between its transactions, and so must be [`kept_alive`] always.
pub struct Session(Mutex<Client>);

impl Session {
    pub async fn new(client: Client) -> Result<Self, Fault> {
        client.rows(LIMIT_IDLENESS, &[]).await?;
        Ok(Self(Mutex::new(client)))
    }

    /// Takes the connection for a transaction.
    pub async fn client(&self) -> MutexGuard<'_, Client> {
        self.0.lock().await
    }
}

impl Sql for Session {
    async fn rows(&self, sql: &str, parameters: Parameters<'_>) -> Result<Vec<Row>, Fault> {
        self.client().await.rows(sql, parameters).await
    }

    async fn run(&self, sql: &str, parameters: Parameters<'_>) -> Result<u64, Fault> {
        self.client().await.run(sql, parameters).await
    }
}
