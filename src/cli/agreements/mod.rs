//! `rightsd agreements`

mod diff;
mod import;
mod regenerate;

use std::path::{Path, PathBuf};

use anyhow::{Result, bail, ensure};

use super::filter::{Filters, Paging};
use super::output::{Json, Listing, counted, or_dash, progress, row, say, table, tell, time};
use super::{Actor, files};
use crate::admin::agreements::{self, Verified, bag};
use crate::admin::datasets;
use crate::agreement::register::Version;
use crate::agreement::register::search::Filter;
use crate::app::Services;
use crate::dataset::DatasetId;
use crate::infra::setting::{BadSetting, Period};
use crate::text::printable;

#[derive(clap::Subcommand)]
pub enum Command {
    /// List the versions of one dataset or of all, oldest first
    List {
        id: Option<DatasetId>,
        #[command(flatten)]
        format: Json,
        #[command(flatten)]
        filters: Filters,
        #[command(flatten)]
        paging: Paging,
    },
    /// Fetch one version
    Get {
        id: DatasetId,
        /// By default the newest
        #[arg(long, short)]
        number: Option<i32>,
        /// Where to write; - is standard output
        #[arg(long, short, value_name = "OUT")]
        output: PathBuf,
    },
    /// Print a link at which the depositor reads and accepts the newest version
    Link {
        id: DatasetId,
        /// How long the link works
        #[arg(long, default_value = "30d")]
        lifetime: Period,
        #[command(flatten)]
        format: Json,
    },
    /// Show what differs between two versions
    Diff {
        id: DatasetId,
        from: i32,
        to: i32,
        #[command(flatten)]
        format: Json,
    },
    /// Copy versions into a BagIt bag with an index; run it again to resume
    Export {
        /// Only this dataset's
        id: Option<DatasetId>,
        /// A new folder, or that of an earlier export
        #[arg(long, short, value_name = "FOLDER")]
        output: PathBuf,
        #[command(flatten)]
        filters: Filters,
    },
    /// Store PDFs that the archive already has, each under its dataset's next number
    Import(import::Args),
    /// Bring agreements up to the present texts; only those whose words change get a version
    Regenerate(regenerate::Args),
    /// Check that every version is stored intact, and that every stored PDF has its row
    Verify(Json),
    /// Rebuild the index in Postgres from storage
    Recover {
        /// Mark the PDFs that are no version, so that `verify` passes over them
        #[arg(long)]
        set_aside: bool,
        /// Make a restored backup an installation of its own, such as a staging copy
        #[arg(long)]
        new_installation: bool,
        #[command(flatten)]
        actor: Actor,
    },
}

pub async fn run(services: &Services, command: Command) -> Result<()> {
    match command {
        Command::List {
            id,
            format,
            filters,
            paging,
        } => {
            let nothing = id.as_ref().map_or("No agreement matches.".into(), |id| {
                format!("{id} has no agreement that matches.")
            });
            let heading = row![
                "DATASET", "NUMBER", "CREATED", "RECORD", "CHANGED", "ACCEPTED", "URL"
            ];
            let mut listing = Listing::new(format, heading);
            let each = |version| listing.push(&version, version_row);
            agreements::each(services, &filters.within(id), &paging.into(), each).await?;
            listing.finish(nothing)
        }
        Command::Get { id, number, output } => {
            let (_, pdf) = datasets::pdf(services, &id, number).await?;
            files::write(&output, &pdf)
        }
        Command::Link {
            id,
            lifetime,
            format,
        } => {
            let unset = || {
                BadSetting::new(
                    "auth.secret",
                    "set it as the API has it; links are signed with it",
                )
            };
            let key = services.settings.auth.link_key().ok_or_else(unset)?;
            let base = services.settings.api.public_base()?;
            let link = agreements::link(services, &id, &key, &base, lifetime.0).await?;
            format.print(&link, |link| {
                tell(format!(
                    "Whoever has this link can accept version {}, until {}.",
                    link.number,
                    time(link.expires_at)
                ));
                say(&link.url)
            })
        }
        Command::Diff {
            id,
            from,
            to,
            format,
        } => diff::run(services, &id, [from, to], format).await,
        Command::Export {
            id,
            output,
            filters,
        } => export(services, &filters.within(id), &output).await,
        Command::Import(args) => import::run(services, args).await,
        Command::Regenerate(args) => regenerate::run(services, args).await,
        Command::Verify(format) => verify(services, format).await,
        Command::Recover {
            set_aside,
            new_installation,
            actor,
        } => recover(services, set_aside.then(|| actor.name()), new_installation).await,
    }
}

