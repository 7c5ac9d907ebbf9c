//! The register of agreements. Storage is the register, and Postgres is only its index.
//!
//! Each dataset has a folder in storage, and `names` says what is in it. A version's PDF is written
//! under its number, and only if nothing is there yet: that one write takes the number. The PDF
//! has its [`Particulars`] attached, which are all that its row needs, so a crash loses nothing.
//! An imported PDF must stay as it is, and has them in its `cover`.
//!
//! Before anything is added, [`catch_up`] takes into the index whatever it lacks. That is how a
//! worker finishes a half-stored version, and how it goes on after Postgres was restored.
//!
//! *Format 1* is what the first release stored: PDFs without particulars or an entry.

pub mod acceptance;
mod catch_up;
pub mod co_depositors;
mod cover;
pub mod deferred;
pub mod doubts;
pub mod due;
mod entry;
pub mod erasure;
pub mod index;
mod locked;
pub mod mark;
mod names;
mod pdf;
mod record_names;
pub mod revisions;
pub mod search;
pub mod summary;
#[cfg(test)]
mod tests;
pub mod verify;
mod version;

use serde::Serialize;
use serde::de::DeserializeOwned;

pub use self::catch_up::{CaughtUp, Depth, catch_up, identify, set_aside};
pub use self::co_depositors::CoDepositor;
pub use self::entry::{Attached, Basis, Entry, Particulars, TemplateSet};
pub use self::locked::Locked;
pub use self::names::{Folder, Folders};
pub use self::pdf::StoredPdf;
pub use self::version::{Accepted, Version};
use crate::agreement::metrics::Stage;
use crate::infra::storage::{Location, Storage, Written};
use crate::infra::{Dependency, Fault, Severity};
use crate::text::sha256;

/// Far above the size of an entry, a cover, an acceptance or an erasure.
const MAX_NOTE_BYTES: u64 = 32 << 20;

/// Stores a PDF under its number, with its entry and its row. Returns false if the number is taken.
pub async fn add(
    locked: &Locked<'_>,
    storage: &Storage,
    particulars: Particulars,
    facts: &summary::Facts,
    co_depositors: &[CoDepositor],
    pdf: bytes::Bytes,
) -> Result<bool, Fault> {
    locked.ensure_still_held().await?;
    let (folder, uploading) = (
        names::location(storage, locked.dataset),
        Stage::Upload.timer(),
    );
    let entry = Entry {
        file: names::pdf(particulars.number),
        sha256: sha256(&pdf),
        bytes: pdf.len() as i64,
        particulars,
    };
    if entry.particulars.is_imported() {
        let cover = cover::Cover {
            entry: entry.clone(),
            facts: facts.clone(),
            co_depositors: co_depositors.into(),
        };
        let name = names::cover(entry.particulars.number, &entry.sha256);
        write_note(storage, &folder.join(&name), &cover).await?;
    }
    let at = folder.join(&entry.file);
    if storage.create(&at, pdf, "application/pdf").await? == Written::AlreadyThere {
        return Ok(false);
    }
    let at = folder.join(&names::entry(entry.particulars.number));
    write_note(storage, &at, &entry).await?;
    drop(uploading);
    index::put(locked, storage, &entry, index::Provenance::Made).await?;
    index::describe(locked, entry.particulars.number, facts, co_depositors).await?;
    Ok(true)
}

/// Stores one of the small JSON objects beside the PDFs, unless it is there already.
async fn write_note(storage: &Storage, at: &Location, note: &impl Serialize) -> Result<(), Fault> {
    let json = serde_json::to_vec_pretty(note).expect("notes have only string keys");
    storage
        .create(at, json.into(), "application/json")
        .await
        .map(drop)
}

async fn read_note<T: DeserializeOwned>(storage: &Storage, at: &Location) -> Result<T, Fault> {
    let json = storage.read(at, MAX_NOTE_BYTES).await?;
    serde_json::from_slice(&json)
        .map_err(|_| damaged(at, "it cannot be read; restore it from a backup"))
}

fn damaged(at: &Location, problem: impl std::fmt::Display) -> Fault {
    Dependency::STORAGE.fault(Severity::Permanent, format!("{}: {problem}", at.url()))
}

/// Separates what is wrong with one object, which is reported, from an outage, which ends the work.
fn unless_outage<T>(result: Result<T, Fault>) -> Result<Result<T, Fault>, Fault> {
    match result {
        Err(outage) if outage.severity == Severity::Unavailable => Err(outage),
        other => Ok(other),
    }
}
