//! The ways to name an object on the command line.

use anyhow::{Context, Result, ensure};
use uuid::Uuid;

use crate::app::Services;
use crate::authz::Parts;
use crate::dataset::{DatasetId, Handle};
use crate::records;
use crate::text::nearest;

#[derive(clap::Args)]
pub struct Target {
    /// The object's UUID, or its handle
    #[arg(long, alias = "handle", value_name = "UUID|HANDLE", value_parser = name, required_unless_present = "dataset", conflicts_with_all = ["dataset", "path"])]
    object: Option<Name>,
    /// Or a dataset, for its item
    #[arg(long, value_name = "ID")]
    dataset: Option<DatasetId>,
    /// Or one of that dataset's files
    #[arg(long, requires = "dataset")]
    path: Option<String>,
}

#[derive(Clone)]
enum Name {
    Uuid(Uuid),
    Handle(Handle),
}

fn name(text: &str) -> Result<Name, &'static str> {
    let name = text
        .trim()
        .parse()
        .map(Name::Uuid)
        .or_else(|_| text.parse().map(Name::Handle));
    name.map_err(|_| "give a UUID, or a handle such as 123456789/42")
}

impl Target {
    pub async fn resolve(self, services: &Services) -> Result<Uuid> {
        let sql = &services.database.client().await?;
        let id = match (self.object, self.dataset, &services.dspace) {
            (Some(Name::Uuid(object)), ..) => return Ok(object),
            (Some(Name::Handle(Handle { name, .. })), _, Some(dspace)) => {
                let mut connection = dspace.connect().await?;
                let found = connection
                    .snapshot(&[], None)
                    .await?
                    .object_with_handle(&name)
                    .await?;
                return found.with_context(|| format!("nothing in DSpace has the handle {name}"));
            }
            (Some(Name::Handle(handle)), _, None) => {
                let found = records::with_handle(sql, &handle).await?;
                found.with_context(|| {
                    format!(
                        "no record has the handle {}, and dspace.database_url is not set",
                        handle.name
                    )
                })?
            }
            (None, dataset, _) => dataset.context("give --object or --dataset")?,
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
