//! Whether a server is fit to work on, and bringing its schema up to date.

use deadpool_postgres::Object;

use super::{Database, Sql, liveness, pooler};
use crate::infra::{Dependency, Fault, describe};

refinery::embed_migrations!("migrations");

impl Database {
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
        self.value(query, &[]).await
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
        client.batch_execute(liveness::LIMIT_IDLENESS).await?;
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

    /// Fails unless the schema is current. Returns the server's version.
    pub async fn probe(&self) -> Result<String, Fault> {
        let sql = "
            SELECT max(version) AS applied, current_setting('server_version') AS server_version
            FROM rightsd_migrations";
        let row = self.one(sql, &[]).await?;
        let needed = migrations::runner()
            .get_migrations()
            .iter()
            .map(refinery::Migration::version)
            .max();
        if row.try_get::<_, Option<i32>>("applied")? < needed {
            return Err(Dependency::POSTGRES
                .unavailable("the schema is out of date; run `rightsd migrate`"));
        }
        Ok(row.try_get("server_version")?)
    }
}
