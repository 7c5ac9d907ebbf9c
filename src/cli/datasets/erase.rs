//! `rightsd datasets erase`

use anyhow::{Result, bail, ensure};
use jiff::{Timestamp, Unit};

use crate::agreement::register::Folder;
use crate::app::Services;
use crate::cli::output::{confirm, counted, say};
use crate::cli::{Actor, Usage};
use crate::dataset::DatasetId;
use crate::erasure::letters;
use crate::infra::postgres::Client;
use crate::infra::storage::Storage;
use crate::records;
use crate::records::erasures::{self, Erasure};
use crate::text::{non_blank, printable};

#[derive(clap::Args)]
pub struct Args {
    id: DatasetId,
    /// Why, for the log. That is kept for good, so name nobody in it
    #[arg(long, required_unless_present = "finish")]
    reason: Option<String>,
    /// Delete its stored PDFs too; their numbers and digests stay
    #[arg(long, visible_alias = "delete-pdfs")]
    pdfs: bool,
    /// Erase nothing new; only delete the files that an earlier --pdfs had to leave
    #[arg(long, conflicts_with_all = ["reason", "pdfs"])]
    finish: bool,
    /// Do not ask first
    #[arg(long, short)]
    yes: bool,
    #[command(flatten)]
    actor: Actor,
}

pub async fn run(services: &Services, args: Args) -> Result<()> {
    let Args {
        id,
        reason,
        pdfs,
        finish,
        yes,
        actor,
    } = args;
    let (storage, mut client) = (&services.storage, services.database.client().await?);
    if finish {
        return finish_deleting(&client, storage, &id, yes).await;
    }
    let reason = reason.as_deref().and_then(non_blank);
    let reason = reason.ok_or_else(|| Usage("--reason is blank; say why".into()))?;
    let (status, found) = (
        records::status(&client, &id).await?,
        letters(&client, &id).await?,
    );
    let (pdf_count, acceptances) = Folder::of(storage, &id).await?.count_personal();
    let has_files = pdf_count + acceptances > 0;
    let files = format!(
        "{} and {}",
        counted(pdf_count, "PDF"),
        counted(acceptances, "acceptance")
    );
    ensure!(
        status.is_some() || has_files || !found.own.is_empty(),
        "nothing was done: no dataset is named {id}; see `rightsd datasets list`"
    );
    if !yes {
        let and_pdfs = if pdfs {
            format!(", {files}")
        } else {
            String::new()
        };
        confirm(&printable(&format!(
            "Really erase the record of {id}, {}{and_pdfs}? The access that it grants ends, and \
             this cannot be undone.",
            counted(found.own.len(), "dead letter")
        )))?;
    }
    let now = Timestamp::now().round(Unit::Microsecond)?;
    let mut erasure = Erasure {
        dataset: id,
        through_version: 0,
        through_number: 0,
        early_acceptances: Vec::new(),
        pdfs,
        at: now,
        actor: actor.name(),
        reason: reason.into(),
    };
    let (found, unreadable) = crate::issuing::erase(&mut client, storage, &mut erasure).await?;
    let id = &erasure.dataset;
    say(printable(&format!(
        "Erased the record of {id}, and emptied {}.",
        counted(found.own.len(), "dead letter")
    )))?;

    let mut refused = Vec::new();
    if pdfs {
        refused.extend(unreadable.into_iter().map(|fault| fault.message));
        refused.extend(delete_files(&client, storage, &erasure).await?);
    }

    let mut left = refused.clone();
    left.extend((!pdfs && has_files).then(|| format!("{files} in storage; --pdfs deletes them")));
    left.extend(found.doubtful.iter().map(|letter| {
        format!(
            "dead letter {letter}, which mentions the id, but whose subject is another or cannot \
             be read"
        )
    }));
    left.extend([
        format!(
            "payloads that were sent by `dataref`, in {}",
            storage.inbox.url()
        ),
        "messages that still wait in the broker, and copies that were downloaded or exported"
            .into(),
        "backups and replicas of Postgres and of storage, and Postgres's own files until it \
         vacuums"
            .into(),
    ]);
    list_not_removed(&left)?;
    say(format!(
        "Events up to version {} stay without effect. An ingest of a higher version starts the \
         record anew.",
        erasure.through_version
    ))?;
    ensure_none(&refused)
}

/// The record may have been ingested again since, and a new erasure would take that too.
async fn finish_deleting(
    client: &Client,
    storage: &Storage,
    id: &DatasetId,
    yes: bool,
) -> Result<()> {
    let log = erasures::of(client, id).await?;
    let Some(erasure) = log.iter().rfind(|erasure| erasure.pdfs) else {
        bail!("nothing was done: {id} has never been erased with --pdfs");
    };
    if !yes {
        confirm(&printable(&format!(
            "Really delete what is left of the files of {id}, up to version {}?",
            erasure.through_number
        )))?;
    }
    let refused = delete_files(client, storage, erasure).await?;
    list_not_removed(&refused)?;
    ensure_none(&refused)
}

/// Gives those that storage refuses to delete, each with its reason.
async fn delete_files(
    client: &Client,
    storage: &Storage,
    erasure: &Erasure,
) -> Result<Vec<String>> {
    let (objects, mut refused) = (erasure.personal_objects(client, storage).await?, Vec::new());
    for object in &objects {
        if let Err(fault) = storage.delete(object).await {
            refused.push(format!("{}: {}", object.url(), fault.message));
        }
    }
    say(format!(
        "Deleted {} of {} from storage. The numbers and digests stay.",
        objects.len() - refused.len(),
        counted(objects.len(), "file")
    ))?;
    Ok(refused)
}

fn list_not_removed(left: &[String]) -> Result<()> {
    if !left.is_empty() {
        say("Not removed:")?;
    }
    left.iter()
        .try_for_each(|what| say(format!("  - {}", printable(what))))
}

fn ensure_none(refused: &[String]) -> Result<()> {
    ensure!(
        refused.is_empty(),
        "{} could not be deleted. If Object Lock retains them, run `rightsd datasets erase ID \
         --finish` when it has ended",
        counted(refused.len(), "file")
    );
    Ok(())
}
