//! `rightsd authz history`

use anyhow::Result;

use super::output::{Json, Listing, row, say};
use super::target::Target;
use crate::admin::history::{About, Timeline};
use crate::authz::history::Entry;
use crate::environment::Environment;
use crate::text::printable;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    target: Target,
    /// Or a person, by e-mail address, name or UUID
    #[arg(long, value_name = "PERSON", conflicts_with = "path")]
    eperson: Option<String>,
    /// Or a group, by its name or UUID
    #[arg(long, conflicts_with = "path")]
    group: Option<String>,
    /// Print CSV
    #[arg(long, conflicts_with = "json")]
    csv: bool,
    #[command(flatten)]
    format: Json,
}

pub async fn run(environment: &Environment, args: Args) -> Result<()> {
    let about = About {
        target: args.target.given(),
        path: args.target.path,
        eperson: args.eperson,
        group: args.group,
    };
    let timeline = Timeline::read(environment, about).await?;
    let timeline = timeline.with_names(environment).await?;
    if args.csv {
        return Ok(timeline.write_spreadsheet(std::io::stdout().lock())?);
    }
    if !args.format.json {
        let Timeline { name, begins, .. } = &timeline;
        say(printable(&format!(
            "{name}, since the history began at {begins}:"
        )))?;
    }
    // The times are exact, so that they can be given to `--on`.
    let row = |entry: &Entry| {
        let until = entry.until.map(|until| format!(", until {until:.6}"));
        let what = entry.what.clone() + &until.unwrap_or_default();
        row![format!("{:.6}", entry.at), what, entry.cause]
    };
    let mut listing = Listing::new(args.format, row!["APPLIED", "WHAT", "BEHIND IT"]);
    for entry in &timeline.entries {
        listing.push(entry, row)?;
    }
    listing.finish("Nothing is known about it.")
}
