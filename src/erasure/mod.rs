//! Takes a dataset's personal data out of Postgres.
//!
//! `issuing` calls this with its locks held: for `rightsd datasets erase`, and for an erasure in
//! storage that Postgres has forgotten. Names can be in any key of a record, so all of it goes, as
//! in a deletion: afterwards the record lets nobody download.

mod letters;

pub use self::letters::{Letters, covers, letters};
use crate::agreement::register::{Locked, deferred, index};
use crate::authz::history::Cause;
use crate::authz::holds;
use crate::authz::projection::{datasets, former};
use crate::dataset::Key;
use crate::forms::findings;
use crate::infra::Fault;
use crate::infra::postgres::Sql;
use crate::records::erasures::Erasure;
use crate::worker::dead;
use crate::{audit, records};

/// The highest version of the dataset that its record, its agreements or its letters have.
pub async fn highest_version(locked: &Locked<'_>, letters: &Letters) -> Result<i64, Fault> {
    let status = records::status(&locked.sql, locked.dataset).await?;
    let own = status.map_or(0, |status| status.version);
    let latest = index::of(&locked.sql, locked.dataset).await?.pop();
    let printed = latest.map(|latest| latest.entry.particulars.dataset_version);
    // A version in a mistaken unit would keep out every later event.
    let others = letters.versions.iter().copied().chain(printed);
    let others = others.filter(|&other| own == 0 || !records::is_out_of_scale(own, other));
    Ok(others.fold(own, i64::max))
}

pub async fn apply(locked: &Locked<'_>, erasure: &Erasure, letters: &Letters) -> Result<(), Fault> {
    let Locked { sql, dataset: id } = locked;
    let deletion = records::erase(sql, id, erasure.through_version).await?;
    let is_deleted = empty_letters(sql, erasure, letters).await?;
    datasets::project(sql, &deletion, Key::ALL).await?;
    let cause = Cause::action("the dataset was erased", Some(&erasure.actor));
    cause.note(sql).await?;
    if is_deleted {
        former::forget_paths(sql, id).await?;
        holds::end_on_dataset(sql, id).await?;
        findings::forget(sql, id).await?;
        findings::set_of_agreement(sql, id, &[]).await?;
        deferred::set(sql, id, None).await?;
    }
    erasure.index(locked).await?;
    audit::store::forget_erased(sql, &[id.to_string()]).await?;
    tracing::info!(subject = %id, actor = erasure.actor, pdfs = erasure.pdfs, "erased");
    Ok(())
}

/// Empties the letters and ends their holds. Returns false if the record has been ingested again
/// since, and so has its own paths, holds and letters.
pub async fn empty_letters(
    sql: &impl Sql,
    erasure: &Erasure,
    letters: &Letters,
) -> Result<bool, Fault> {
    let status = records::status(sql, &erasure.dataset).await?;
    let is_deleted = status.is_some_and(|status| status.deleted);
    // Letters are locked before holds, as when a discard is undone.
    let until = (!is_deleted).then_some(erasure.at);
    let digests = dead::erase(sql, &letters.own, until, &erasure.actor).await?;
    // A command has the same bytes each time, and a new record's failure must become a letter.
    dead::forget_digests(sql, &letters.commands).await?;
    holds::end(sql, &Vec::from_iter(digests.iter().map(String::as_str))).await?;
    Ok(is_deleted)
}
