//! `rightsd dspace`

use std::sync::Arc;

use anyhow::{Result, bail};
use parking_lot::Mutex;
use tokio_util::sync::CancellationToken;

use super::output::{Json, Progress, counted, or_dash, row, say, table, time};
use crate::app::Services;
use crate::authz::reports::DAYS_AHEAD;
use crate::dspace;
use crate::dspace::store::site::Overrides;
use crate::ops::dspace::DspaceStatus;

const SHOWN: usize = 20;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Try DSpace's database, name its version, and print the GRANTs that are missing
    Check,
    /// Follow the database, and publish what changes
    Sync {
        /// Return when one whole sweep is published
        #[arg(long)]
        once: bool,
        /// Delete the objects that have gone, however many they are
        #[arg(long)]
        allow_deletions: bool,
        /// Follow this database from now on, although it is of another site than before
        #[arg(long)]
        accept_site: bool,
    },
    /// Show how far behind it is, odd rows, exposed files, and embargoes and leases that end soon
    Status(Json),
    /// Ask DSpace and rightsd the same about a sample, and explain each difference
    Compare(super::compare::Args),
}

pub async fn run(services: &Services, command: Command) -> Result<()> {
    match command {
        Command::Check => super::dspace_check::run(services).await,
        Command::Compare(args) => super::compare::run(services, args).await,
        Command::Sync {
            once,
            allow_deletions,
            accept_site,
        } => {
            sync(
                services,
                once,
                Overrides {
                    accept_site,
                    allow_deletions,
                },
            )
            .await
        }
        Command::Status(format) => status(services, format).await,
    }
}

async fn sync(services: &Services, once: bool, overrides: Overrides) -> Result<()> {
    let context = services.dspace_context()?;
    services.database.migrate().await?;
    let (sweeping, records) = (
        Progress::new("reading DSpace, in percent:", 100),
        Mutex::new(None),
    );
    let progress = |left: dspace::Progress| {
        let mut records = records.lock();
        if left.unread_share > 0.0 || left.pending_records == 0 {
            return sweeping.set(((1.0 - left.unread_share) * 100.0) as u64, 100);
        }
        let pending = left.pending_records.unsigned_abs();
        let (bar, most) =
            records.get_or_insert_with(|| (Progress::new("checking records", pending), 0));
        *most = pending.max(*most);
        bar.set(*most - pending, *most);
    };
    let swept = dspace::sweep_once(&context, overrides, &progress).await;
    drop((sweeping, records));
    match swept {
        Ok(()) => say(
            "A whole sweep is published. `rightsd status --wait` waits until the workers have it.",
        )?,
        Err(stop) if once => bail!(stop),
        Err(stop) => super::output::tell(format!("warning: {stop}")),
    }
    if !once {
        dspace::keep_following(
            Arc::new(context),
            services.health.clone(),
            CancellationToken::new(),
        )
        .await;
    }
    Ok(())
}

/// Some rows under a heading, unless there are none.
fn first_of<T, const N: usize>(
    heading: String,
    all: &[T],
    row: impl Fn(&T) -> [String; N],
) -> Result<()> {
    if all.is_empty() {
        return Ok(());
    }
    say(format!("\n{heading}:"))?;
    table(all.iter().take(SHOWN).map(row))?;
    if all.len() > SHOWN {
        say(format!("and {} more; --json lists all", all.len() - SHOWN))?;
    }
    Ok(())
}

async fn status(services: &Services, format: Json) -> Result<()> {
    if services.settings.dspace.url.is_none() {
        services.dspace_context()?;
    }
    services.load_found_groups().await?;
    let status = DspaceStatus::read(&services.environment).await?;
    let DspaceStatus {
        site,
        pending_records,
        odd_row_counts,
        odd_rows,
        reports,
        differences,
    } = &status;
    format.print(&status, |_| {
        let ago = |seconds: Option<f64>| format!("{:.0} s", seconds.unwrap_or(0.0));
        let swept = site
            .swept_at
            .map(|at| format!("{}, {} ago", time(at), ago(site.sweep_age_seconds)));
        let counts: Vec<_> = odd_row_counts
            .iter()
            .map(|odd| format!("{} {}", odd.count, odd.kind))
            .collect();
        table([
            row!["Site", or_dash(site.site)],
            row!["Schema version", or_dash(site.schema_version.as_ref())],
            row!["Last whole sweep", swept.unwrap_or("none yet".into())],
            row![
                "Behind by at most",
                or_dash(site.behind_seconds.map(|seconds| ago(Some(seconds))))
            ],
            row![
                "Still to read",
                format!(
                    "{:.0}% of the site, {}",
                    site.unread_share * 100.0,
                    counted(pending_records, "record")
                )
            ],
            row![
                "Odd rows",
                or_dash((!counts.is_empty()).then(|| counts.join(", ")))
            ],
            row![
                "Stopped",
                site.stopped
                    .as_ref()
                    .map_or("no".into(), |stop| format!("{}: {stop}", stop.reason))
            ],
        ])?;
        super::compare::summarise(differences)?;
        first_of("Odd rows".into(), odd_rows, |odd| {
            row![odd.kind, odd.object, odd.detail]
        })?;
        first_of(
            format!(
                "{} that the public can download from a withdrawn or closed item",
                counted(reports.exposed_files.len(), "file")
            ),
            &reports.exposed_files,
            |found| {
                row![
                    found.file,
                    if found.original { "deposited" } else { "other" },
                    format!("in the {} item {}", found.item_state, found.item)
                ]
            },
        )?;
        first_of(
            format!("Embargoes and leases that end within {DAYS_AHEAD} days"),
            &reports.ending_soon,
            |ending| {
                row![
                    ending.day,
                    ending.what,
                    ending.kind,
                    ending.object,
                    format!("for {}", or_dash(ending.principal))
                ]
            },
        )
    })
}
