//! The ways to name an object on the command line.

use anyhow::{Context, Result, ensure};
use uuid::Uuid;

use crate::authz::Parts;
use crate::dataset::DatasetId;
use crate::infra::postgres::Sql;
use crate::records;
use crate::text::nearest;

#[derive(clap::Args)]
pub struct Target {
    /// The object's UUID
    #[arg(long, value_name = "UUID", required_unless_present = "dataset", conflicts_with_all = ["dataset", "path"])]
    object: Option<Uuid>,
    /// Or a dataset, for its item
    #[arg(long, value_name = "ID")]
    dataset: Option<DatasetId>,
    /// Or one of that dataset's files
    #[arg(long, requires = "dataset")]
    path: Option<String>,
}

impl Target {
    pub async fn resolve(self, sql: &impl Sql) -> Result<Uuid> {
        let Some(id) = self.dataset else {
            return self.object.context("give --object or --dataset");
        };
        let record = records::load(sql, &id).await?;
        let record = record.with_context(|| {
            format!(
                "{id} is unknown, incomplete or deleted, so it grants nothing; see `rightsd \
                 datasets show`"
            )
        })?;
        let parts = Parts::of(&record.dataset).with_context(|| {
            format!("{id} has `\"permissions\": false`, so it makes no objects; give --object")
        })?;
        let Some(path) = self.path else {
            return Ok(parts.item);
        };
        let mut uuids: Vec<_> = parts
            .files
            .iter()
            .filter(|file| file.path == path)
            .map(|file| file.uuid)
            .collect();
        uuids.dedup();
        ensure!(
            uuids.len() < 2,
            "{id} has several files with that path; give one of {uuids:?} as --object"
        );
        uuids.pop().with_context(|| {
            match nearest(&path, parts.files.iter().map(|file| file.path.as_str())) {
                Some(meant) => format!("{id} has no file `{path}`; did you mean `{meant}`?"),
                None => {
                    format!("{id} has no file `{path}`; `rightsd datasets show` lists its files")
                }
            }
        })
    }
}
