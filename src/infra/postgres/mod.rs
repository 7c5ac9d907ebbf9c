//! Connection pools. `sql` runs statements on their connections, and `schema` migrates.

mod address;
mod cancel;
mod conditions;
mod error;
mod liveness;
mod migrator;
mod pooler;
mod row;
mod schema;
mod sql;

use std::num::NonZeroUsize;
use std::sync::Arc;
use std::time::{Duration, Instant};

use deadpool_postgres::{Hook, HookError, Manager, Object, Pool, PoolError, Runtime, WeakPool};
use parking_lot::Mutex;
use secrecy::{ExposeSecret, SecretString};
use serde::Deserialize;
use tokio_postgres::Config;
use tokio_postgres::error::SqlState;

use super::backoff::Backoff;
use super::setting::{BadSetting, Period};
use super::tls::TlsSettings;
use super::{Dependency, Fault, Severity, describe};
use crate::infra::metrics::metrics;

pub use self::address::Address;
pub use self::cancel::unless_dropped;
pub use self::conditions::{Conditions, containing};
pub use self::liveness::{Session, kept_alive};
pub use self::migrator::Migrator;
pub use self::row::{FromRow, first_column, from_rows, json_column, optional_json_column, total};
pub(crate) use self::row::{from_row, text_column};
pub use self::sql::{Parameters, Sql, for_searching, limit_lock_wait};
pub use deadpool_postgres::{Client, Transaction};

/// Nearly every statement is a few index look-ups. Planning or compiling it anew costs more than
/// running it, and a plan that was made while a table was small must not scan it once it is large.
const PLANNER: &str =
    "SET jit = off; SET plan_cache_mode = force_generic_plan; SET enable_seqscan = off";

/// The present to Postgres's precision, so that a row and a copy in storage have the same time.
pub fn stored_now() -> jiff::Timestamp {
    let now = jiff::Timestamp::now();
    now.round(jiff::Unit::Microsecond).unwrap_or(now)
}

/// How long work waits for a connection while the server has none to spare.
const WAIT_FOR_ROOM: Duration = Duration::from_secs(2);

metrics! {
    CONNECTIONS: IntGaugeVec = "postgres_connections" ["pool", "state"]
        "Connections by pool: busy, idle, waited for, and the limit.";
}

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct PostgresSettings {
    url: SecretString,
    pub pool_size: NonZeroUsize,
    frozen_after: Period,
}

impl PostgresSettings {
    /// Whether this file of settings has the same URL.
    pub fn is_named_in(&self, toml: &str) -> bool {
        toml.contains(&format!("url = {:?}", self.url.expose_secret()))
    }
}

/// One pool. Work that must not wait for other work takes a pool of its own with
/// [`Self::separate`].
#[derive(Clone)]
pub struct Database {
    name: &'static str,
    pool: Pool,
    address: Address,
    frozen_after: Duration,
    /// This pool, and the others of the process.
    family: Arc<Mutex<Vec<WeakPool>>>,
}

impl Database {
    /// Connects only when a connection is first asked for.
    pub fn new(settings: &PostgresSettings, tls: &TlsSettings) -> Result<Self, BadSetting> {
        let address = Address::new("postgres.url", &settings.url, tls)?;
        let (size, frozen_after) = (settings.pool_size.get(), settings.frozen_after.0);
        if frozen_after < liveness::SHORTEST_LIMIT {
            let least = format!("give at least {:?}", liveness::SHORTEST_LIMIT);
            return Err(BadSetting::new("postgres.frozen_after", least));
        }
        Ok(Self::build(
            "main",
            size,
            address,
            frozen_after,
            Arc::default(),
        ))
    }

    pub fn separate(&self, name: &'static str, size: usize) -> Self {
        Self::build(
            name,
            size,
            self.address.clone(),
            self.frozen_after,
            self.family.clone(),
        )
    }

    fn build(
        name: &'static str,
        size: usize,
        address: Address,
        frozen_after: Duration,
        family: Arc<Mutex<Vec<WeakPool>>>,
    ) -> Self {
        let tls = address.tls.clone();
        let manager = Manager::from_connect(Config::new(), address.clone(), Default::default());
        let pool = Pool::builder(manager)
            .max_size(size)
            .runtime(Runtime::Tokio1)
            .create_timeout(Some(address.deadline()))
            .post_create(Hook::async_fn(move |client, _| {
                cancel::register(&client.statement_cache, tls.clone());
                Box::pin(async move {
                    client
                        .batch_execute(&format!("{PLANNER}; {}", liveness::limits(frozen_after)))
                        .await
                        .map_err(HookError::Backend)
                })
            }))
            .pre_recycle(Hook::sync_fn(|client, _| {
                match cancel::is_fit(&client.statement_cache) {
                    true => Ok(()),
                    false => Err(HookError::message("its last statement was cancelled")),
                }
            }))
            .build()
            .expect("a runtime is set");
        let mut pools = family.lock();
        pools.retain(|pool| pool.upgrade().is_some());
        pools.push(pool.weak());
        drop(pools);
        Self {
            name,
            pool,
            address,
            frozen_after,
            family,
        }
    }

    /// A server that is full is not down: the connections that are open go on working. So that
    /// fails as [`Severity::Busy`], unless a connection comes free soon.
    pub async fn client(&self) -> Result<Object, Fault> {
        let (started, mut backoff) = (Instant::now(), None);
        loop {
            let error = match self.pool.get().await {
                Ok(client) => return Ok(client),
                Err(PoolError::Backend(error)) => error,
                Err(other) => return Err(Dependency::POSTGRES.unavailable(other)),
            };
            if error.code() != Some(&SqlState::TOO_MANY_CONNECTIONS) {
                return Err(Dependency::POSTGRES.unavailable(describe(&error)));
            }
            if started.elapsed() > WAIT_FOR_ROOM {
                let problem = format!(
                    "{}; raise its limit, or lower postgres.pool_size",
                    describe(&error)
                );
                tracing::warn!(
                    pool = self.name,
                    error = problem,
                    "Postgres has no connection to spare"
                );
                return Err(Dependency::POSTGRES.fault(Severity::Busy, problem));
            }
            self.make_room();
            backoff
                .get_or_insert_with(|| Backoff::up_to(WAIT_FOR_ROOM / 4))
                .pause()
                .await;
        }
    }

    /// Closes idle connections. Each pool keeps one, since it might not get it back. Only for the
    /// main pool, which carries revocations, do the larger pools give up that one too.
    fn make_room(&self) {
        let pools = self.family.lock();
        let is_urgent = self.name == "main" && self.pool.status().size == 0;
        for pool in pools.iter().filter_map(WeakPool::upgrade) {
            let mut keeps_one = !is_urgent || pool.status().max_size == 1;
            pool.retain(|_, _| std::mem::take(&mut keeps_one));
        }
    }

    pub fn sample_metrics(&self) {
        let status = self.pool.status();
        for (state, count) in [
            ("busy", status.size.saturating_sub(status.available)),
            ("idle", status.available),
            ("waiting", status.waiting),
            ("limit", status.max_size),
        ] {
            CONNECTIONS
                .with_label_values(&[self.name, state])
                .set(count as i64);
        }
    }
}
