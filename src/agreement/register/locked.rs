//! The transaction in which a dataset's agreements change.

use super::summary;
use crate::dataset::DatasetId;
use crate::infra::Fault;
use crate::infra::postgres::{Client, Sql, Transaction};

/// Lets one process at a time add to a dataset's folder. The record is not locked, so changes and
/// revocations go on. Whatever writes to the index takes one of these, and keeps it alive while
/// it renders or waits for storage.
pub struct Locked<'a> {
    pub sql: Transaction<'a>,
    pub dataset: &'a DatasetId,
}

impl<'a> Locked<'a> {
    pub async fn new(client: &'a mut Client, dataset: &'a DatasetId) -> Result<Self, Fault> {
        let lock = "SELECT pg_advisory_xact_lock(hashtextextended('rightsd agreement ' || $1, 0))";
        let sql = client.transaction().await?;
        sql.rows(lock, &[dataset]).await?;
        Ok(Self { sql, dataset })
    }

    /// Fails if the connection was lost during a render. The lock went with it, so the dataset may
    /// have been erased since.
    pub async fn ensure_still_held(&self) -> Result<(), Fault> {
        self.sql.run("SELECT", &[]).await.map(drop)
    }

    /// Brings the dataset's summary up to date, and commits. The summary's row is thus the last
    /// that any transaction locks.
    pub async fn commit(self) -> Result<(), Fault> {
        summary::renew(&self.sql, self.dataset).await?;
        Ok(self.sql.commit().await?)
    }
}
