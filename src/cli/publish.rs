//! `rightsd publish`

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use serde_json::value::RawValue;

use super::files;
use super::output::{Json, counted, or_dash, progress, row, say, table, tell};
use crate::admin::publish::{Awaited, Told, send};
use crate::app::Services;
use crate::infra::setting::Period;
use crate::intake::Prepared;
use crate::text::{Invalid, decode, json};
use crate::worker::{Lane, Refusal};

const MAX_REPORTED: usize = 20;

#[derive(clap::Args)]
pub struct Args {
    /// Files with an event, a list of events, or an event on each line; - is standard input
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Use the lane that waits for all other work, as for a back catalogue
    #[arg(long)]
    bulk: bool,
    /// Only check the events; this needs no server
    #[arg(long, conflicts_with = "wait")]
    check: bool,
    /// Wait for each event's outcome, and fail if one is refused
    #[arg(long)]
    wait: bool,
    /// Fail if the outcomes take longer than this, such as 90s
    #[arg(long, requires = "wait")]
    timeout: Option<Period>,
    /// With --wait, list the outcomes as JSON
    #[arg(long, requires = "wait")]
    json: bool,
}

pub async fn run(services: &Services, args: Args) -> Result<()> {
    let mut events = read_events(&args.files, services)?;
    let (count, lane) = (events.len(), Lane::bulk_if(args.bulk));
    let counted = counted(count, "event");
    if args.check {
        return say(format!(
            "Checked {counted}: all are valid. Nothing was published."
        ));
    }
    let mut awaited = None;
    if args.wait {
        awaited = Some(Awaited::listen(services, &mut events).await?);
    }
    send(services, events, lane, &progress("publishing")).await?;
    let Some(awaited) = awaited else {
        return say(format!("Published {counted}."));
    };
    tell(format!("Published {counted}; waiting for the workers."));
    let mut told = Vec::new();
    let waited = gather(awaited, args.timeout, count, &mut told).await;
    told.sort_by_key(|told| told.number);
    Json { json: args.json }.print(&told, |told| in_words(told))?;
    let lacking = count - told.len();
    waited.with_context(|| format!("{lacking} of {counted} published, but with no outcome yet"))?;
    let refused = told
        .iter()
        .filter(|told| told.data.refusal.is_some())
        .count();
    ensure!(
        refused == 0,
        "{refused} of {counted} refused; see `rightsd dead list`"
    );
    Ok(())
}

async fn gather(
    mut awaited: Awaited,
    limit: Option<Period>,
    count: usize,
    told: &mut Vec<Told>,
) -> Result<()> {
    let (limit, shown) = (
        limit.map_or(Duration::MAX, |limit| limit.0),
        progress("waiting"),
    );
    let gathering = async {
        while let Some(next) = awaited.next().await? {
            told.push(next);
            shown(told.len() as u64, count as u64);
        }
        Ok(())
    };
    let gathered = tokio::time::timeout(limit, gathering).await;
    gathered.unwrap_or_else(|_| bail!("{limit:?} have passed; see `rightsd status`"))
}

fn in_words(told: &[Told]) -> Result<()> {
    let line = |Told {
                    number,
                    outcome,
                    subject,
                    data,
                }: &Told| {
        let remark = match (&data.refusal, &data.missing, data.stored_version) {
            (
                Some(Refusal {
                    letter,
                    held,
                    reason,
                    ..
                }),
                ..,
            ) => {
                let hold = if *held { ", on hold" } else { "" };
                format!("letter {letter}{hold}: {reason}")
            }
            (_, Some(missing), _) => format!("for {}", missing.join(", ")),
            (.., Some(stored)) => format!("version {stored} is stored"),
            _ => String::new(),
        };
        let outcome = outcome.as_str().trim_start_matches("event.");
        row![
            number,
            data.event,
            or_dash(subject.as_ref()),
            outcome,
            remark
        ]
    };
    let heading = row!["", "EVENT", "SUBJECT", "OUTCOME", ""];
    table([heading].into_iter().chain(told.iter().map(line)))
}

/// Returns all the files' events, or fails with the problems of those that are not valid.
pub fn read_events(paths: &[PathBuf], services: &Services) -> Result<Vec<Prepared>> {
    let (mut events, mut problems) = (Vec::new(), Vec::new());
    for path in paths {
        if let Err(invalid) = read_file(
            path,
            &files::read(path)?,
            services,
            &mut events,
            &mut problems,
        ) {
            problems.push(format!("{}: {invalid}", path.display()));
        }
    }
    if !problems.is_empty() {
        let more = problems
            .len()
            .checked_sub(MAX_REPORTED + 1)
            .map(|more| format!("\nand {} more", more + 1));
        problems.truncate(MAX_REPORTED);
        bail!(
            "nothing was published:\n{}{}",
            problems.join("\n"),
            more.unwrap_or_default()
        );
    }
    ensure!(
        !events.is_empty(),
        "nothing was published: there is no event in the input"
    );
    Ok(events)
}

fn read_file(
    path: &Path,
    bytes: &[u8],
    services: &Services,
    events: &mut Vec<Prepared>,
    problems: &mut Vec<String>,
) -> Result<(), Invalid> {
    // Files that were joined keep their byte-order marks.
    let text = decode(bytes)?.replace("\n\u{feff}", "\n");
    let (mut line, mut counted_to) = (1, 0);
    for value in serde_json::Deserializer::from_str(&text).into_iter::<&RawValue>() {
        let value = value
            .map_err(|error| Invalid::new("JSON", format!("{error}; fix the syntax there")))?;
        for event in if value.get().starts_with('[') {
            json::parse(value.get(), "")?
        } else {
            vec![value]
        } {
            let start = event.get().as_ptr().addr() - text.as_ptr().addr();
            (line, counted_to) = (line + text[counted_to..start].matches('\n').count(), start);
            match Prepared::new(event.get(), services) {
                Ok(event) => events.push(event),
                Err(invalid) => {
                    problems.push(format!("{}, line {line}: {invalid}", path.display()))
                }
            }
        }
    }
    Ok(())
}
