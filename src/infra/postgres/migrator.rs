//! Postgres counts as up only with a current schema, so a worker migrates while it waits for it.

use std::sync::atomic::{AtomicBool, Ordering};

use tokio::sync::Mutex;
use tokio::task::JoinHandle;

use super::Database;
use crate::infra::{Dependency, Fault};

/// The names of the migrations that were applied.
type Migrated = Result<Vec<String>, Fault>;

pub struct Migrator {
    database: Database,
    /// Whether this process writes. If it does not, a standby will do.
    writes: bool,
    is_current: AtomicBool,
    migrating: Mutex<Option<JoinHandle<Migrated>>>,
}

impl Migrator {
    pub fn new(database: Database, writes: bool) -> Self {
        Self {
            database,
            writes,
            is_current: AtomicBool::new(false),
            migrating: Mutex::default(),
        }
    }

    /// Fails unless the server is fit to work on. At first and after each failure, it migrates.
    pub async fn keep_current(&self) -> Result<(), Fault> {
        if !self.is_current.swap(false, Ordering::Relaxed) {
            self.migrate().await?;
        } else if self.writes {
            self.database.require_writable().await?;
        }
        self.database.probe().await?;
        self.is_current.store(true, Ordering::Relaxed);
        Ok(())
    }

    async fn migrate(&self) -> Result<(), Fault> {
        if !self.writes {
            self.database.refuse_shared_sessions().await?;
            if self.database.is_read_only().await? {
                return Ok(());
            }
        }
        // A task of its own lets a long migration outlast the probe's deadline. The next probe
        // waits for the same task, since each would keep a connection open.
        let mut migrating = self.migrating.lock().await;
        let database = self.database.clone();
        let start = || tokio::spawn(async move { database.migrate().await });
        let migrated = migrating.get_or_insert_with(start).await;
        *migrating = None;
        for migration in migrated.map_err(|error| Dependency::POSTGRES.unavailable(error))?? {
            tracing::info!(migration, "migrated");
        }
        Ok(())
    }
}
