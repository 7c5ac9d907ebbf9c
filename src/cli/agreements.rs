//! `rightsd agreements`

use std::path::PathBuf;

use anyhow::{Context, Result, bail, ensure};
use futures_util::{StreamExt, stream};
use serde_json::json;

use super::files;
use super::output::{Json, Progress, counted, row, say, table, tell, time};
use crate::agreement::versions::{self, Version};
use crate::app::Services;
use crate::dataset::DatasetId;
use crate::infra::{Fault, Severity};
use crate::records::{self, RecordStatus};
use crate::worker::{Origin, dead};

const READS_AT_ONCE: usize = 8;

#[derive(clap::Subcommand)]
pub enum Command {
    /// List a dataset's versions, oldest first
    List {
        id: DatasetId,
        #[command(flatten)]
        format: Json,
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
    /// Check that every stored file is there and has its SHA-256
    Verify(Json),
}

pub async fn run(services: &Services, command: Command) -> Result<()> {
    let client = services.database.client().await?;
    match command {
        Command::List { id, format } => {
            format.print(&versions::list(&client, &id).await?, |versions| {
                if versions.is_empty() {
                    return say(format!("{id} has no agreement."));
                }
                let rows = versions.iter().map(
                    |Version {
                         facts, created_at, ..
                     }| {
                        row![
                            facts.number,
                            time(*created_at),
                            facts.dataset_version,
                            if facts.number == 1 {
                                "-".into()
                            } else {
                                facts.changed.join(",")
                            },
                            facts.url
                        ]
                    },
                );
                table(
                    [row!["NUMBER", "CREATED", "RECORD", "CHANGED", "URL"]]
                        .into_iter()
                        .chain(rows),
                )
            })
        }
        Command::Get { id, number, output } => {
            let version = versions::find(&client, &id, number).await?;
            let version = version.with_context(|| {
                format!("{id} has no such agreement; see `rightsd agreements list`")
            })?;
            files::write(&output, &version.read(&services.storage).await?)
        }
        Command::Regenerate { ids, wait, .. } => regenerate(services, &ids, wait).await,
        Command::Verify(format) => verify(services, format).await,
    }
}

/// With no ids, every dataset.
async fn regenerate(services: &Services, ids: &[DatasetId], wait: bool) -> Result<()> {
    let client = services.database.client().await?;
    for id in ids {
        match records::status(&client, id).await? {
            None => bail!("nothing was queued: no dataset is named {id}"),
            Some(RecordStatus { deleted: true, .. }) => {
                bail!("nothing was queued: {id} is deleted")
            }
            Some(RecordStatus { missing, .. }) => {
                ensure!(
                    missing.is_empty(),
                    "nothing was queued: {id} waits for {}",
                    missing.join(", ")
                )
            }
        }
    }
    let (broker, origin, before) = (
        &services.broker,
        Origin::new(),
        versions::count(&client).await?,
    );
    broker.declare().await?;
    let total = if ids.is_empty() {
        records::count_live(&client).await? as u64
    } else {
        ids.len() as u64
    };
    let progress = Progress::new("queueing", total);
    let (mut piece, mut queued) = (
        if ids.is_empty() {
            records::live_after(&client, "").await?
        } else {
            ids.to_vec()
        },
        0,
    );
    while let Some(last) = piece.last() {
        let command = |id| crate::jobs::Command::Render(id).message(broker.topology(), &origin);
        broker
            .publish(&piece.iter().map(command).collect::<Vec<_>>())
            .await?;
        queued += piece.len();
        progress.advance(piece.len());
        piece = if ids.is_empty() {
            records::live_after(&client, last.as_str()).await?
        } else {
            Vec::new()
        };
    }
    drop(progress);
    if !wait {
        return say(format!(
            "Queued {}. Only those whose printed content has changed get a new version; `rightsd \
             status --wait` waits for them.",
            counted(queued, "dataset")
        ));
    }
    let progress = Progress::new("regenerating", queued as u64);
    super::status::until_idle(services, |left| {
        progress.set((queued as u64).saturating_sub(left), queued as u64)
    })
    .await?;
    drop(progress);
    let made = versions::count(&client).await? - before;
    say(format!(
        "Went through {}: {}.",
        counted(queued, "dataset"),
        counted(made, "new version")
    ))?;
    let failed = dead::count_caused_by(&client, &origin).await?;
    ensure!(
        failed == 0,
        "{} failed; see `rightsd dead list`",
        counted(failed, "dataset")
    );
    Ok(())
}

async fn verify(services: &Services, format: Json) -> Result<()> {
    let client = services.database.client().await?;
    let progress = Progress::new("verifying", versions::count(&client).await? as u64);
    let (mut checked, mut problems) = (0, Vec::new());
    let mut piece = versions::page_after(&client, None).await?;
    while !piece.is_empty() {
        let mut reads = stream::iter(&piece)
            .map(async |version| (version, version.read(&services.storage).await.map(drop)))
            .buffered(READS_AT_ONCE);
        while let Some((Version { facts, .. }, read)) = reads.next().await {
            match read {
                Ok(()) => {}
                Err(
                    outage @ Fault {
                        severity: Severity::Unavailable,
                        ..
                    },
                ) => return Err(outage.into()),
                Err(fault) => problems.push((facts.clone(), fault.message)),
            }
            checked += 1;
            progress.advance(1);
        }
        drop(reads);
        piece = versions::page_after(&client, piece.last()).await?;
    }
    drop(progress);
    let listed: Vec<_> = problems.iter().map(|(facts, problem)| json!({ "dataset": facts.dataset, "number": facts.number, "url": facts.url, "problem": problem })).collect();
    format.print(&listed, |_| {
        table(
            problems
                .iter()
                .map(|(facts, problem)| row![facts.dataset, facts.number, problem]),
        )
    })?;
    ensure!(
        problems.is_empty(),
        "{} of {} missing or damaged",
        problems.len(),
        counted(checked, "agreement")
    );
    let summary = format!(
        "Checked {}: all are there and intact.",
        counted(checked, "agreement")
    );
    if format.json {
        tell(summary)
    } else {
        say(summary)?
    }
    Ok(())
}
