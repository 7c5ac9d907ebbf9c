//! The ways to name an object on the command line.

use anyhow::{Context, Result};
use uuid::Uuid;

use crate::admin::permissions;
use crate::dataset::DatasetId;
use crate::environment::Environment;

#[derive(clap::Args)]
pub struct Target {
    /// The object's UUID, or its handle
    #[arg(long, alias = "handle", value_name = "UUID|HANDLE")]
    #[arg(required_unless_present = "dataset", conflicts_with_all = ["dataset", "path"])]
    object: Option<permissions::Target>,
    /// Or a dataset, for its item
    #[arg(long, value_name = "ID")]
    dataset: Option<DatasetId>,
    /// Or one of that dataset's files
    #[arg(long, requires = "dataset")]
    path: Option<String>,
}

impl Target {
    pub async fn resolve(self, environment: &Environment) -> Result<Uuid> {
        let in_dataset = self
            .dataset
            .map(|id| permissions::Target::Dataset(id, self.path));
        let target = self
            .object
            .or(in_dataset)
            .context("give --object or --dataset")?;
        Ok(target.resolve(environment).await?)
    }
}
