//! `rightsd publish`

use std::path::{Path, PathBuf};

use anyhow::{Result, bail, ensure};
use serde_json::value::RawValue;

use super::files;
use super::output::{counted, progress, say};
use crate::admin::publish::send;
use crate::app::Services;
use crate::intake::Prepared;
use crate::text::{Invalid, decode, json};
use crate::worker::Lane;

const MAX_REPORTED: usize = 20;

#[derive(clap::Args)]
pub struct Args {
    /// Files with an event, a list of events, or an event on each line; - is standard input
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Use the lane that waits for all other work, as for a back catalogue
    #[arg(long)]
    bulk: bool,
}

pub async fn run(services: &Services, args: Args) -> Result<()> {
    let events = read_events(&args.files, services)?;
    let count = events.len();
    send(
        services,
        events,
        Lane::bulk_if(args.bulk),
        &progress("publishing"),
    )
    .await?;
    say(format!("Published {}.", counted(count, "event")))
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
