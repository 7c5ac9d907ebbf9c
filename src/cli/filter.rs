//! The options that choose among datasets and agreements.

use jiff::Timestamp;

use crate::admin::datasets::license_url;
use crate::agreement::register::search::{Filter, Window};
use crate::dataset::{Category, DatasetId};
use crate::infra::when;
use crate::text::Day;

#[derive(clap::Args)]
#[command(next_help_heading = "Filters")]
pub struct Filters {
    /// A part of the id or the title. For datasets, also words from names and identifiers
    #[arg(long, visible_alias = "search")]
    text: Option<String>,
    /// A part of the depositor's name or e-mail address, or their account's UUID
    #[arg(long)]
    depositor: Option<String>,
    /// A URL, an SPDX id, a name such as "CC BY 4.0", or none
    #[arg(long, alias = "licence", value_parser = license_url)]
    license: Option<String>,
    /// An access category, such as OPEN_ACCESS
    #[arg(long)]
    category: Option<Category>,
    /// The agreement was made at or after this timestamp, UTC day, or time ago such as 2h
    #[arg(long, value_parser = when::parse)]
    since: Option<Timestamp>,
    /// It was made before that
    #[arg(long, value_parser = when::parse)]
    until: Option<Timestamp>,
    /// Deposited on this day or later
    #[arg(long, value_name = "DAY")]
    submitted_from: Option<Day>,
    /// Deposited on this day or earlier
    #[arg(long, value_name = "DAY")]
    submitted_through: Option<Day>,
    /// Only where the newest version has not been accepted
    #[arg(long)]
    not_accepted: bool,
}

impl Filters {
    pub fn within(self, id: Option<DatasetId>) -> Filter {
        Filter {
            id,
            text: self.text,
            depositor: self.depositor,
            license: self.license,
            category: self.category,
            created_since: self.since,
            created_before: self.until,
            submitted_from: self.submitted_from.map(|day| day.0),
            submitted_through: self.submitted_through.map(|day| day.0),
            not_accepted: self.not_accepted,
        }
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "Options")]
pub struct Paging {
    /// Only this many
    #[arg(long, value_parser = clap::value_parser!(u32).range(1..))]
    limit: Option<u32>,
    /// Go on after this dataset
    #[arg(long, value_name = "ID")]
    after: Option<DatasetId>,
    /// Or after this version of it
    #[arg(long, value_name = "NUMBER", requires = "after")]
    after_number: Option<i32>,
}

impl From<Paging> for Window {
    fn from(paging: Paging) -> Self {
        Self {
            after: paging.after,
            after_number: paging.after_number,
            limit: paging.limit,
        }
    }
}
