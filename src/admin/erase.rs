//! Erasing a dataset: what it would take, doing it, and what is left.

use jiff::Timestamp;

use super::{Error, Result};
use crate::agreement::register::Folder;
use crate::dataset::DatasetId;
use crate::environment::Environment;
use crate::infra::Fault;
use crate::infra::postgres::stored_now;
use crate::records::erasures::{self, Erasure};
use crate::text::non_blank;
use crate::{erasure, issuing, records};

/// An erasure that has yet to be confirmed, with what there is to erase.
pub struct Plan {
    erasure: Erasure,
    pub letters: usize,
    pub pdfs: usize,
    pub acceptances: usize,
}

pub struct Erased {
    pub erasure: Erasure,
    pub letters: erasure::Letters,
    /// What was deleted from storage, or `None` if the files were to stay.
    pub deleted: Option<Deleted>,
}

#[derive(Default)]
pub struct Deleted {
    pub count: usize,
    pub of: usize,
    /// The files that are left, each with the reason.
    pub refused: Vec<String>,
}

impl Plan {
    /// With `with_files`, the PDFs and acceptances in storage go too.
    pub async fn new(
        environment: &Environment,
        id: DatasetId,
        with_files: bool,
        actor: String,
        reason: &str,
    ) -> Result<Self> {
        let reason = non_blank(reason).ok_or(Error::NoReason)?.into();
        environment.require_register().await?;
        let client = environment.database.client().await?;
        let letters = erasure::letters(&client, &id).await?.own.len();
        let folder = Folder::with_traces(&environment.storage, &id).await?;
        let (pdfs, acceptances) = folder.count_personal();
        if letters + pdfs + acceptances == 0 && records::status(&client, &id).await?.is_none() {
            return Err(Error::NotFound(format!(
                "nothing was done: no dataset is named {id}; see `rightsd datasets list`"
            )));
        }
        let erasure = Erasure {
            dataset: id,
            through_version: 0,
            through_number: 0,
            early_acceptances: Vec::new(),
            pdfs: with_files,
            at: Timestamp::MIN,
            actor,
            reason,
        };
        Ok(Self {
            erasure,
            letters,
            pdfs,
            acceptances,
        })
    }

    pub async fn carry_out(self, environment: &Environment) -> Result<Erased, Fault> {
        let mut erasure = self.erasure;
        erasure.at = stored_now();
        let mut client = environment.database.client().await?;
        let (letters, unreadable) =
            issuing::erase(&mut client, &environment.storage, &mut erasure).await?;
        drop(client);
        let mut deleted = None;
        if erasure.pdfs {
            let deleted = deleted.insert(delete_files(environment, &erasure).await?);
            deleted
                .refused
                .extend(unreadable.into_iter().map(|fault| fault.message));
        }
        Ok(Erased {
            erasure,
            letters,
            deleted,
        })
    }
}

/// The last erasure that was to delete files. A new one would also take a record that came since.
pub async fn last_with_files(environment: &Environment, id: &DatasetId) -> Result<Erasure> {
    environment.require_register().await?;
    let log = erasures::of(&environment.database, id).await?;
    let never = || format!("nothing was done: {id} has never been erased with --pdfs");
    let last = log.into_iter().rfind(|erasure| erasure.pdfs);
    last.ok_or_else(|| Error::NotFound(never()))
}

pub async fn delete_files(environment: &Environment, erasure: &Erasure) -> Result<Deleted, Fault> {
    let (client, storage) = (environment.database.client().await?, &environment.storage);
    let (mut deleted, mut gone) = (Deleted::default(), Vec::new());
    for object in erasure.personal_objects(&client, storage).await? {
        deleted.of += 1;
        match storage.delete(&object).await {
            Ok(()) => gone.push(object),
            Err(fault) => deleted
                .refused
                .push(format!("{}: {}", object.url(), fault.message)),
        }
    }
    // A store may answer that it has deleted something, and keep it.
    let left = Folder::with_traces(storage, &erasure.dataset)
        .await?
        .personal(storage);
    let (kept, gone): (Vec<_>, Vec<_>) = gone.iter().partition(|object| left.contains(object));
    deleted.count = gone.len();
    deleted.refused.extend(
        kept.iter()
            .map(|object| format!("{}: it is still there", object.url())),
    );
    Ok(deleted)
}
