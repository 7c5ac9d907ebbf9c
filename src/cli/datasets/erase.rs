//! `rightsd datasets erase`

use anyhow::{Result, ensure};
use jiff::{Timestamp, Unit};

use crate::agreement::register::Folder;
use crate::agreement::register::erasure::{self, Erasure};
use crate::app::Services;
use crate::cli::output::{confirm, counted, say};
use crate::cli::{Actor, Usage};
use crate::dataset::DatasetId;

use crate::infra::postgres::Client;
use crate::jobs::erasure::{Erased, erase, letters};
use crate::records;
use crate::text::{non_blank, printable};

#[derive(clap::Args)]
pub struct Args {
    id: DatasetId,
    /// Why, for the log. That is kept for good, so name nobody in it
    #[arg(long)]
    reason: String,
    /// Delete its stored PDFs too; their numbers and digests stay
    #[arg(long, visible_alias = "delete-pdfs")]
    pdfs: bool,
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
        yes,
        actor,
    } = args;
    let reason = non_blank(&reason).ok_or_else(|| Usage("--reason is blank; say why".into()))?;
    let (storage, mut client) = (&services.storage, services.database.client().await?);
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
    let erasure = Erasure {
        dataset: id,
        through_version: 0,
        through_number: 0,
        early_acceptances: Vec::new(),
        pdfs,
        at: now,
        actor: actor.name(),
        reason: reason.into(),
    };
    let Erased {
        erasure,
        letters: found,
        unreadable,
    } = erase(&mut client, storage, erasure).await?;
    let id = &erasure.dataset;
    say(printable(&format!(
        "Erased the record of {id}, and emptied {}.",
        counted(found.own.len(), "dead letter")
    )))?;

    let mut refused = Vec::new();
    if pdfs {
        refused.extend(unreadable.into_iter().map(|fault| fault.message));
        let objects = erasure.personal_objects(&client, storage).await?;
        let undeletable = refused.len();
        for object in &objects {
            let deleted = storage.delete(object).await;
            refused.extend(
                deleted
                    .err()
                    .map(|fault| format!("{}: {}", object.url(), fault.message)),
            );
        }
        say(format!(
            "Deleted {} of {} from storage. The numbers and digests stay.",
            objects.len() + undeletable - refused.len(),
            counted(objects.len(), "file")
        ))?;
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
    say("Not removed:")?;
    left.iter()
        .try_for_each(|what| say(format!("  - {}", printable(what))))?;
    say(format!(
        "Events up to version {} stay without effect. An ingest of a higher version starts the \
         record anew.",
        erasure.through_version
    ))?;
    ensure!(
        refused.is_empty(),
        "{} could not be deleted. If Object Lock retains them, run this again when it has ended",
        counted(refused.len(), "file")
    );
    Ok(())
}
