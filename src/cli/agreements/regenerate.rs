//! `rightsd agreements regenerate`

use std::collections::HashMap;
use std::sync::Arc;

use anyhow::{Result, ensure};

use super::diff::show_passages;
use crate::admin::agreements::regenerate::{self, Regeneration};
use crate::agreement::Generator;
use crate::app::Services;
use crate::cli::output::{Json, Listing, counted, progress, row, say, tell};
use crate::dataset::{DatasetId, TextName};
use crate::event::jobs::Regenerate;
use crate::issuing::Preview;
use crate::text::printable;

#[derive(clap::Args)]
pub struct Args {
    #[arg(
        value_name = "ID",
        required_unless_present = "all",
        conflicts_with = "all"
    )]
    ids: Vec<DatasetId>,
    /// Every dataset, as after an amendment
    #[arg(long)]
    all: bool,
    /// Move the datasets to this text
    #[arg(long, value_name = "NAME")]
    text: Option<TextName>,
    /// Only count and show what would change
    #[arg(long)]
    dry_run: bool,
    /// With --dry-run, list the datasets as JSON
    #[arg(long, requires = "dry_run")]
    json: bool,
    /// Follow the workers until they are done, and count the new versions
    #[arg(long, conflicts_with = "dry_run")]
    wait: bool,
}

pub async fn run(services: &Services, args: Args) -> Result<()> {
    let mut asked = Regenerate {
        text: args.text.clone(),
        ..Regenerate::default()
    };
    // A machine that only runs commands may not have the templates. The workers then take theirs.
    let has_templates = services
        .settings
        .agreement
        .templates
        .as_ref()
        .is_some_and(|folder| folder.exists());
    if has_templates || args.dry_run {
        let generator = services.settings.generator()?;
        let untried;
        (asked, untried) = regenerate::request(services, &generator, args.text.clone()).await?;
        for name in untried {
            tell(format!(
                "warning: no worker has run with this revision of the text {name}; until one has, \
                 a regeneration takes the workers' own"
            ));
        }
        if args.dry_run {
            if !has_templates {
                tell(
                    "agreement.templates is not set here, so this compares with the built-in text.",
                );
            }
            return dry_run(services, generator, &args, &asked).await;
        }
    }
    let started = Regeneration::start(services, &args.ids, &asked, &progress("queueing")).await?;
    let queued = counted(started.queued, "dataset");
    if !args.wait {
        return say(format!(
            "Queued {queued}. Only those whose printed content has changed get a new version; \
             `rightsd status --wait` waits for them."
        ));
    }
    let (made, failed) = started.finish(services, &progress("regenerating")).await?;
    let (made, failures) = (counted(made, "new version"), counted(failed, "dataset"));
    say(format!("Went through {queued}: {made}."))?;
    ensure!(failed == 0, "{failures} failed; see `rightsd dead list`");
    Ok(())
}

/// Lists the datasets as they are found, and then each amendment once, with how many it reaches.
async fn dry_run(
    services: &Services,
    generator: Arc<Generator>,
    args: &Args,
    asked: &Regenerate,
) -> Result<()> {
    const SHOWN: usize = 50;
    let mut listing = Listing::new(
        Json { json: args.json },
        row!["DATASET", "NUMBER", "TEXT", "CHANGED"],
    );
    let (mut reach, mut new, mut unknown, mut failed) = (HashMap::new(), 0, 0, 0);
    let each = |found: Result<Preview, String>| match found {
        Ok(preview) => {
            listing.push(&preview, |it| {
                row![it.dataset, it.number, it.text, it.changed.join(",")]
            })?;
            (new, unknown) = (new + 1, unknown + usize::from(preview.passages.is_none()));
            for passage in preview.passages.into_iter().flatten() {
                let position = reach.len();
                reach.entry(passage).or_insert((0, position)).0 += 1;
            }
            anyhow::Ok(())
        }
        Err(failure) => {
            tell(printable(&failure));
            failed += 1;
            Ok(())
        }
    };
    let (environment, shown) = (&services.environment, progress("comparing"));
    let all = regenerate::dry_run(environment, generator, &args.ids, asked, &shown, each).await?;
    drop(shown);
    listing.finish("No agreement would read differently.")?;
    if !args.json {
        let mut reach = Vec::from_iter(reach);
        reach.sort_by_key(|&(_, (datasets, position))| (-datasets, position));
        for (passage, (datasets, _)) in reach.iter().take(SHOWN) {
            show_passages(
                [passage],
                &format!(" (in {})", counted(datasets, "dataset")),
            )?;
        }
        if reach.len() > SHOWN {
            say(format!(
                "--json has {} more.",
                counted(reach.len() - SHOWN, "passage")
            ))?;
        }
        if unknown > 0 {
            let unknown = counted(unknown, "dataset");
            say(format!(
                "The register lacks the former wording of {unknown}."
            ))?;
        }
        let all = counted(all, "dataset");
        say(format!(
            "{new} of {all} would get a new version. Nothing was changed."
        ))?;
    }
    ensure!(failed == 0, "{} would fail", counted(failed, "dataset"));
    Ok(())
}
