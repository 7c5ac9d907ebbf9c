//! Who accepted which version. Each acceptance is an object in storage and a row in Postgres.

use std::collections::BTreeSet;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::{Folder, names, read_note, write_note};
use crate::dataset::DatasetId;
use crate::infra::Fault;
use crate::infra::postgres::{Sql, Transaction};
use crate::infra::storage::Storage;

#[derive(Debug, Serialize, Deserialize)]
pub struct Acceptance {
    pub dataset: DatasetId,
    pub number: i32,
    pub by: String,
    pub at: Timestamp,
    pub sha256: Option<String>,
}

impl Acceptance {
    /// The same for a repeat.
    pub fn name(&self) -> String {
        names::acceptance(
            self.number,
            &serde_json::json!([self.by, self.at, self.sha256]).to_string(),
        )
    }

    /// The SHA-256 of its version, if that is there and has another than it states.
    pub async fn contradicted_by(&self, sql: &impl Sql) -> Result<Option<String>, Fault> {
        let query =
            "SELECT sha256 FROM agreement WHERE (dataset, number) = ($1, $2) AND sha256 <> $3";
        sql.value_if_any(query, &[&self.dataset, &self.number, &self.sha256])
            .await
    }

    /// False for a repeat. `event` is kept in case its version turns out to be another PDF.
    pub async fn store(
        &self,
        sql: &impl Sql,
        storage: &Storage,
        event: &[u8],
    ) -> Result<bool, Fault> {
        let at = names::location(storage, &self.dataset).join(&self.name());
        write_note(storage, &at, self).await?;
        self.index(sql, &self.name(), self.sha256.as_ref().map(|_| event))
            .await
    }

    async fn index(&self, sql: &impl Sql, name: &str, event: Option<&[u8]>) -> Result<bool, Fault> {
        // A render may take the object in at the same moment, and does not have the event.
        let statement = "
            INSERT INTO agreement_acceptance AS known (dataset, name, number, accepted_by,
                accepted_at, sha256, event)
            SELECT $1, $2, $3, $4, $5, $6, CASE WHEN NOT EXISTS (
                SELECT FROM agreement WHERE (dataset, number) = ($1, $3)) THEN $7::bytea END
            ON CONFLICT (dataset, name) DO UPDATE SET event = coalesce(excluded.event, known.event)
            RETURNING xmax = 0 AS is_new";
        let Self {
            dataset,
            number,
            by,
            at,
            sha256,
        } = self;
        sql.value(statement, &[dataset, &name, number, by, at, sha256, &event])
            .await
    }
}

/// The names of the dataset's acceptances, in the index or in its folder.
pub(super) async fn all(
    sql: &impl Sql,
    dataset: &DatasetId,
    folder: &Folder,
) -> Result<BTreeSet<String>, Fault> {
    let query = "SELECT name FROM agreement_acceptance WHERE dataset = $1";
    let mut names: BTreeSet<_> = sql.values(query, &[dataset]).await?;
    names.extend(folder.acceptances.clone());
    Ok(names)
}

/// Those of the objects' names that have no row.
pub(super) async fn unknown(
    sql: &impl Sql,
    dataset: &DatasetId,
    names: &[String],
) -> Result<Vec<String>, Fault> {
    super::names_without_row(sql, "agreement_acceptance", dataset, names).await
}

pub(super) async fn adopt(
    sql: &impl Sql,
    storage: &Storage,
    dataset: &DatasetId,
    name: &str,
) -> Result<(), Fault> {
    let at = names::location(storage, dataset).join(name);
    let stored = Acceptance {
        dataset: dataset.clone(),
        ..read_note(storage, &at).await?
    };
    stored.index(sql, name, None).await.map(drop)
}

/// Lets go of the events that came before their versions, now that those are there. Gives the ones
/// that named another SHA-256.
pub async fn take_contradicted(
    transaction: &Transaction<'_>,
    dataset: &DatasetId,
) -> Result<Vec<Vec<u8>>, Fault> {
    let statement = "
        WITH early AS (
            SELECT name, event, given.sha256 <> agreement.sha256 AS is_wrong
            FROM agreement_acceptance given JOIN agreement USING (dataset, number)
            WHERE dataset = $1 AND event IS NOT NULL),
        checked AS (
            UPDATE agreement_acceptance SET event = NULL
            WHERE dataset = $1 AND name IN (SELECT name FROM early))
        SELECT event FROM early WHERE is_wrong";
    transaction.values(statement, &[dataset]).await
}