fn version_row(version: &Version) -> [String; 7] {
    let announced = &version.announced;
    row![
        announced.dataset,
        announced.number,
        time(version.created_at),
        announced.dataset_version,
        match version.imported {
            true => "(imported)".into(),
            false => or_dash((announced.number > 1).then(|| announced.changed.join(","))),
        },
        or_dash(version.acceptances.last()),
        if version.erased {
            "(erased)"
        } else {
            &announced.url
        }
    ]
}

async fn export(services: &Services, filter: &Filter, folder: &Path) -> Result<()> {
    let exported = bag::export(services, filter, folder, &progress("exporting")).await?;
    for fault in &exported.unreadable {
        tell(printable(&fault.to_string()));
    }
    ensure!(
        exported.unreadable.is_empty(),
        "{} cannot be read, so the bag is not finished; see `rightsd agreements verify`, then run \
         this again",
        counted(exported.unreadable.len(), "agreement")
    );
    let pdfs = counted(exported.pdfs, "agreement");
    let mut words = format!("Exported {pdfs} to {}.", folder.display());
    if exported.kept > 0 {
        words += &format!(" {} of them were there already.", exported.kept);
    }
    if exported.erased > 0 {
        let erased = counted(exported.erased, "erased version");
        words += &format!(" The index also lists {erased}.");
    }
    say(words)
}

async fn recover(services: &Services, actor: Option<String>, is_new: bool) -> Result<()> {
    let shown = progress("recovering");
    let all = agreements::recover::recover(services, actor.as_deref(), is_new, &shown).await?;
    drop(shown);
    let set_aside = all.set_aside.iter().map(|url| format!("{url}: set aside"));
    for line in set_aside.chain(all.problems.clone()) {
        say(printable(&line))?;
    }
    say(format!(
        "Went through {} in {}: took in {} and {}, and set {} aside.",
        counted(all.datasets, "dataset"),
        services.storage.root.url(),
        counted(all.adopted, "agreement"),
        counted(all.erasures, "erasure"),
        counted(all.set_aside.len(), "PDF")
    ))?;
    ensure!(
        all.problems.is_empty(),
        "{} could not be taken in; the runbook says what to do",
        counted(all.problems.len(), "file")
    );
    Ok(())
}

async fn verify(services: &Services, format: Json) -> Result<()> {
    let Verified {
        checked,
        problems,
        of_rows,
        foreign,
    } = agreements::verify(services, &progress("verifying")).await?;

    format.print(&problems, |problems| {
        table(problems.iter().map(|found| {
            row![
                found.kind,
                or_dash(found.dataset.as_ref()),
                or_dash(found.number),
                found.problem
            ]
        }))
    })?;
    if let Some(foreign) = foreign {
        bail!("{foreign}");
    }
    let checked = counted(checked, "agreement");
    ensure!(
        problems.is_empty(),
        "{of_rows} of {checked} missing or damaged, and {} without a row; the runbook says what \
         to do for each",
        counted(problems.len() - of_rows, "stored file")
    );
    let summary = format!("Checked {checked}: all are there and intact.");
    if format.json {
        tell(summary)
    } else {
        say(summary)?
    }
    Ok(())
}
