//! Who accepted which version. Each acceptance is an object in storage and a row in Postgres.

use jiff::Timestamp;
use jiff::civil::Date;
use serde::{Deserialize, Serialize};

use super::{erasure, names, read_note, summary, write_note};
use crate::dataset::DatasetId;
use crate::infra::Fault;
use crate::infra::postgres::{Client, FromRow, Parameters, Sql, Transaction, kept_alive};
use crate::infra::storage::Storage;

#[derive(Debug, Serialize, Deserialize)]
pub struct Acceptance {
    pub dataset: DatasetId,
    pub number: i32,
    pub by: String,
    pub at: Timestamp,
    pub sha256: Option<String>,
}

/// What became of an acceptance.
pub enum Recorded {
    New,
    Repeat,
    /// An erasure covers it.
    Erased,
    /// Its version has this SHA-256, and the acceptance states another.
    Contradicted(String),
    /// It is over two years older than the deposit, which was on this day.
    BeforeDeposit(Date),
}

impl Acceptance {
    /// The name of the acceptance's object in storage. A repeat gets the same name.
    fn name(&self) -> String {
        names::acceptance(
            self.number,
            &serde_json::json!([self.by, self.at, self.sha256]).to_string(),
        )
    }

    /// Says why the acceptance cannot be true, as far as its version or its record is known.
    async fn objection(&self, sql: &impl Sql) -> Result<Option<Recorded>, Fault> {
        let query = "
            WITH named AS (SELECT sha256, submitted FROM agreement WHERE (dataset, number) = ($1, $2))
            SELECT (SELECT sha256 FROM named WHERE sha256 <> $3), (
                SELECT day FROM coalesce((SELECT submitted FROM named),
                    (SELECT submitted FROM dataset_summary WHERE dataset = $1)) day
                WHERE $4::timestamptz < day - interval '2 years')";
        let row = sql
            .one(
                query,
                &[&self.dataset, &self.number, &self.sha256, &self.at],
            )
            .await?;
        let (actual, deposited): (Option<_>, Option<_>) = FromRow::from_row(&row)?;
        Ok(actual
            .map(Recorded::Contradicted)
            .or(deposited.map(Recorded::BeforeDeposit)))
    }

    /// Whether the version that it names has yet to be made.
    pub async fn is_early(&self, sql: &impl Sql) -> Result<bool, Fault> {
        let query = "SELECT FROM agreement WHERE (dataset, number) = ($1, $2)";
        Ok(sql
            .row(query, &[&self.dataset, &self.number])
            .await?
            .is_none())
    }

    /// Stores the acceptance. `event` is kept in case its version turns out to contradict it.
    pub async fn record(
        &self,
        client: &mut Client,
        storage: &Storage,
        event: &[u8],
    ) -> Result<Recorded, Fault> {
        let (id, name, transaction) = (&self.dataset, self.name(), client.transaction().await?);
        erasure::exclude(&transaction, id).await?;
        // Storing a repeat would bring the erased name back.
        let erasures = kept_alive(&transaction, erasure::stored(storage, id)).await?;
        if erasures.iter().any(|erasure| erasure.covers(&name)) {
            return Ok(Recorded::Erased);
        }
        if let Some(objection) = self.objection(&transaction).await? {
            return Ok(objection);
        }
        let at = names::location(storage, id).join(&name);
        kept_alive(&transaction, write_note(storage, &at, self)).await?;
        let is_new = self.index(&transaction, &name, Some(event)).await?;
        transaction.commit().await?;

        // The version may have come meanwhile, in a transaction that could not see this one.
        let transaction = client.transaction().await?;
        if let Some(objection) = self.objection(&transaction).await? {
            return Ok(objection);
        }
        summary::renew(&transaction, id).await?;
        transaction.commit().await?;
        Ok(if is_new {
            Recorded::New
        } else {
            Recorded::Repeat
        })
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
        let (id, sha256) = (&self.dataset, &self.sha256);
        let values: Parameters<'_> = &[id, &name, &self.number, &self.by, &self.at, sha256, &event];
        sql.value(statement, values).await
    }
}

/// Returns those of the stored acceptances' `names` that have no row in the index.
pub(super) async fn unknown(
    sql: &impl Sql,
    dataset: &DatasetId,
    names: &[String],
) -> Result<Vec<String>, Fault> {
    if names.is_empty() {
        return Ok(Vec::new());
    }
    let query = "
        SELECT unnest($2::text[]) EXCEPT SELECT name FROM agreement_acceptance WHERE dataset = $1";
    sql.values(query, &[dataset, &names]).await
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

/// Clears the acceptance events that were kept until their versions came, now that those are there.
/// Returns the events that their versions contradict.
pub async fn take_contradicted(
    transaction: &Transaction<'_>,
    dataset: &DatasetId,
) -> Result<Vec<Vec<u8>>, Fault> {
    let statement = "
        WITH early AS (
            SELECT name, event, given.sha256 <> agreement.sha256
                OR accepted_at < submitted - interval '2 years' AS is_wrong
            FROM agreement_acceptance given JOIN agreement USING (dataset, number)
            WHERE dataset = $1 AND event IS NOT NULL),
        checked AS (
            UPDATE agreement_acceptance SET event = NULL
            WHERE dataset = $1 AND name IN (SELECT name FROM early))
        SELECT event FROM early WHERE is_wrong";
    transaction.values(statement, &[dataset]).await
}
