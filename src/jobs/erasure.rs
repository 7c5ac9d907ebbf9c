//! Takes a dataset's personal data out of Postgres.
//!
//! This is not a job. `rightsd datasets erase` calls it, and so does whoever finds an erasure in
//! storage that Postgres has forgotten. Names can be in any key of a record, so all of it goes, as
//! in a deletion: afterwards the record lets nobody download.

use crate::agreement::register::erasure::{self, Erasure};
use crate::agreement::register::{self, CaughtUp, Depth, deferred, index};
use crate::authz::holds;
use crate::authz::projection::{datasets, former};
use crate::dataset::{DatasetId, Key};
use crate::event::Version;
use crate::event::jobs::JobName;
use crate::forms::findings;
use crate::infra::Fault;
use crate::infra::postgres::{Client, Sql, Transaction};
use crate::infra::storage::Storage;
use crate::records;
use crate::text::decode_lossily;
use crate::text::loose::Text;
use crate::text::salvage::{Fields, Given};
use crate::worker::dead;

/// The dead letters that have the dataset's id in them.
#[derive(Debug, Default)]
pub struct Letters {
    /// Those that are about it.
    pub own: Vec<i64>,
    /// Those of `own` that hold a command between jobs.
    pub commands: Vec<i64>,
    /// Those that only mention it, or whose subject cannot be read.
    pub doubtful: Vec<i64>,
    /// The versions that its own letters have.
    pub versions: Vec<i64>,
}

/// The register's catching up, and the erasures that it finds. Call it with the dataset's lock.
pub async fn catch_up(
    transaction: &Transaction<'_>,
    storage: &Storage,
    id: &DatasetId,
    depth: Depth,
) -> Result<CaughtUp, Fault> {
    let mut caught_up = register::catch_up(transaction, storage, id, depth).await?;
    for erasure in &caught_up.erasures {
        apply(transaction, erasure, &letters(transaction, id).await?).await?;
        caught_up.has_written = true;
    }
    // After the erasures, since an event also locks the record first and its summary second.
    if caught_up.has_written {
        records::summary::renew(transaction, id).await?;
    }
    Ok(caught_up)
}

/// An erasure that Postgres has carried out.
pub struct Erased {
    pub erasure: Erasure,
    pub letters: Letters,
    /// Objects in the dataset's folder that could not be read.
    pub unreadable: Vec<Fault>,
}

/// Works out how far the erasure reaches, stores it, and carries it out in Postgres.
pub async fn erase(
    client: &mut Client,
    storage: &Storage,
    mut erasure: Erasure,
) -> Result<Erased, Fault> {
    let (id, transaction) = (erasure.dataset.clone(), client.transaction().await?);
    index::lock(&transaction, &id).await?;
    let letters = letters(&transaction, &id).await?;
    // Every version must have its entry before its PDF goes, or its number would be free again.
    let caught_up = catch_up(&transaction, storage, &id, Depth::Missing).await?;
    erasure::exclude(&transaction, &id).await?;
    erasure.cover_all(&transaction, storage).await?;

    records::lock(&transaction, &id).await?;
    let own = records::status(&transaction, &id)
        .await?
        .map_or(0, |status| status.version);
    let latest = index::of(&transaction, &id).await?.pop();
    let printed = latest.map(|latest| latest.entry.particulars.dataset_version);
    // A version in a mistaken unit would keep out every later event.
    let others = letters.versions.iter().copied().chain(printed);
    let others = others.filter(|&other| own == 0 || !records::is_out_of_scale(own, other));
    erasure.through_version = others.fold(own, i64::max);

    erasure.store(storage).await?;
    apply(&transaction, &erasure, &letters).await?;
    transaction.commit().await?;
    Ok(Erased {
        erasure,
        letters,
        unreadable: caught_up.unreadable,
    })
}

async fn apply(
    transaction: &Transaction<'_>,
    erasure: &Erasure,
    letters: &Letters,
) -> Result<(), Fault> {
    let id = &erasure.dataset;
    erasure::exclude(transaction, id).await?;
    let deletion = records::erase(transaction, id, erasure.through_version).await?;
    // A record that was ingested again since has its own paths, holds and letters.
    let is_deleted = records::status(transaction, id)
        .await?
        .is_some_and(|status| status.deleted);
    // Letters are locked before holds, as when a discard is undone.
    let until = (!is_deleted).then_some(erasure.at);
    let digests = dead::erase(transaction, &letters.own, until, &erasure.actor).await?;
    // A command has the same bytes each time, and a new record's failure must become a letter.
    dead::forget_digests(transaction, &letters.commands).await?;
    datasets::project(transaction, &deletion, Key::ALL).await?;
    if is_deleted {
        former::forget_paths(transaction, id).await?;
        holds::end_on_dataset(transaction, id).await?;
        findings::forget(transaction, id).await?;
        deferred::set(transaction, id, None).await?;
    }
    holds::end(
        transaction,
        &digests.iter().map(String::as_str).collect::<Vec<_>>(),
    )
    .await?;
    erasure.index(transaction).await?;
    records::summary::renew(transaction, id).await?;
    tracing::info!(subject = %id, actor = erasure.actor, pdfs = erasure.pdfs, "erased");
    Ok(())
}

/// Reads every letter, since one may be in any encoding and have any `subject`.
pub async fn letters(sql: &impl Sql, id: &DatasetId) -> Result<Letters, Fault> {
    let (mut found, mut last) = (Letters::default(), 0);
    while let Some(letter) = dead::payloads_after(sql, last).await? {
        last = letter.id;
        let texts: Vec<_> = letter
            .bodies
            .iter()
            .map(|body| decode_lossily(body))
            .collect();
        let (named, versions): (Vec<_>, Vec<_>) =
            texts.iter().filter_map(|text| named_in(text)).unzip();
        let is_subject = named.is_empty() && letter.subject.as_deref() == Some(id.as_str());
        let is_of_an_entity = ["object.", "group."]
            .iter()
            .any(|kind| letter.event_type.starts_with(kind));
        if !is_of_an_entity && (is_subject || named.contains(id)) {
            found.own.push(letter.id);
            if !JobName::takes_events(&letter.job) {
                found.commands.push(letter.id);
            }
            found.versions.extend(versions.into_iter().flatten());
        } else if named.is_empty() && texts.iter().any(|text| text.contains(id.as_str())) {
            found.doubtful.push(letter.id);
        }
    }
    Ok(found)
}

/// Whether a refused message repeats what has been erased, and so must not be stored again.
pub async fn covers(sql: &impl Sql, message: &[u8], letter: &str) -> Result<bool, Fault> {
    if let Some((id, version)) = named_in(&decode_lossily(message))
        && let Some(status) = records::status(sql, &id).await?
        && let Some(through) = status.erased_through
    {
        // An acceptance has no version.
        let is_old = |version| version <= through && !records::is_out_of_scale(version, through);
        if version.map_or(status.deleted, is_old) {
            return Ok(true);
        }
    }
    dead::is_erased(sql, letter).await
}

/// The dataset that an event's data names, and its version, however broken the rest is.
fn named_in(event: &str) -> Option<(DatasetId, Option<i64>)> {
    let Given::Value(data) = Fields::parse(event).object("data") else {
        return None;
    };
    let Text(id) = data
        .get("dataset")
        .value()
        .or_else(|| data.get("id").value())?;
    let version = data.get("version").value().map(|Version(version)| version);
    Some((id.parse().ok()?, version))
}
