//! `rightsd status`

use std::time::Duration;

use anyhow::{Result, anyhow};

use super::output::{Json, counted, or_dash, row, say, section, table, time};
use crate::admin::holds::HoldWithLetter;
use crate::admin::naming::Names;
use crate::admin::overview::{Attention, Overview, until_idle};
use crate::app::Services;
use crate::infra::setting::Period;
use crate::text::printable;
use crate::worker::activity::Retry;

#[derive(clap::Args)]
pub struct Args {
    /// First wait until no work is queued, delayed or running
    #[arg(long)]
    wait: bool,
    /// Fail if that takes longer than this, such as 90s
    #[arg(long, requires = "wait")]
    timeout: Option<Period>,
    #[command(flatten)]
    format: Json,
}

pub async fn run(services: &Services, args: Args) -> Result<()> {
    let mut waited = Ok(());
    if args.wait {
        let limit = args.timeout.map_or(Duration::MAX, |timeout| timeout.0);
        match tokio::time::timeout(limit, until_idle(services, |_| {})).await {
            Ok(idle) => idle?,
            Err(_) => waited = Err(anyhow!("there is still work after {limit:?}")),
        }
    }
    let overview = Overview::read(services).await?;
    let names = Names::within(services, &overview.attention.holds).await?;
    args.format
        .print(&overview, |overview| in_words(overview, &names))?;
    waited
}

fn in_words(overview: &Overview, names: &Names) -> Result<()> {
    let Attention {
        holds,
        waiting_records,
        deferred_agreements,
        due_agreements,
        doubtful_acceptances,
        contested_uuids,
        contests,
        datasets_with_findings,
    } = &overview.attention;
    table([
        row!["Workers", overview.workers],
        row!["Queued", overview.queued],
        row!["Running", overview.running],
        row!["Waiting for a retry", overview.delayed],
        row![
            "Lag in seconds",
            or_dash(overview.lag_seconds.map(f64::round))
        ],
        row!["Agreements due", due_agreements.count],
        row!["Dead letters", overview.dead_letters],
        row!["Holds", holds.count],
        row!["Waiting records", waiting_records.count],
    ])?;
    if let Some(stale) = &overview.stale {
        say(printable(&format!("\nWarning: {stale}.")))?;
    }
    section(
        row!["DOWN", "SINCE", "REASON"],
        overview
            .outages
            .iter()
            .map(|it| row![it.dependency, time(it.since), it.reason]),
    )?;
    if holds.count > 0 {
        say("\nHeld closed until the dead letter is replayed or discarded:")?;
        let rows = holds
            .first
            .iter()
            .map(|HoldWithLetter { hold, letter, .. }| {
                let keys: Vec<_> = hold.keys.iter().map(|key| key.as_str()).collect();
                let letter = or_dash(*letter);
                row![
                    letter,
                    time(hold.since),
                    hold.kind,
                    names.before(&hold.subject),
                    keys.join(", ")
                ]
            });
        table(
            [row!["LETTER", "SINCE", "KIND", "SUBJECT", "KEYS IN DOUBT"]]
                .into_iter()
                .chain(rows),
        )?;
    }
    let running = overview.running_messages.iter();
    section(
        row!["RUNNING", "SUBJECT", "SINCE"],
        running.map(|one| row![one.job, or_dash(one.subject.as_ref()), time(one.since)]),
    )?;
    let retry = |Retry {
                     message,
                     cause,
                     due_at,
                     ..
                 }: &Retry| {
        row![
            message.job,
            or_dash(message.subject.as_ref()),
            time(message.since),
            time(*due_at),
            cause
        ]
    };
    section(
        row!["TO RETRY", "SUBJECT", "SINCE", "NEXT TRY", "CAUSE"],
        overview.delayed_messages.iter().map(retry),
    )?;
    let busy = overview
        .queues
        .iter()
        .filter(|queue| queue.in_both_lanes() > 0);
    section(
        row!["JOB", "QUEUED", "BULK", "CONSUMERS"],
        busy.map(|queue| row![queue.job, queue.queued, queue.bulk, queue.consumers]),
    )?;
    section(
        row!["WAITING RECORD", "LACKS"],
        waiting_records
            .first
            .iter()
            .map(|(id, keys)| row![id, keys.join(", ")]),
    )?;
    section(
        row!["AGREEMENT DUE"],
        due_agreements.first.iter().map(|id| row![id]),
    )?;
    section(
        row!["DOUBTFUL ACCEPTANCE", "NUMBER", "AT", "DOUBTS"],
        doubtful_acceptances.first.iter().map(|one| {
            let doubts = Vec::from_iter(one.doubts.iter().map(|doubt| doubt.as_str()));
            row![one.dataset, one.number, time(one.at), doubts.join(", ")]
        }),
    )?;
    if deferred_agreements.count > 0 {
        say(format!(
            "\nNo new agreement yet for {}:",
            counted(deferred_agreements.count, "dataset")
        ))?;
        table(
            deferred_agreements
                .first
                .iter()
                .map(|(id, reason)| row![id, reason.remedy()]),
        )?;
    }
    if *contested_uuids > 0 {
        say(format!(
            "\n{} contested, by several datasets or by a dataset and another item:",
            counted(contested_uuids, "UUID")
        ))?;
        table(
            contests
                .iter()
                .map(|contest| row![contest.uuid, contest.datasets.join(", ")]),
        )?;
    }
    if *datasets_with_findings > 0 {
        say(format!(
            "\nFindings for {}; see `rightsd forms findings`.",
            counted(datasets_with_findings, "dataset")
        ))?;
    }
    Ok(())
}
