//! Running statements.

use std::time::Duration;

use deadpool_postgres::{Client, GenericClient, Transaction};
use tokio_postgres::Row;
use tokio_postgres::types::{FromSqlOwned, ToSql};

use super::cancel::{Cancellable, unless_dropped};
use super::row::{FromRow, first_column, from_rows};
use crate::infra::Fault;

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

    /// Reads every row as a `T`, into a list or a map.
    fn all<T: FromRow, C: FromIterator<T>>(
        &self,
        sql: &str,
        parameters: Parameters<'_>,
    ) -> impl Future<Output = Result<C, Fault>> + Send {
        async move { Ok(from_rows(&self.rows(sql, parameters).await?)?) }
    }

    /// Reads the first column of every row.
    fn values<T: FromSqlOwned, C: FromIterator<T>>(
        &self,
        sql: &str,
        parameters: Parameters<'_>,
    ) -> impl Future<Output = Result<C, Fault>> + Send {
        async move { Ok(first_column(&self.rows(sql, parameters).await?)?) }
    }

    /// Reads the first column of a statement that always gives one row.
    fn value<T: FromSqlOwned>(
        &self,
        sql: &str,
        parameters: Parameters<'_>,
    ) -> impl Future<Output = Result<T, Fault>> + Send {
        async move { Ok(self.one(sql, parameters).await?.try_get(0)?) }
    }

    /// Reads the first column of a statement that gives one row at most.
    fn value_if_any<T: FromSqlOwned>(
        &self,
        sql: &str,
        parameters: Parameters<'_>,
    ) -> impl Future<Output = Result<Option<T>, Fault>> + Send {
        async move { Ok(self.values::<T, Vec<_>>(sql, parameters).await?.pop()) }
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
/// [`crate::infra::Severity::Busy`].
pub async fn limit_lock_wait(transaction: &Transaction<'_>, limit: Duration) -> Result<(), Fault> {
    let statement = "SELECT set_config('lock_timeout', $1, true)";
    transaction
        .run(statement, &[&limit.as_millis().to_string()])
        .await
        .map(drop)
}
