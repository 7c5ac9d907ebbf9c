//! Brings the index up to what a dataset's folder holds.

use std::collections::BTreeMap;

use uuid::Uuid;

use super::cover::Cover;
use super::index::{self, Indexed, Provenance};
use super::names::{self, Folder, Numbered};
use super::{
    Entry, Locked, Particulars, acceptance, damaged, erasure, pdf, read_note, unless_outage,
    write_note,
};
use crate::agreement::{Attachment, Fingerprint};
use crate::dataset::DatasetId;
use crate::infra::postgres::Sql;
use crate::infra::storage::{Location, Storage};
use crate::infra::{Fault, compute};
use crate::records;
use crate::records::erasures::{self, Erasure};
use crate::text::sha256;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Depth {
    /// Reads only what has no row.
    Missing,
    /// Also compares each row with its entry, and fills in what it lacks.
    Whole,
}

#[derive(Debug, Default)]
pub struct CaughtUp {
    /// How many versions got a new or corrected row.
    pub adopted: usize,
    /// Whether anything was written to Postgres. Those rows stay locked until the commit.
    pub has_written: bool,
    /// The erasures that Postgres has yet to carry out. The caller does so in the same transaction.
    pub erasures: Vec<Erasure>,
    /// Objects that could not be taken in. Nothing may be added on top of those.
    pub unreadable: Vec<Fault>,
    /// The names of PDFs that are no version, such as a second one under one number.
    pub surplus: Vec<String>,
}

/// A PDF as it was found, with what says which version it is.
struct Found {
    name: String,
    sha256: String,
    bytes: i64,
    label: Label,
}

enum Label {
    Attached(Box<Attachment>),
    Imported(Box<Cover>),
}

impl Label {
    fn dataset(&self) -> Option<DatasetId> {
        match self {
            Self::Attached(attachment) => attachment.dataset(),
            Self::Imported(cover) => Some(cover.entry.particulars.dataset.clone()),
        }
    }

    fn created(&self) -> jiff::Timestamp {
        match self {
            Self::Attached(attachment) => attachment.created(),
            Self::Imported(cover) => cover.entry.particulars.created_at,
        }
    }
}

async fn open(storage: &Storage, folder: &Folder, name: &str) -> Result<Found, Fault> {
    let location = folder.location(storage, name);
    let pdf = storage.read(&location, pdf::MAX_BYTES).await?;
    let (digest, pdf) = compute(move || (sha256(&pdf), pdf)).await;
    let bytes = pdf.len() as i64;
    // The cover comes first, since an imported PDF may have another installation's attachment.
    let label = match Cover::of(storage, folder, name, &digest).await? {
        Some(cover) => Label::Imported(cover.into()),
        None => {
            let attachment = compute(move || Attachment::of(&pdf))
                .await
                .map_err(|problem| {
                    damaged(
                        &location,
                        format!("{problem}; restore it from a backup, or move it away"),
                    )
                });
            Label::Attached(attachment?.into())
        }
    };
    Ok(Found {
        name: name.into(),
        sha256: digest,
        bytes,
        label,
    })
}

/// Returns the dataset that a folder belongs to, or `None` if no object in it says which.
pub async fn identify(
    sql: &impl Sql,
    storage: &Storage,
    folder: &Folder,
) -> Result<Option<DatasetId>, Fault> {
    #[derive(serde::Deserialize)]
    struct Note {
        dataset: DatasetId,
    }
    if let Some(row) = index::in_folder(sql, &folder.name).await?.pop() {
        return Ok(Some(row.entry.particulars.dataset));
    }
    let belongs = |id: &DatasetId| names::folder(id) == folder.name;
    let entries = folder.numbers.iter().filter(|(_, stored)| stored.has_entry);
    let mut notes: Vec<_> = entries.map(|(&number, _)| names::entry(number)).collect();
    notes.extend(folder.erasures.iter().chain(&folder.acceptances).cloned());
    for name in notes {
        let note =
            unless_outage(read_note::<Note>(storage, &folder.location(storage, &name)).await)?;
        if let Some(id) = note.ok().map(|note| note.dataset).filter(belongs) {
            return Ok(Some(id));
        }
    }
    for name in folder.pdfs() {
        let found = unless_outage(open(storage, folder, name).await)?;
        if let Some(id) = found
            .ok()
            .and_then(|found| found.label.dataset())
            .filter(belongs)
        {
            return Ok(Some(id));
        }
    }
    Ok(None)
}

