//! The ways to name an object on the command line.

use anyhow::{Context, Result};
use uuid::Uuid;

use crate::admin::finding;
use crate::dataset::DatasetId;
use crate::environment::Environment;

#[derive(clap::Args)]
pub struct Target {
    /// The object's handle, DOI, link, title or UUID
    #[arg(long, alias = "handle")]
    #[arg(required_unless_present = "dataset", conflicts_with = "dataset")]
    object: Option<String>,
    /// Or a dataset, for its item
    #[arg(long, value_name = "ID")]
    dataset: Option<DatasetId>,
    /// One of its files
    #[arg(long)]
    path: Option<String>,
}

impl Target {
    pub async fn resolve(self, environment: &Environment) -> Result<Uuid> {
        let in_dataset = self.dataset.map(finding::Target::Dataset);
        let target = self.object.map(finding::Target::Object).or(in_dataset);
        let target = target.context("give --object or --dataset")?;
        Ok(target.resolve(environment, self.path.as_deref()).await?)
    }
}
