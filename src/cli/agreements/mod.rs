//! `rightsd agreements`

mod diff;
mod export;
mod recover;
mod regenerate;

use std::path::PathBuf;

use anyhow::{Result, ensure};

use super::filter::{Filters, Paging};
use super::output::{Json, Listing, Progress, counted, or_dash, row, say, table, tell, time};
use super::{Actor, files};
use crate::agreement::register::{Version, index, verify};
use crate::app::Services;
use crate::dataset::DatasetId;
use crate::ops::datasets;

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
    /// Have the workers make a new version wherever the printed content has changed
    Regenerate {
        #[arg(
            value_name = "ID",
            required_unless_present = "all",
            conflicts_with = "all"
        )]
        ids: Vec<DatasetId>,
        /// Every dataset, as after a change of the templates
        #[arg(long)]
        all: bool,
        /// Follow the workers until they are done, and count the new versions
        #[arg(long)]
        wait: bool,
    },
    /// Check that every version is stored intact, and that every stored PDF has its row
    Verify(Json),
    /// Rebuild the index in Postgres from storage
    Recover {
        /// Mark the PDFs that are no version, so that `verify` passes over them
        #[arg(long)]
        set_aside: bool,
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
            let (mut listing, mut client) = (
                Listing::new(format, heading),
                services.database.client().await?,
            );
            let each = |version| listing.push(&version, version_row);
            Version::search(
                &mut client,
                &services.storage,
                &filters.within(id),
                &paging.into(),
                each,
            )
            .await?;
            listing.finish(nothing)
        }
        Command::Get { id, number, output } => {
            let environment = &services.environment;
            let (_, pdf) = datasets::pdf(environment, &id, number).await?;
            files::write(&output, &pdf)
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
        } => export::run(services, &filters.within(id), &output).await,
        Command::Regenerate { ids, wait, .. } => regenerate::run(services, &ids, wait).await,
        Command::Verify(format) => run_verify(services, format).await,
        Command::Recover { set_aside, actor } => {
            recover::run(services, set_aside.then(|| actor.name())).await
        }
    }
}

fn version_row(version: &Version) -> [String; 7] {
    let announced = &version.announced;
    row![
        announced.dataset,
        announced.number,
        time(version.created_at),
        announced.dataset_version,
        or_dash((announced.number > 1).then(|| announced.changed.join(","))),
        or_dash(version.acceptances.last().map(|last| format!(
            "{} by {}",
            time(last.at),
            last.by.as_deref().unwrap_or("(erased)")
        ))),
        if version.erased {
            "(erased)"
        } else {
            &announced.url
        }
    ]
}

async fn run_verify(services: &Services, format: Json) -> Result<()> {
    let mut client = services.database.client().await?;
    let (progress, mut checked) = (
        Progress::new("verifying", index::count(&client).await? as u64),
        0,
    );
    let count = || {
        checked += 1;
        progress.advance(1);
    };
    let mut problems = verify::rows(&client, &services.storage, count).await?;
    let of_rows = problems.len();
    problems.extend(verify::objects(&mut client, &services.storage).await?);
    drop(progress);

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
