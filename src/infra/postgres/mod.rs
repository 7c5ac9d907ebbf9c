//! Connection pools, migrations, and what Postgres's errors say about trying again.

mod address;
mod cancel;
mod conditions;
mod pooler;

use std::num::NonZeroUsize;
use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant};

use deadpool_postgres::{
    GenericClient, Hook, HookError, Manager, Object, Pool, PoolError, Runtime, WeakPool,
};
use parking_lot::Mutex;
use prometheus::IntGaugeVec;
use secrecy::SecretString;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use tokio_postgres::error::SqlState;
use tokio_postgres::types::{Json, ToSql};
use tokio_postgres::{Config, Row};

use self::cancel::Cancellable;
use super::backoff::Backoff;
use super::setting::BadSetting;
use super::tls::TlsSettings;
use super::{Dependency, Fault, Severity, describe, metrics};

pub use self::address::Address;
pub use self::cancel::unless_dropped;
pub use self::conditions::{Conditions, containing};
pub use deadpool_postgres::{Client, Transaction};

refinery::embed_migrations!("migrations");

/// Nearly every statement is a few index look-ups. Planning or compiling it anew costs more than
/// running it, and a plan that was made while a table was small must not scan it once it is large.
const PLANNER: &str =
    "SET jit = off; SET plan_cache_mode = force_generic_plan; SET enable_seqscan = off";

/// How long work waits for a connection while the server has none to spare.
const WAIT_FOR_ROOM: Duration = Duration::from_secs(2);

static CONNECTIONS: LazyLock<IntGaugeVec> = LazyLock::new(|| {
    metrics::gauges(
        "postgres_connections",
        "Connections by pool: busy, idle, waited for, and the limit.",
        &["pool", "state"],
    )
});

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct PostgresSettings {
    url: SecretString,
    pub pool_size: NonZeroUsize,
}

/// One pool. Work that must not wait for other work takes a pool of its own with
/// [`Self::separate`].
#[derive(Clone)]
pub struct Database {
    name: &'static str,
    pool: Pool,
    address: Address,
    /// This pool, and the others of the process.
    family: Arc<Mutex<Vec<WeakPool>>>,
}

impl Database {
    /// Connects only when a connection is first asked for.
    pub fn new(settings: &PostgresSettings, tls: &TlsSettings) -> Result<Self, BadSetting> {
        let address = Address::new("postgres.url", &settings.url, tls)?;
        Ok(Self::build(
            "main",
            settings.pool_size.get(),
            address,
            Arc::default(),
        ))
    }

    pub fn separate(&self, name: &'static str, size: usize) -> Self {
        Self::build(name, size, self.address.clone(), self.family.clone())
    }

