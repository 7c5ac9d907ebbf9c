//! The ways to name an object and a time on the command line.

use anyhow::{Context, Result};
use uuid::Uuid;

use crate::admin::finding;
use crate::admin::when::When;
use crate::dataset::DatasetId;
use crate::environment::Environment;
use crate::text::Moment;

/// A command that takes this puts `object` and `dataset` in a required group.
#[derive(clap::Args)]
pub struct Target {
    /// The object's handle, DOI, link, title or UUID
    #[arg(long, alias = "handle")]
    object: Option<String>,
    /// Or a dataset, for its item
    #[arg(long, value_name = "ID")]
    dataset: Option<DatasetId>,
    /// One of its files
    #[arg(long)]
    pub path: Option<String>,
}

impl Target {
    pub fn given(&self) -> Option<finding::Target> {
        let in_dataset = self.dataset.clone().map(finding::Target::Dataset);
        let object = self.object.clone().map(finding::Target::Object);
        object.or(in_dataset)
    }

    pub async fn resolve(self, environment: &Environment, when: &When) -> Result<Uuid> {
        let target = self.given().context("give --object or --dataset")?;
        let object = target.resolve_for(environment, self.path.as_deref(), &when.standpoint);
        Ok(object.await?)
    }
}

#[derive(clap::Args)]
pub struct On {
    /// As at the start of this day, or at this timestamp; by default now
    #[arg(long, value_name = "DAY")]
    on: Option<Moment>,
    /// Apply today's policies to a past time, in place of those that were in force then
    #[arg(long, requires = "on")]
    with_current_policies: bool,
}

impl On {
    pub async fn when(&self, environment: &Environment) -> Result<When> {
        Ok(When::new(environment, self.on, self.with_current_policies).await?)
    }
}
