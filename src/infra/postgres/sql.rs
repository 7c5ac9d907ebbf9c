//! Running statements, and reading their columns.

use std::time::Duration;

use deadpool_postgres::{Client, GenericClient, Transaction};
use serde::de::DeserializeOwned;
use tokio_postgres::Row;
use tokio_postgres::types::{Json, ToSql};

use super::cancel::{Cancellable, unless_dropped};
use crate::infra::{Dependency, Fault, Severity, describe};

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