    fn build(
        name: &'static str,
        size: usize,
        address: Address,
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
                Box::pin(async {
                    client
                        .batch_execute(PLANNER)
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

    /// Fails behind a pooler in transaction mode, where locks leak and statements collide.
    pub async fn refuse_shared_sessions(&self) -> Result<(), Fault> {
        if pooler::shares_sessions(&self.address).await {
            return Err(Dependency::POSTGRES.unavailable(
                "a pooler in transaction mode stands in between; set its pool_mode to session, or \
                 connect to Postgres itself",
            ));
        }
        Ok(())
    }

    pub async fn is_read_only(&self) -> Result<bool, Fault> {
        let query = "SELECT current_setting('transaction_read_only')::bool AS is_read_only";
        Ok(self
            .client()
            .await?
            .one(query, &[])
            .await?
            .get("is_read_only"))
    }

    /// Fails on a standby.
    pub async fn require_writable(&self) -> Result<(), Fault> {
        if self.is_read_only().await? {
            // The next attempt connects anew, and so finds a primary that has moved.
            self.pool.retain(|_, _| false);
            return Err(Dependency::POSTGRES.unavailable(
                "it is a standby or read-only, where only the role api can run; name the primary \
                 in postgres.url, or add target_session_attrs=primary",
            ));
        }
        Ok(())
    }

    /// Applies the migrations that are missing and returns their names. Safe to run side by side.
    pub async fn migrate(&self) -> Result<Vec<String>, Fault> {
        self.refuse_shared_sessions().await?;
        self.require_writable().await?;
        // The connection is not returned to the pool, because closing it is what releases the lock.
        let mut client = Object::take(self.client().await?);
        client
            .batch_execute("SELECT pg_advisory_lock(hashtextextended('rightsd migrations', 0))")
            .await?;
        // During an upgrade, workers of the older release meet migrations that they do not have.
        let mut runner = migrations::runner().set_abort_missing(false);
        let report = runner
            .set_migration_table_name("rightsd_migrations")
            .run_async(&mut *client)
            .await;
        let report = report.map_err(|error| Dependency::POSTGRES.unavailable(describe(&error)))?;
        Ok(report
            .applied_migrations()
            .iter()
            .map(ToString::to_string)
            .collect())
    }

    /// Fails unless the schema is current. Gives the server's version.
    pub async fn probe(&self) -> Result<String, Fault> {
        let sql = "
            SELECT max(version) AS applied, current_setting('server_version') AS server_version
            FROM rightsd_migrations";
        let row = self.client().await?.one(sql, &[]).await?;
        let needed = migrations::runner()
            .get_migrations()
            .iter()
            .map(refinery::Migration::version)
            .max();
        if row.get::<_, Option<i32>>("applied") < needed {
            return Err(Dependency::POSTGRES
                .unavailable("the schema is out of date; run `rightsd migrate`"));
        }
        Ok(row.get("server_version"))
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

pub type Parameters<'a> = &'a [&'a (dyn ToSql + Sync)];

/// Statements that are prepared once for each connection, and cancelled when nobody waits for them.
pub trait Sql: GenericClient + Cancellable {
    fn rows(
        &self,
        sql: &str,
        parameters: Parameters<'_>,
    ) -> impl Future<Output = Result<Vec<Row>, Fault>> + Send {
        unless_dropped(self, async move {
            Ok(self
                .query(&self.prepare_cached(sql).await?, parameters)
                .await?)
        })
    }

    fn row(
        &self,
        sql: &str,
        parameters: Parameters<'_>,
    ) -> impl Future<Output = Result<Option<Row>, Fault>> + Send {
        unless_dropped(self, async move {
            Ok(self
                .query_opt(&self.prepare_cached(sql).await?, parameters)
                .await?)
        })
    }

    /// For a statement that always gives one row.
    fn one(
        &self,
        sql: &str,
        parameters: Parameters<'_>,
    ) -> impl Future<Output = Result<Row, Fault>> + Send {
        unless_dropped(self, async move {
            Ok(self
                .query_one(&self.prepare_cached(sql).await?, parameters)
                .await?)
        })
    }

    /// Gives the number of rows changed.
    fn run(
        &self,
        sql: &str,
        parameters: Parameters<'_>,
    ) -> impl Future<Output = Result<u64, Fault>> + Send {
        unless_dropped(self, async move {
            Ok(self
                .execute(&self.prepare_cached(sql).await?, parameters)
                .await?)
        })
    }
}

impl<C: GenericClient + Cancellable> Sql for C {}

/// A transaction for searches and reports. Unlike the other statements, these may do best to read
/// a whole table, and their best plan depends on their values.
pub async fn for_searching(client: &mut Client) -> Result<Transaction<'_>, Fault> {
    let transaction = client.transaction().await?;
    let planner = "
        SET LOCAL plan_cache_mode = force_custom_plan; SET LOCAL enable_seqscan = on;
        SET LOCAL work_mem = '32MB'; SET LOCAL idle_in_transaction_session_timeout = 0";
    transaction.batch_execute(planner).await?;
    Ok(transaction)
}

/// For the rest of the transaction, a statement that waits longer than this for a lock fails as
/// [`Severity::Busy`].
pub async fn limit_lock_wait(transaction: &Transaction<'_>, limit: Duration) -> Result<(), Fault> {
    let statement = "SELECT set_config('lock_timeout', $1, true)";
    transaction
        .run(statement, &[&limit.as_millis().to_string()])
        .await
        .map(drop)
}

/// Lets an enum made by `keywords!` be written to and read from a `text` column.
macro_rules! text_column {
    ($type:ty) => {
        const _: () = {
            use tokio_postgres::types::{FromSql, IsNull, ToSql, Type, accepts, to_sql_checked};

            type Error = Box<dyn std::error::Error + Sync + Send>;

            impl ToSql for $type {
                fn to_sql(&self, kind: &Type, out: &mut bytes::BytesMut) -> Result<IsNull, Error> {
                    self.as_str().to_sql(kind, out)
                }

                accepts!(TEXT);
                to_sql_checked!();
            }

            impl FromSql<'_> for $type {
                fn from_sql(kind: &Type, raw: &[u8]) -> Result<Self, Error> {
                    Ok(<&str>::from_sql(kind, raw)?.parse()?)
                }

                accepts!(TEXT);
            }
        };
    };
}
pub(crate) use text_column;

/// Reads a `json` or `jsonb` column.
pub fn json_column<T: DeserializeOwned>(row: &Row, column: &str) -> Result<T, Fault> {
    let is_null = || Dependency::POSTGRES.fault(Severity::Permanent, format!("{column} is NULL"));
    optional_json_column(row, column)?.ok_or_else(is_null)
}

/// The same for a column that may be NULL.
pub fn optional_json_column<T: DeserializeOwned>(
    row: &Row,
    column: &str,
) -> Result<Option<T>, Fault> {
    match row.try_get::<_, Option<Json<T>>>(column) {
        Ok(json) => Ok(json.map(|json| json.0)),
        Err(error) => Err(Dependency::POSTGRES.fault(Severity::Permanent, describe(&error))),
    }
}

impl From<tokio_postgres::Error> for Fault {
    fn from(error: tokio_postgres::Error) -> Self {
        let Some(refusal) = error.as_db_error() else {
            let network =
                std::error::Error::source(&error).is_some_and(|cause| cause.is::<std::io::Error>());
            let severity = if error.is_closed() || network {
                Severity::Unavailable
            } else {
                Severity::Transient
            };
            return Dependency::POSTGRES.fault(severity, describe(&error));
        };
        // Only the message: the detail beside it may quote a row.
        let (code, message) = (refusal.code().code(), refusal.message());
        let severity = match (code, &code[..2]) {
            ("42P01", _) => {
                return Dependency::POSTGRES
                    .unavailable(format!("{message}; run `rightsd migrate`"));
            }
            ("57014", _) => Severity::Transient,
            ("55P03", _) => Severity::Busy,
            // Read-only after a failover; no privilege; connection, resources, shutdown, system.
            ("25006" | "42501", _) | (_, "08" | "53" | "57" | "58") => Severity::Unavailable,
            // Bad data; a limit of Postgres itself.
            (_, "22" | "54") => Severity::Permanent,
            _ => Severity::Transient,
        };
        Dependency::POSTGRES.fault(severity, format!("{message} ({code})"))
    }
}
