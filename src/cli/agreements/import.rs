//! `rightsd agreements import`

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};

use crate::admin::agreements::import::{Report, import};
use crate::admin::agreements::manifest::{self, Row};
use crate::app::Services;
use crate::cli::files;
use crate::cli::output::{counted, progress, say, tell};
use crate::dataset::DatasetId;
use crate::event::AgreementAccepted;
use crate::text::{Day, printable};

#[derive(clap::Args)]
pub struct Args {
    #[arg(required_unless_present = "manifest")]
    id: Option<DatasetId>,
    /// The PDF, which is stored byte for byte
    #[arg(required_unless_present = "manifest")]
    file: Option<PathBuf>,
    /// The day on which the agreement was made
    #[arg(long, required_unless_present = "manifest")]
    day: Option<Day>,
    /// Who signed it on that day: a name, or an eperson's UUID
    #[arg(long, value_name = "WHO", value_parser = AgreementAccepted::signatory)]
    accepted_by: Option<String>,
    /// A CSV with the columns dataset, file, day and optionally accepted_by; run it again to resume
    #[arg(long, value_name = "FILE", conflicts_with_all = ["id", "file", "day", "accepted_by"])]
    manifest: Option<PathBuf>,
}

pub async fn run(services: &Services, args: Args) -> Result<()> {
    let (Some(dataset), Some(file), Some(Day(day))) = (args.id, args.file, args.day) else {
        return many(services, &args.manifest.unwrap_or_default()).await;
    };
    let row = Row {
        line: 1,
        dataset: dataset.clone(),
        file,
        day,
        accepted_by: args.accepted_by,
    };
    let report = import(services, Path::new(""), vec![Ok(row)], &|_, _| {}).await?;
    if let Some(flaw) = report.flaws.first() {
        bail!("nothing was imported: {}", flaw.problem);
    }
    report
        .numbers
        .into_iter()
        .try_for_each(|(number, is_new)| match is_new {
            true => say(format!("Imported it as version {number} of {dataset}.")),
            false => say(format!("It is version {number} of {dataset} already.")),
        })
}

async fn many(services: &Services, path: &Path) -> Result<()> {
    let name = path.display();
    let rows = manifest::read(&files::read(path)?)
        .with_context(|| format!("nothing was imported: {name}"))?;
    ensure!(
        !rows.is_empty(),
        "nothing was imported: {name} has only a heading"
    );
    let folder = path.parent().unwrap_or(Path::new(""));
    let imported = import(services, folder, rows, &progress("importing")).await;
    let Report { numbers, flaws } =
        imported.context("the import is not finished; run it again to resume")?;
    for flaw in &flaws {
        tell(printable(&format!(
            "{name}, line {}: {}",
            flaw.line, flaw.problem
        )));
    }
    let new = numbers.iter().filter(|(_, is_new)| *is_new).count();
    let mut words = format!("Imported {}.", counted(new, "agreement"));
    if new < numbers.len() {
        words += &format!(" {} had been imported before.", numbers.len() - new);
    }
    say(words)?;
    ensure!(
        flaws.is_empty(),
        "{} not imported; mend the manifest, and run this again",
        counted(flaws.len(), "row")
    );
    Ok(())
}
