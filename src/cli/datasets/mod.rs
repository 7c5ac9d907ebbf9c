//! `rightsd datasets`

mod erase;
mod show;

use anyhow::Result;

use super::filter::{Filters, Paging};
use super::output::{Json, Listing, or_dash, row};
use crate::agreement::register::summary::Summary;
use crate::app::Services;
use crate::dataset::DatasetId;
use crate::text::shorten;

#[derive(clap::Subcommand)]
pub enum Command {
    /// List the datasets, in the order of their ids
    List {
        #[command(flatten)]
        format: Json,
        #[command(flatten)]
        filters: Filters,
        #[command(flatten)]
        paging: Paging,
    },
    /// Show one record, with its UUIDs, agreements, holds and findings
    Show {
        id: DatasetId,
        #[command(flatten)]
        format: Json,
    },
    /// Remove a dataset's record and personal data, for good
    Erase(erase::Args),
}

pub async fn run(services: &Services, command: Command) -> Result<()> {
    match command {
        Command::List {
            format,
            filters,
            paging,
        } => {
            let heading = row![
                "ID",
                "STATE",
                "AGREEMENT",
                "ACCEPTED",
                "CATEGORY",
                "LICENCE",
                "DEPOSITOR",
                "TITLE"
            ];
            let mut listing = Listing::new(format, heading);
            let each = |summary| listing.push(&summary, summary_row);
            crate::admin::datasets::each(services, &filters.within(None), &paging.into(), each)
                .await?;
            listing.finish("No dataset matches.")
        }
        Command::Show { id, format } => show::run(services, id, format).await,
        Command::Erase(args) => erase::run(services, args).await,
    }
}

fn summary_row(summary: &Summary) -> [String; 8] {
    let facts = &summary.facts;
    let short = |text: Option<&str>, limit| or_dash(text.map(|text| shorten(text, limit)));
    let license = facts.license.as_deref().map(|url| {
        url.trim_start_matches("https://creativecommons.org/")
            .trim_end_matches('/')
    });
    row![
        summary.id,
        summary.state,
        or_dash(summary.agreement),
        or_dash(summary.last_accepted),
        or_dash(facts.category),
        short(license, 40),
        short(facts.depositor.as_deref(), 40),
        short(facts.title.as_deref(), 80)
    ]
}
