//! Which dependencies a process watches. That follows from its roles.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use tokio::sync::Mutex;
use tokio::task::JoinHandle;

use super::Services;
use crate::agreement::{Generator, RENDERER};
use crate::easy::{FEDORA, LDAP};
use crate::infra::postgres::Database;
use crate::infra::{Dependency, Fault};
use crate::jobs::Role;

pub fn watch_dependencies(
    services: &Arc<Services>,
    roles: &BTreeSet<Role>,
    generator: Option<Arc<Generator>>,
) {
    let health = &services.health;
    macro_rules! watch {
        ($dependency:expr, $shared:ident => $probe:expr) => {{
            let shared = $shared.clone();
            health.watch($dependency, move || {
                let $shared = shared.clone();
                async move { $probe.await.map(drop) }
            })
        }};
    }
    let writes = roles.iter().any(|&role| role != Role::Api);
    let environment = services.with_pool("health", 1);
    let schema = Arc::new(Schema {
        database: environment.database.clone(),
        current: AtomicBool::new(false),
        writes,
        migrating: Mutex::default(),
        environment,
    });
    if services.dspace.is_some() {
        tokio::spawn(schema.clone().follow_found_groups());
    }
    watch!(Dependency::POSTGRES, schema => schema.probe());
    if writes {
        watch!(Dependency::BROKER, services => services.broker.probe());
    }
    if roles.contains(&Role::Render) || roles.contains(&Role::Payload) {
        watch!(Dependency::STORAGE, services => services.storage.probe());
    }
    if let Some(generator) = generator {
        watch!(RENDERER, generator => generator.probe());
    }
    if let Some(fedora) = services
        .fedora
        .as_ref()
        .filter(|_| roles.contains(&Role::Easy))
    {
        watch!(FEDORA, fedora => fedora.probe());
    }
    if let Some(directory) = services
        .directory
        .as_ref()
        .filter(|_| roles.contains(&Role::Easy))
    {
        watch!(LDAP, directory => directory.probe());
    }
}

/// The names of the migrations that were applied.
type Migrated = Result<Vec<String>, Fault>;

/// Postgres counts as up only with a current schema, so migrating is a part of waiting for it.
struct Schema {
    database: Database,
    current: AtomicBool,
    /// Whether a role of this process writes. If none does, a standby will do.
    writes: bool,
    migrating: Mutex<Option<JoinHandle<Migrated>>>,
    environment: Arc<crate::environment::Environment>,
}

impl Schema {
    /// More often than the probe, so that a first sync has its administrators when it ends.
    async fn follow_found_groups(self: Arc<Self>) {
        loop {
            self.environment
                .health
                .all_up(&[Dependency::POSTGRES])
                .await;
            // The probe reports a failure.
            let _ = self.environment.load_found_groups().await;
            tokio::time::sleep(std::time::Duration::from_millis(500)).await;
        }
    }

    async fn probe(self: Arc<Self>) -> Result<(), Fault> {
        let was_current = self.current.swap(false, Ordering::Relaxed);
        if !was_current {
            self.migrate().await?;
        } else if self.writes {
            self.database.require_writable().await?;
        }
        self.database.probe().await?;
        self.current.store(true, Ordering::Relaxed);
        self.environment.load_found_groups().await
    }

    async fn migrate(&self) -> Result<(), Fault> {
        if !self.writes {
            self.database.refuse_shared_sessions().await?;
            if self.database.is_read_only().await? {
                return Ok(());
            }
        }
        // A task of its own, so that a long migration outlasts the probe's deadline. The next probe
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
