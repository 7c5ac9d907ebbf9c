//! The steps that take several of a dataset's locks. They all do so in this order:
//!
//! 1. Its agreements, which a [`Locked`] holds.
//! 2. Its acceptances and its record, in [`lock_for_erasing`].
//! 3. Its dead letters, and then their holds.
//! 4. Its summary, when the [`Locked`] commits.

use crate::agreement::register::{self, CaughtUp, Depth, Locked};
use crate::erasure::{self, Letters};
use crate::infra::Fault;
use crate::infra::postgres::{Client, kept_alive};
use crate::infra::storage::Storage;
use crate::records;
use crate::records::erasures::Erasure;

/// Brings the index up to the dataset's folder, and carries out the erasures that are found there.
pub async fn catch_up(
    locked: &Locked<'_>,
    storage: &Storage,
    depth: Depth,
) -> Result<CaughtUp, Fault> {
    let caught_up = register::catch_up(locked, storage, depth);
    let mut caught_up = kept_alive(&locked.sql, caught_up).await?;
    for found in &caught_up.erasures {
        let letters = erasure::letters(&locked.sql, locked.dataset).await?;
        lock_for_erasing(locked).await?;
        erasure::apply(locked, found, &letters).await?;
        caught_up.has_written = true;
    }
    Ok(caught_up)
}

/// Works out how far an erasure reaches, stores it, and carries it out in Postgres. Returns the
/// dataset's letters, and the objects in its folder that could not be read.
pub async fn erase(
    client: &mut Client,
    storage: &Storage,
    erasure: &mut Erasure,
) -> Result<(Letters, Vec<Fault>), Fault> {
    let id = erasure.dataset.clone();
    let locked = Locked::new(client, &id).await?;
    let mut letters = erasure::letters(&locked.sql, &id).await?;
    // Every version must have its entry before its PDF goes, or its number would be free again.
    let caught_up = catch_up(&locked, storage, Depth::Missing).await?;
    lock_for_erasing(&locked).await?;
    kept_alive(&locked.sql, erasure.cover_all(&locked.sql, storage)).await?;
    erasure.through_version = erasure::highest_version(&locked, &letters).await?;
    kept_alive(&locked.sql, erasure.store(storage)).await?;
    erasure::apply(&locked, erasure, &letters).await?;
    locked.commit().await?;
    // Letters may have come meanwhile. Whoever stores one from now on sees the erasure.
    let late = erasure::letters(&*client, &id).await?;
    erasure::empty_letters(&*client, erasure, &late).await?;
    letters.own.extend(late.own);
    letters.doubtful = late.doubtful;
    Ok((letters, caught_up.unreadable))
}

async fn lock_for_erasing(Locked { sql, dataset }: &Locked<'_>) -> Result<(), Fault> {
    register::erasure::exclude(sql, dataset).await?;
    records::lock(sql, dataset).await
}
