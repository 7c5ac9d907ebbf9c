//! The register's part in erasing a dataset. An erasure is itself stored in the dataset's folder,
//! so that it holds after Postgres is restored or lost.

use std::collections::BTreeSet;

use super::{Folder, Locked, damaged, index, names, read_note, write_note};
use crate::dataset::DatasetId;
use crate::infra::Fault;
use crate::infra::postgres::{Sql, Transaction};
use crate::infra::storage::{Location, Storage};
use crate::records::erasures::{self, Erasure};

impl Erasure {
    fn name(&self) -> String {
        names::erasure(&self.at.to_string())
    }

    /// Whether the acceptance of this name is of an erased version, or came before the erasure.
    /// Its own time cannot tell that: it may be a bare day, or from a clock that is ahead.
    pub fn covers(&self, acceptance: &str) -> bool {
        names::number(acceptance).is_some_and(|number| number <= self.through_number)
            || self
                .early_acceptances
                .iter()
                .any(|early| early == acceptance)
    }

    /// Makes it cover every version and acceptance that the dataset has now.
    pub async fn cover_all(&mut self, sql: &impl Sql, storage: &Storage) -> Result<(), Fault> {
        let folder = Folder::of(storage, &self.dataset).await?;
        let rows = index::of(sql, &self.dataset).await?;
        let indexed = rows
            .last()
            .map_or(0, |latest| latest.entry.particulars.number);
        self.through_number = indexed.max(folder.highest_number());
        let acceptances = acceptances_of(sql, &self.dataset, &folder).await?;
        let early = acceptances.into_iter().filter(|name| !self.covers(name));
        self.early_acceptances = early.collect();
        Ok(())
    }

    pub async fn store(&self, storage: &Storage) -> Result<(), Fault> {
        write_note(
            storage,
            &names::location(storage, &self.dataset).join(&self.name()),
            self,
        )
        .await
    }

    /// Logs the erasure, and takes all that names a person out of the index.
    pub async fn index(&self, locked: &Locked<'_>) -> Result<(), Fault> {
        erasures::insert(&locked.sql, &self.name(), self).await?;
        scrub_index(&locked.sql, &self.dataset).await
    }

    /// The objects that name a person: every PDF, also one that is no version, the covers and the acceptances.
    /// It has those that an earlier erasure deleted too, since a bucket may only have hidden them.
    pub async fn personal_objects(
        &self,
        sql: &impl Sql,
        storage: &Storage,
    ) -> Result<Vec<Location>, Fault> {
        let folder = Folder::with_traces(storage, &self.dataset).await?;
        let acceptances = acceptances_of(sql, &self.dataset, &folder).await?;
        let rows = index::of(sql, &self.dataset).await?;
        let covered = acceptances.iter().filter(|name| self.covers(name));
        let stored = covered
            .chain(folder.pdfs())
            .chain(&folder.aside)
            .chain(&folder.unfinished);
        let mut names: BTreeSet<&str> = stored.map(String::as_str).collect();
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
        // A cover goes with its PDF, or at once if a crash has left it without one.
        let goes = |name: &&String| {
            names::number(name).is_some_and(|number| {
                !folder.numbers.contains_key(&number)
                    || (number <= self.through_number && has_entry(number))
            })
        };
        names.extend(folder.covers.iter().filter(goes).map(String::as_str));
        let erased = rows
            .iter()
            .filter(|row| row.entry.particulars.number <= self.through_number);
        let former = erased.filter_map(|row| row.pdf.former_location(storage));
        Ok(names
            .into_iter()
            .map(|name| folder.location(storage, name))
            .chain(former)
            .collect())
    }
}

/// Takes the lock that keeps an erasure and a new acceptance apart, until the transaction ends.
pub async fn exclude(transaction: &Transaction<'_>, dataset: &DatasetId) -> Result<(), Fault> {
    let lock = "SELECT pg_advisory_xact_lock(hashtextextended('rightsd erasure ' || $1, 0))";
    transaction.run(lock, &[&dataset]).await.map(drop)
}

/// Applies the dataset's erasures to its rows, also to those that were taken in after them.
pub(super) async fn scrub_index(sql: &impl Sql, dataset: &DatasetId) -> Result<(), Fault> {
    let log = erasures::of(sql, dataset).await?;
    let through = |erasure: &Erasure| erasure.through_number;
    let number = log.iter().map(through).max();
    let pdfs = log.iter().filter(|erasure| erasure.pdfs).map(through).max();
    let early: Vec<_> = log
        .iter()
        .flat_map(|erasure| &erasure.early_acceptances)
        .collect();
    let statement = "
        WITH acceptances AS (
            UPDATE agreement_acceptance SET accepted_by = NULL, event = NULL
            WHERE dataset = $1 AND (number <= $2 OR name = ANY($4))),
        named AS (DELETE FROM agreement_co_depositor WHERE dataset = $1 AND number <= $2)
        UPDATE agreement SET title = NULL, depositor = NULL, eperson = NULL,
            erased = number <= coalesce($3, 0)
        WHERE dataset = $1 AND number <= $2";
    sql.run(statement, &[dataset, &number, &pdfs, &early])
        .await
        .map(drop)
}

pub(super) async fn read(
    storage: &Storage,
    dataset: &DatasetId,
    name: &str,
) -> Result<Erasure, Fault> {
    let at = names::location(storage, dataset).join(name);
    let erasure: Erasure = read_note(storage, &at).await?;
    if erasure.dataset != *dataset || erasure.name() != name {
        return Err(damaged(
            &at,
            "it is of another dataset, or has been renamed; move it away",
        ));
    }
    Ok(erasure)
}

/// The dataset's erasures as storage has them, which a restored database may not.
pub(super) async fn stored(storage: &Storage, dataset: &DatasetId) -> Result<Vec<Erasure>, Fault> {
    let (folder, mut erasures) = (Folder::of(storage, dataset).await?, Vec::new());
    for name in &folder.erasures {
        erasures.push(read(storage, dataset, name).await?);
    }
    Ok(erasures)
}

/// The names of the dataset's acceptances, in the index or in its folder.
async fn acceptances_of(
    sql: &impl Sql,
    dataset: &DatasetId,
    folder: &Folder,
) -> Result<BTreeSet<String>, Fault> {
    let query = "SELECT name FROM agreement_acceptance WHERE dataset = $1";
    let mut names: BTreeSet<_> = sql.values(query, &[dataset]).await?;
    names.extend(folder.acceptances.clone());
    Ok(names)
}