/// Marks a PDF as being no version. It stays where it is.
pub async fn set_aside(
    storage: &Storage,
    folder: &Folder,
    name: &str,
    actor: &str,
) -> Result<(), Fault> {
    let note = serde_json::json!({ "actor": actor, "at": jiff::Timestamp::now() });
    write_note(
        storage,
        &folder.location(storage, &format!("{name}{}", names::ASIDE)),
        &note,
    )
    .await
}

/// Takes into the index what the folder has and it lacks, and stores the entry of each row that has
/// none.
pub async fn catch_up(
    locked: &Locked<'_>,
    storage: &Storage,
    depth: Depth,
) -> Result<CaughtUp, Fault> {
    let (transaction, dataset) = (&locked.sql, locked.dataset);
    let folder = Folder::of(storage, dataset).await?;
    let rows = index::of(transaction, dataset).await?;
    let rows: BTreeMap<_, _> = rows
        .iter()
        .map(|row| (row.entry.particulars.number, row))
        .collect();
    let mut work = CatchUp {
        locked,
        storage,
        folder: &folder,
        depth,
        previous: None,
        result: CaughtUp {
            surplus: folder.foreign.clone(),
            ..CaughtUp::default()
        },
    };
    for (&number, stored) in &folder.numbers {
        let taken = work.take(number, stored, rows.get(&number).copied()).await;
        work.note(taken)?;
    }
    for name in acceptance::unknown(transaction, dataset, &folder.acceptances).await? {
        let adopted = acceptance::adopt(transaction, storage, dataset, &name).await;
        work.result.has_written |= adopted.is_ok();
        work.note(adopted)?;
    }
    for name in erasures::unknown(transaction, dataset, &folder.erasures).await? {
        let erasure = erasure::read(storage, dataset, &name).await;
        let erasure = erasure.map(|erasure| work.result.erasures.push(erasure));
        work.note(erasure)?;
    }
    if work.result.has_written {
        erasure::scrub_index(transaction, dataset).await?;
    }
    Ok(work.result)
}

struct CatchUp<'a> {
    locked: &'a Locked<'a>,
    storage: &'a Storage,
    folder: &'a Folder,
    depth: Depth,
    /// The fingerprint of the version before the one that is being taken in.
    previous: Option<Fingerprint>,
    result: CaughtUp,
}

