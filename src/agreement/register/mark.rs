//! The object that says which installation a register belongs to.

use serde::{Deserialize, Serialize};
use uuid::Uuid;

use super::{read_note, write_note};
use crate::infra::Fault;
use crate::infra::storage::{Location, Storage};

const FOLDER: &str = "installation";
const NAME: &str = "id.json";

#[derive(Serialize, Deserialize)]
struct Mark {
    id: Uuid,
}

pub fn location(storage: &Storage) -> Location {
    storage.root.join(FOLDER).join(NAME)
}

pub async fn read(storage: &Storage) -> Result<Option<Uuid>, Fault> {
    // S3 may answer 403 for an absent object, and reading one would make a mistaken folder.
    let names = storage.list(storage.root.join(FOLDER)).all().await?;
    if !names.iter().any(|name| name == NAME) {
        return Ok(None);
    }
    Ok(Some(
        read_note::<Mark>(storage, &location(storage)).await?.id,
    ))
}

/// Marks the register, unless it is marked already.
pub async fn write(storage: &Storage, id: Uuid) -> Result<(), Fault> {
    write_note(storage, &location(storage), &Mark { id }).await
}
