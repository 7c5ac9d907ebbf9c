//! `rightsd datasets erase`

use anyhow::{Result, ensure};
use jiff::{Timestamp, Unit};

use crate::agreement::register::erasure::{self, Erasure};
use crate::agreement::register::{Depth, Folder, index};
use crate::app::Services;
use crate::cli::output::{confirm, counted, say};
use crate::cli::{Actor, Usage};
use crate::dataset::DatasetId;
use crate::infra::Fault;
use crate::infra::postgres::Client;
use crate::jobs::erasure::{Letters, apply, catch_up, letters};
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
    let stored = Folder::of(storage, &id).await?.pdfs().count();
    ensure!(
        status.is_some() || stored > 0 || !found.own.is_empty(),
        "nothing was done: no dataset is named {id}; see `rightsd datasets list`"
    );
    if !yes {
        let and_pdfs = if pdfs {
            format!(" and {}", counted(stored, "PDF"))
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
        pdfs,
        at: now,
        actor: actor.name(),
        reason: reason.into(),
    };
    let (erasure, found, unreadable) = erase(services, &mut client, erasure).await?;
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
    left.extend((!pdfs && stored > 0).then(|| {
        format!(
            "{} and any acceptances in storage; --pdfs deletes them",
            counted(stored, "PDF")
        )
    }));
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

/// Works out how far the erasure reaches, stores it, and carries it out in Postgres.
async fn erase(
    services: &Services,
    client: &mut Client,
    mut erasure: Erasure,
) -> Result<(Erasure, Letters, Vec<Fault>)> {
    let (id, transaction) = (erasure.dataset.clone(), client.transaction().await?);
    index::lock(&transaction, &id).await?;
    let found = letters(&transaction, &id).await?;
    // Every version must have its entry before its PDF goes, or its number would be free again.
    let caught_up = catch_up(&transaction, &services.storage, &id, Depth::Missing).await?;
    let latest = index::of(&transaction, &id)
        .await?
        .pop()
        .map(|latest| latest.entry.claim);
    let stored = Folder::of(&services.storage, &id).await?.highest_number();
    erasure.through_number = latest
        .as_ref()
        .map_or(stored, |latest| latest.number.max(stored));

    erasure::exclude(&transaction, &id).await?;
    records::lock(&transaction, &id).await?;
    let own = records::status(&transaction, &id)
        .await?
        .map_or(0, |status| status.version);
    // A version in a mistaken unit would keep out every later event.
    let others = found
        .versions
        .iter()
        .copied()
        .chain(latest.map(|latest| latest.dataset_version));
    let others = others.filter(|&other| own == 0 || !records::is_out_of_scale(own, other));
    erasure.through_version = others.fold(own, i64::max);
    erasure.store(&services.storage).await?;
    apply(&transaction, &erasure, &found).await?;
    transaction.commit().await?;
    Ok((erasure, found, caught_up.unreadable))
}
