//! Rebuilds one dataset's part of the index from its folder.

use super::locks;
use crate::agreement::register::deferred::{self, Reason};
use crate::agreement::register::{CaughtUp, Depth, Locked, index};
use crate::dataset::DatasetId;
use crate::infra::Fault;
use crate::infra::postgres::Client;
use crate::infra::storage::Storage;
use crate::records;

pub async fn recover(
    client: &mut Client,
    storage: &Storage,
    id: &DatasetId,
) -> Result<CaughtUp, Fault> {
    let locked = Locked::new(client, id).await?;
    let caught_up = locks::catch_up(&locked, storage, Depth::Whole).await?;
    if caught_up.adopted > 0
        && let Some(record) = records::status(&locked.sql, id).await?
        && let Some(latest) = index::of(&locked.sql, id).await?.pop()
        && record.version < latest.entry.particulars.dataset_version
    {
        deferred::set(&locked.sql, id, Some(Reason::RecordBehind)).await?;
    }
    locked.commit().await?;
    Ok(caught_up)
}
