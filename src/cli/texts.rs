//! `rightsd texts`

use std::path::PathBuf;

use anyhow::{Result, ensure};

use super::output::{Json, counted, or_dash, progress, row, say, table};
use crate::admin::texts::{self, Checked, Listed, Output};
use crate::app::Services;
use crate::text::printable;

#[derive(clap::Subcommand)]
pub enum Command {
    /// List the texts, with their languages and datasets
    List(Json),
    /// Find what each text lacks or cannot print; needs no server
    Check {
        /// Write a specimen of every branch into this folder
        #[arg(long, short, value_name = "FOLDER")]
        output: Option<PathBuf>,
        /// Write the specimens as HTML pages, which needs no WeasyPrint
        #[arg(long, requires = "output")]
        html: bool,
        #[command(flatten)]
        format: Json,
    },
}

pub async fn run(services: &Services, command: Command) -> Result<()> {
    let generator = services.settings.untried_generator()?;
    match command {
        Command::List(format) => format.print(&texts::list(services, &generator).await?, |texts| {
            let heading = row![
                "TEXT",
                "LANGUAGES",
                "VERSION",
                "REVISION",
                "DATASETS",
                "IN OTHER REVISIONS"
            ];
            table([heading].into_iter().chain(texts.iter().map(text_row)))
        }),
        Command::Check {
            output,
            html,
            format,
        } => {
            let output = output.as_deref().map(|folder| Output {
                folder,
                is_html: html,
            });
            let report = texts::check(&generator, output, &progress("printing")).await?;
            format.print(&report, |report| report.iter().try_for_each(in_words))?;
            let errors: usize = report.iter().map(|checked| checked.errors.len()).sum();
            ensure!(
                errors == 0,
                "{}; a worker does not start with these texts",
                counted(errors, "error")
            );
            Ok(())
        }
    }
}

fn text_row(text: &Listed) -> [String; 6] {
    row![
        text.name,
        Vec::from_iter(text.languages.iter().map(ToString::to_string)).join(","),
        or_dash(text.version.as_ref()),
        text.revision
            .as_ref()
            .map_or("(only in the register)", |digest| &digest[..12]),
        text.datasets,
        text.in_other_revisions
    ]
}

fn in_words(
    Checked {
        text,
        language,
        errors,
        warnings,
        specimens,
    }: &Checked,
) -> Result<()> {
    let mut counts = vec![
        counted(errors.len(), "error"),
        counted(warnings.len(), "warning"),
    ];
    counts.extend((!specimens.is_empty()).then(|| counted(specimens.len(), "specimen")));
    say(format!("{text} ({language}): {}", counts.join(", ")))?;
    let errors = errors.iter().map(|error| format!("  error: {error}"));
    let mut lines = errors.chain(
        warnings
            .iter()
            .map(|warning| format!("  warning: {warning}")),
    );
    lines.try_for_each(|line| say(printable(&line)))
}
