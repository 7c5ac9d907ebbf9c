//! `rightsd dspace`

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use anyhow::{Result, bail, ensure};
use tokio_util::sync::CancellationToken;

use super::output::{Json, counted, or_dash, progress, row, say, table, tell, time};
use crate::admin::dspace::DspaceStatus;
use crate::admin::dspace::check::{describe_database, describe_site};
use crate::admin::naming::Names;
use crate::app::Services;
use crate::authz::reports::DAYS_AHEAD;
use crate::dspace;
use crate::dspace::store::site::Overrides;
use crate::text::non_blank;

const SHOWN: usize = 20;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Find the files that are open by mistake. It needs only dspace.database_url, and stores nothing
    Audit(super::site_audit::Args),
    /// Try DSpace's database, name its version, and print its settings and the GRANTs that are missing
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
        Command::Audit(args) => super::site_audit::run(services, args).await,
        Command::Check => check(services).await,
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

async fn check(services: &Services) -> Result<()> {
    let api = services.dspace_api()?.filter(|api| api.rest.is_some());
    let has_config = services.settings.dspace.config_dir.is_some();
    if has_config {
        let report = services.settings.site.report.iter();
        let rows =
            report.map(|(name, found)| row![name, or_dash(non_blank(&found.value)), found.origin]);
        table([row!["SETTING", "VALUE", "FROM"]].into_iter().chain(rows))?;
    }
    if services.dspace.is_some() || (api.is_none() && !has_config) {
        let follower = services.dspace_context()?;
        let catalogue = follower.dspace.connect().await?.catalogue().await?;
        let grants = catalogue.missing_grants();
        grants.iter().try_for_each(say)?;
        ensure!(
            grants.is_empty(),
            "the user lacks rights; run those statements as the owner of DSpace's tables, then \
             check again"
        );
        let (found, doubts) = describe_database(services, &follower).await?;
        for doubt in doubts {
            tell(format!("warning: {doubt}"));
        }
        say(format!("{found}. It can be followed."))?;
        for right in catalogue.surplus_rights() {
            say(format!(
                "warning: this user can also {right}; give rightsd one that cannot"
            ))?;
        }
    }
    match api {
        Some(api) => say(format!("{}.", describe_site(&api).await?)),
        None => Ok(()),
    }
}

async fn sync(services: &Services, once: bool, overrides: Overrides) -> Result<()> {
    let context = services.dspace_context()?;
    services.database.migrate().await?;
    services.refuse_foreign_queues().await?;
    let swept = {
        let (sweeping, checking) = (
            progress("reading DSpace, in percent:"),
            progress("checking records"),
        );
        let most = AtomicU64::new(0);
        let show = |left: dspace::Progress| match left.pending_records.unsigned_abs() {
            pending if pending > 0 && left.unread_share == 0.0 => {
                let most = most.fetch_max(pending, Relaxed).max(pending);
                checking(most - pending, most);
            }
            _ => sweeping(((1.0 - left.unread_share) * 100.0) as u64, 100),
        };
        dspace::sweep_once(&context, overrides, &show).await
    };
    match swept {
        Ok(()) => say(
            "A whole sweep is published. `rightsd status --wait` waits until the workers have it.",
        )?,
        Err(stop) if once => bail!(stop),
        Err(stop) => tell(format!("warning: {stop}")),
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

fn first<T>(all: &[T]) -> &[T] {
    &all[..all.len().min(SHOWN)]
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
    table(first(all).iter().map(row))?;
    if all.len() > SHOWN {
        say(format!("and {} more; --json lists all", all.len() - SHOWN))?;
    }
    Ok(())
}

async fn status(services: &Services, format: Json) -> Result<()> {
    if services.settings.dspace.url.is_none() {
        services.dspace_context()?;
    }
    services.load_site().await?;
    let status = DspaceStatus::read(&services.environment).await?;
    let DspaceStatus {
        site,
        pending_records,
        odd_row_counts,
        odd_rows,
        reports,
        differences,
        closed_differences,
    } = &status;
    let (exposed, ending) = (&reports.exposed_files, &reports.ending_soon);
    let shown = (first(odd_rows), first(exposed), first(ending));
    let names = Names::within(services, &shown).await?;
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
        first_of(
            "Differences that no longer occur".into(),
            closed_differences,
            |closed| {
                let until = or_dash(closed.closed_at.map(time));
                row![
                    closed.feature,
                    closed.kind,
                    closed.object,
                    format!("from {} until {until}", time(closed.first_seen_at))
                ]
            },
        )?;
        first_of("Odd rows".into(), odd_rows, |odd| {
            row![odd.kind, names.before(odd.object), odd.detail]
        })?;
        first_of(
            format!(
                "{} that the public can download from a withdrawn or closed item",
                counted(reports.exposed_files.len(), "file")
            ),
            &reports.exposed_files,
            |found| {
                row![
                    names.before(found.file),
                    if found.original { "deposited" } else { "other" },
                    format!(
                        "in the {} item {}",
                        found.item_state,
                        names.before(found.item)
                    )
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
                    names.before(ending.object),
                    format!("for {}", names.before(or_dash(ending.principal)))
                ]
            },
        )
    })
}
