//! The register's part in erasing a dataset. An erasure is itself stored in the dataset's folder,
//! so that it holds after Postgres is restored or lost.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::acceptance::Acceptance;
use super::{Folder, index, names, read_note, write_note};
use crate::dataset::DatasetId;
use crate::infra::Fault;
use crate::infra::postgres::{Sql, Transaction};
use crate::infra::storage::{Location, Storage};

#[derive(Debug, Clone, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Erasure {
    pub dataset: DatasetId,
    /// Events up to this version stay without effect.
    pub through_version: i64,
    /// The last agreement that it covers; 0 if there was none.
    pub through_number: i32,
    /// Whether the PDFs go too.
    pub pdfs: bool,
    pub at: Timestamp,
    pub actor: String,
    pub reason: String,
}

impl Erasure {
    fn name(&self) -> String {
        names::erasure(&self.at.to_string())
    }

    /// Whether the acceptance is of an erased version, or was given before the erasure.
    pub fn covers(&self, acceptance: &Acceptance) -> bool {
        acceptance.number <= self.through_number || acceptance.at <= self.at
    }

    pub async fn store(&self, storage: &Storage) -> Result<(), Fault> {
        write_note(
            storage,
            &names::location(storage, &self.dataset).join(&self.name()),
            self,
        )
        .await
    }

    /// Logs it, and takes all that names a person out of the index.
    pub async fn index(&self, sql: &impl Sql) -> Result<(), Fault> {
        let statement = "
            INSERT INTO dataset_erasure (dataset, name, through_version, through_number, pdfs, at,
                actor, reason)
            VALUES ($1, $2, $3, $4, $5, $6, $7, $8) ON CONFLICT DO NOTHING";
        let Self {
            dataset,
            through_version,
            through_number,
            pdfs,
            at,
            actor,
            reason,
        } = self;
        sql.run(
            statement,
            &[
                &dataset.as_str(),
                &self.name(),
                through_version,
                through_number,
                pdfs,
                at,
                actor,
                reason,
            ],
        )
        .await?;
        scrub_index(sql, dataset).await
    }

    /// The objects that name a person: every PDF, also one that is no version, and the acceptances.
    /// It has those that an earlier erasure deleted too, since a bucket may only have hidden them.
    pub async fn personal_objects(
        &self,
        sql: &impl Sql,
        storage: &Storage,
    ) -> Result<Vec<Location>, Fault> {
        let folder = Folder::of(storage, &self.dataset).await?;
        let query = "SELECT name FROM agreement_acceptance WHERE dataset = $1";
        let acceptances = sql.rows(query, &[&self.dataset.as_str()]).await?;
        let rows = index::of(sql, &self.dataset).await?;
        let mut names: std::collections::BTreeSet<&str> =
            acceptances.iter().map(|row| row.get("name")).collect();
        names.extend(
            folder
                .pdfs()
                .chain(&folder.aside)
                .chain(&folder.acceptances)
                .map(String::as_str),
        );
        names.extend(rows.iter().map(|row| row.entry.file.as_str()));
        // A record that was ingested again may have got a version of its own by now.
        // And without its entry, the number of a deleted PDF would be given out again.
        let has_entry = |number| {
            folder
                .numbers
                .get(&number)
                .is_none_or(|stored| stored.has_entry)
        };
        names.retain(
            |name| match names::number(name).filter(|_| name.ends_with(".pdf")) {
                Some(number)
                    if !folder
                        .aside
                        .iter()
                        .chain(&folder.foreign)
                        .any(|other| other == name) =>
                {
                    number <= self.through_number && has_entry(number)
                }
                _ => true,
            },
        );
        let erased = rows
            .iter()
            .filter(|row| row.entry.claim.number <= self.through_number);
        let former = erased.filter_map(|row| row.pdf.former_location(storage));
        Ok(names
            .into_iter()
            .map(|name| folder.location(storage, name))
            .chain(former)
            .collect())
    }
}

/// An erasure and the storing of an acceptance exclude each other, until the transaction ends.
pub async fn exclude(transaction: &Transaction<'_>, dataset: &DatasetId) -> Result<(), Fault> {
    let lock = "SELECT pg_advisory_xact_lock(hashtextextended('rightsd erasure ' || $1, 0))";
    transaction.run(lock, &[&dataset.as_str()]).await.map(drop)
}

/// Applies the dataset's erasures to its rows, also to those that were taken in after them.
pub(super) async fn scrub_index(sql: &impl Sql, dataset: &DatasetId) -> Result<(), Fault> {
    let statement = "
        WITH erasure AS (
            SELECT max(through_number) AS number, max(at) AS at,
                coalesce(max(through_number) FILTER (WHERE pdfs), 0) AS pdfs
            FROM dataset_erasure WHERE dataset = $1),
        acceptances AS (
            UPDATE agreement_acceptance given SET accepted_by = NULL, event = NULL FROM erasure
            WHERE dataset = $1 AND (given.number <= erasure.number OR accepted_at <= erasure.at))
        UPDATE agreement SET title = NULL, depositor = NULL, eperson = NULL,
            erased = agreement.number <= erasure.pdfs
        FROM erasure WHERE dataset = $1 AND agreement.number <= erasure.number";
    sql.run(statement, &[&dataset.as_str()]).await.map(drop)
}

/// The dataset's erasures as storage has them, which a restored database may not.
pub async fn stored(storage: &Storage, dataset: &DatasetId) -> Result<Vec<Erasure>, Fault> {
    let (folder, mut erasures) = (Folder::of(storage, dataset).await?, Vec::new());
    for name in &folder.erasures {
        erasures.push(read_note(storage, &folder.location(storage, name)).await?);
    }
    Ok(erasures)
}

/// Oldest first.
pub async fn log(sql: &impl Sql, dataset: &DatasetId) -> Result<Vec<Erasure>, Fault> {
    let query = "SELECT * FROM dataset_erasure WHERE dataset = $1 ORDER BY at";
    let rows = sql.rows(query, &[&dataset.as_str()]).await?;
    let erasure = |row: &tokio_postgres::Row| Erasure {
        dataset: dataset.clone(),
        through_version: row.get("through_version"),
        through_number: row.get("through_number"),
        pdfs: row.get("pdfs"),
        at: row.get("at"),
        actor: row.get("actor"),
        reason: row.get("reason"),
    };
    Ok(rows.iter().map(erasure).collect())
}

/// Those of the objects' names that have no row.
pub(super) async fn unknown(
    sql: &impl Sql,
    dataset: &DatasetId,
    names: &[String],
) -> Result<Vec<String>, Fault> {
    super::names_without_row(sql, "dataset_erasure", dataset, names).await
}
