//! `rightsd dspace audit`

use std::io::Write;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use anyhow::{Result, ensure};

use super::output::{Json, Listing, counted, progress, row, say, section, tell};
use super::{Usage, files};
use crate::app::Services;
use crate::audit::site::{self, Audited};
use crate::audit::{Listed, Rule, Severity};

/// How many findings are printed for a person to read.
const SHOWN: usize = 20;

#[derive(clap::Args)]
pub struct Args {
    /// Write the report to this file, as HTML, CSV or JSON by its name
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Exit with 1 for any finding, or for one of these rules, or one of at least this severity: high, medium or low
    #[arg(long, value_name = "RULE|SEVERITY", value_delimiter = ',', num_args = 0.., default_missing_value = "low")]
    fail_on: Vec<Threshold>,
    #[command(flatten)]
    format: Json,
}

#[derive(Clone, Copy)]
enum Threshold {
    Rule(Rule),
    Severity(Severity),
}

impl FromStr for Threshold {
    type Err = String;

    fn from_str(word: &str) -> Result<Self, String> {
        let severity = word.parse().map(Self::Severity);
        severity.or_else(|_| {
            word.parse()
                .map(Self::Rule)
                .map_err(|problem| format!("{problem}; or give high, medium or low"))
        })
    }
}

type Writer = fn(&Audited, &mut dyn Write) -> std::io::Result<()>;

fn writer_for(path: &Path) -> Result<Writer, Usage> {
    match path
        .extension()
        .unwrap_or_default()
        .to_ascii_lowercase()
        .to_str()
    {
        Some("html" | "htm") => Ok(|audited, output| audited.write_page(output)),
        Some("csv") => Ok(|audited, output| audited.write_spreadsheet(output)),
        Some("json") => Ok(|audited, output| {
            let listed = audited.findings.iter().cloned().map(Listed::from);
            Ok(serde::Serializer::collect_seq(
                &mut serde_json::Serializer::pretty(output),
                listed,
            )?)
        }),
        _ => Err(Usage("--output must end in .html, .csv or .json".into())),
    }
}

pub async fn run(
    services: &Services,
    Args {
        output,
        fail_on,
        format,
    }: Args,
) -> Result<()> {
    let writer = output.as_deref().map(writer_for).transpose()?;
    let (dspace, settings) = (services.dspace_database()?, &services.settings.audit);
    let audited = site::audit(services, dspace, settings, &progress("auditing items")).await?;
    if let Some((path, write)) = output.as_deref().zip(writer) {
        files::write_with(path, |file| write(&audited, file))?;
    }
    let listed = || audited.findings.iter().cloned().map(Listed::from);
    if format.json {
        let mut listing = Listing::new(format, []);
        listed().try_for_each(|listed| listing.push(&listed, |_| []))?;
        listing.finish("")?;
    } else {
        let Audited {
            item_count,
            file_count,
            findings,
            ..
        } = &audited;
        say(format!(
            "{} in {} and {}.",
            counted(findings.len(), "finding"),
            counted(item_count, "item"),
            counted(file_count, "file")
        ))?;
        let counts = audited
            .by_rule()
            .map(|(rule, found)| row![rule.severity(), rule, found.len(), rule.heading()]);
        section(
            row!["SEVERITY", "RULE", "FINDINGS", "WHAT IS WRONG"],
            counts,
        )?;
        match &output {
            Some(path) => tell(format!("\nThe report is in {}.", path.display())),
            None if findings.is_empty() => {}
            None => {
                say("")?;
                super::audit::print(&Vec::from_iter(listed().take(SHOWN)))?;
                tell("\nFor all of them, and how to mend each, add --output report.html.");
            }
        }
    }
    let fails = |rule: Rule| {
        fail_on.iter().any(|threshold| match *threshold {
            Threshold::Rule(named) => rule == named,
            Threshold::Severity(least) => rule.severity() <= least,
        })
    };
    let failing = audited
        .findings
        .iter()
        .filter(|finding| fails(finding.rule))
        .count();
    ensure!(
        failing == 0,
        "--fail-on covers {}",
        counted(failing, "finding")
    );
    Ok(())
}
