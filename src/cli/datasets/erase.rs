//! `rightsd datasets erase`

use anyhow::{Result, ensure};

use crate::admin::erase::{self, Deleted, Erased, Plan};
use crate::app::Services;
use crate::cli::output::{confirm, counted, say};
use crate::cli::{Actor, in_flags};
use crate::dataset::DatasetId;
use crate::text::printable;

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
    let id = &args.id;
    let ask = |question: String| match args.yes {
        true => Ok(()),
        false => confirm(&printable(&question)),
    };
    if args.finish {
        let erasure = erase::last_with_files(services, id).await?;
        let number = erasure.through_number;
        ask(format!(
            "Really delete what is left of the files of {id}, up to version {number}?"
        ))?;
        let refused = report(erase::delete_files(services, &erasure).await?)?;
        list_not_removed(&refused)?;
        return ensure_none(&refused);
    }
    let (actor, reason) = (args.actor.name(), args.reason.unwrap_or_default());
    let plan = Plan::new(services, id.clone(), args.pdfs, actor, &reason)
        .await
        .map_err(in_flags)?;
    let has_files = plan.pdfs + plan.acceptances > 0;
    let (pdfs, acceptances) = (
        counted(plan.pdfs, "PDF"),
        counted(plan.acceptances, "acceptance"),
    );
    let (files, mut what) = (
        format!("{pdfs} and {acceptances}"),
        counted(plan.letters, "dead letter"),
    );
    if args.pdfs {
        what += &format!(", {files}");
    }
    ask(format!(
        "Really erase the record of {id}, {what}? The access that it grants ends, and this cannot \
         be undone."
    ))?;
    let Erased {
        erasure,
        letters,
        deleted,
    } = plan.carry_out(services).await?;
    let emptied = counted(letters.own.len(), "dead letter");
    say(printable(&format!(
        "Erased the record of {id}, and emptied {emptied}."
    )))?;
    let refused = deleted.map(report).transpose()?.unwrap_or_default();
    let mut left = refused.clone();
    if has_files && !args.pdfs {
        left.push(format!("{files} in storage; --pdfs deletes them"));
    }
    let doubt = "which mentions the id, but whose subject is another or cannot be read";
    let doubtful = letters.doubtful.iter();
    left.extend(doubtful.map(|letter| format!("dead letter {letter}, {doubt}")));
    let inbox = services.storage.inbox.url();
    left.push(format!("payloads that were sent by `dataref`, in {inbox}"));
    left.extend(OUT_OF_REACH.map(Into::into));
    list_not_removed(&left)?;
    say(format!(
        "Events up to version {} stay without effect. An ingest of a higher version starts the \
         record anew.",
        erasure.through_version
    ))?;
    ensure_none(&refused)
}

const OUT_OF_REACH: [&str; 2] = [
    "messages that still wait in the broker, and copies that were downloaded or exported",
    "backups and replicas of Postgres and of storage, and Postgres's own files until it vacuums",
];

/// Says how many files were deleted, and returns those that are left.
fn report(Deleted { count, of, refused }: Deleted) -> Result<Vec<String>> {
    let files = counted(of, "file");
    say(format!(
        "Deleted {count} of {files} from storage. The numbers and digests stay."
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