impl CatchUp<'_> {
    fn location(&self, name: &str) -> Location {
        self.folder.location(self.storage, name)
    }

    /// Notes an unreadable object and goes on, so that it does not keep others out of the index.
    fn note(&mut self, result: Result<(), Fault>) -> Result<(), Fault> {
        match unless_outage(result)? {
            Err(fault) if fault.dependency != crate::infra::Dependency::STORAGE => {
                return Err(fault);
            }
            result => self.result.unreadable.extend(result.err()),
        }
        Ok(())
    }

    async fn take(
        &mut self,
        number: i32,
        stored: &Numbered,
        row: Option<&Indexed>,
    ) -> Result<(), Fault> {
        let (mut found, at) = (None, self.location(&names::entry(number)));
        let entry = match row {
            Some(row) if !stored.has_entry || self.depth == Depth::Missing => row.entry.clone(),
            _ if stored.has_entry => read_note(self.storage, &at).await?,
            _ => {
                let newest = found.insert(self.newest_of(&stored.pdfs).await?);
                self.entry_of(number, newest)
            }
        };
        let particulars = &entry.particulars;
        if (&particulars.dataset, particulars.number) != (self.locked.dataset, number)
            || entry.file.contains('/')
        {
            let misplaced = found.map_or(at, |found| self.location(&found.name));
            return Err(damaged(
                &misplaced,
                "it is of another dataset or number; move it away",
            ));
        }
        // Whoever can replace a PDF can replace its entry too. Only the row then tells.
        if let Some(row) = row.filter(|row| row.entry.sha256 != entry.sha256) {
            self.previous = Some(row.entry.particulars.fingerprint.clone());
            return Err(damaged(&at, row.other_digest()));
        }
        if !stored.has_entry {
            write_note(self.storage, &at, &entry).await?;
        }
        self.previous = Some(particulars.fingerprint.clone());
        self.result.surplus.extend(
            stored
                .pdfs
                .iter()
                .filter(|&name| *name != entry.file)
                .cloned(),
        );

        let is_new = row.is_none_or(|row| row.entry != entry);
        if is_new {
            // A recovery does not announce again what was announced under an id that is lost.
            let is_announced = self.depth == Depth::Whole && !particulars.knows_its_version();
            records::create(&self.locked.sql, self.locked.dataset).await?;
            index::put(
                self.locked,
                self.storage,
                &entry,
                Provenance::Adopted { is_announced },
            )
            .await?;
            self.result.adopted += 1;
            self.result.has_written = true;
        }
        if is_new || (self.depth == Depth::Whole && row.is_some_and(|row| row.lacks_facts)) {
            // The entry alone keeps the number. A PDF that is missing or damaged is for `verify`.
            if found.is_none() && stored.pdfs.contains(&entry.file) {
                found = unless_outage(open(self.storage, self.folder, &entry.file).await)?.ok();
            }
            if let Some(found) = found.filter(|found| found.sha256 == entry.sha256) {
                let (facts, co_depositors) = match found.label {
                    Label::Attached(attachment) => (attachment.facts(), attachment.co_depositors()),
                    Label::Imported(cover) => (cover.facts, cover.co_depositors),
                };
                index::describe(self.locked, number, &facts, &co_depositors).await?;
                self.result.has_written = true;
            }
        }
        Ok(())
    }

    /// Format 1 could store two PDFs under one number, after a crash or a restore. Its index then
    /// went on with the later one.
    async fn newest_of(&self, names: &[String]) -> Result<Found, Fault> {
        let mut newest: Option<Found> = None;
        for name in names {
            let found = open(self.storage, self.folder, name).await?;
            if newest
                .as_ref()
                .is_none_or(|other| other.label.created() <= found.label.created())
            {
                newest = Some(found);
            }
        }
        newest.ok_or_else(|| damaged(&self.location(""), "a PDF has gone from it"))
    }

    fn entry_of(&self, number: i32, found: &Found) -> Entry {
        let attachment = match &found.label {
            Label::Attached(attachment) => attachment,
            Label::Imported(cover) => return cover.entry.clone(),
        };
        // A PDF of format 1 has only what it prints.
        let reconstructed = || {
            let fingerprint = Fingerprint::of_printed(&attachment.content);
            Particulars {
                dataset: attachment.dataset().unwrap_or(DatasetId::UNKNOWN),
                number,
                dataset_version: 0,
                key_versions: None,
                changed: fingerprint.changed_in_print(self.previous.as_ref()),
                fingerprint,
                created_at: attachment.created(),
                event_id: Uuid::new_v5(&Uuid::NAMESPACE_URL, found.sha256.as_bytes()),
                templates: None,
                basis: None,
                imported_at: None,
                bulk: false,
            }
        };
        Entry {
            particulars: attachment
                .register
                .as_ref()
                .map_or_else(reconstructed, |attached| attached.particulars.clone()),
            file: found.name.clone(),
            sha256: found.sha256.clone(),
            bytes: found.bytes,
        }
    }
}
