//! Running statements.

use std::time::Duration;

use deadpool_postgres::{Client, GenericClient, Transaction};
use tokio_postgres::Row;
use tokio_postgres::types::{FromSqlOwned, ToSql};

use super::Database;
use super::cancel::{Cancellable, unless_dropped};
use super::row::{FromRow, first_column, from_rows};
use crate::infra::{Dependency, Fault, Severity};

pub type Parameters<'a> = &'a [&'a (dyn ToSql + Sync)];

pub trait Reply<T>: Future<Output = Result<T, Fault>> + Send {}
impl<T, F: Future<Output = Result<T, Fault>> + Send> Reply<T> for F {}

/// Statements that are prepared once for each connection, and cancelled when nobody waits for them.
pub trait Sql: Sync {
    fn rows(&self, sql: &str, parameters: Parameters<'_>) -> impl Reply<Vec<Row>>;

    /// Returns the number of rows changed.
    fn run(&self, sql: &str, parameters: Parameters<'_>) -> impl Reply<u64>;

    /// Runs a statement that gives one row at most.
    fn row(&self, sql: &str, parameters: Parameters<'_>) -> impl Reply<Option<Row>> {
        async move { Ok(self.rows(sql, parameters).await?.pop()) }
    }

    /// Runs a statement that always gives one row.
    fn one(&self, sql: &str, parameters: Parameters<'_>) -> impl Reply<Row> {
        let none = || Dependency::POSTGRES.fault(Severity::Transient, "a statement gave no row");
        async move { self.row(sql, parameters).await?.ok_or_else(none) }
    }

    /// Reads every row as a `T`, into a list or a map.
    fn all<T: FromRow, C: FromIterator<T>>(
        &self,
        sql: &str,
        parameters: Parameters<'_>,
    ) -> impl Reply<C> {
        async move { Ok(from_rows(&self.rows(sql, parameters).await?)?) }
    }

    /// Reads the first column of every row.
    fn values<T: FromSqlOwned, C: FromIterator<T>>(
        &self,
        sql: &str,
        parameters: Parameters<'_>,
    ) -> impl Reply<C> {
        async move { Ok(first_column(&self.rows(sql, parameters).await?)?) }
    }

    /// Reads the first column of a statement that always gives one row.
    fn value<T: FromSqlOwned>(&self, sql: &str, parameters: Parameters<'_>) -> impl Reply<T> {
        async move { Ok(self.one(sql, parameters).await?.try_get(0)?) }
    }

    /// Reads the first column of a statement that gives one row at most.
    fn value_if_any<T: FromSqlOwned>(
        &self,
        sql: &str,
        parameters: Parameters<'_>,
    ) -> impl Reply<Option<T>> {
        async move { Ok(self.values::<T, Vec<_>>(sql, parameters).await?.pop()) }
    }
}

impl<C: GenericClient + Cancellable> Sql for C {
    fn rows(&self, sql: &str, parameters: Parameters<'_>) -> impl Reply<Vec<Row>> {
        unless_dropped(self, async move {
            let statement = self.prepare_cached(sql).await?;
            Ok(self.query(&statement, parameters).await?)
        })
    }

    fn run(&self, sql: &str, parameters: Parameters<'_>) -> impl Reply<u64> {
        unless_dropped(self, async move {
            let statement = self.prepare_cached(sql).await?;
            Ok(self.execute(&statement, parameters).await?)
        })
    }
}

/// A pool runs each statement on any of its connections.
impl Sql for Database {
    async fn rows(&self, sql: &str, parameters: Parameters<'_>) -> Result<Vec<Row>, Fault> {
        self.client().await?.rows(sql, parameters).await
    }

    async fn run(&self, sql: &str, parameters: Parameters<'_>) -> Result<u64, Fault> {
        self.client().await?.run(sql, parameters).await
    }
}

/// A transaction for searches and reports. Unlike the other statements, these may do best to read
/// a whole table, and their best plan depends on their values.
pub async fn for_searching(client: &mut Client) -> Result<Transaction<'_>, Fault> {
    let transaction = client.transaction().await?;
    let planner = "
        SET LOCAL plan_cache_mode = force_custom_plan; SET LOCAL enable_seqscan = on;
        SET LOCAL work_mem = '32MB'";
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
