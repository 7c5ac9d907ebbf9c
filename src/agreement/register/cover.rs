//! The cover of an imported PDF. It has what rightsd attaches to a PDF of its own.
//!
//! The cover is stored before the PDF, and is named after the PDF's digest. A PDF that a crash has
//! left without an entry thus always has its cover, and a cover without its PDF means nothing.

use serde::{Deserialize, Serialize};

use super::summary::Facts;
use super::{CoDepositor, Entry, Folder, names, read_note};
use crate::infra::Fault;
use crate::infra::storage::Storage;

/// A cover names the depositors, so an erasure deletes it with the PDF.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Cover {
    #[serde(flatten)]
    pub entry: Entry,
    pub facts: Facts,
    pub co_depositors: Vec<CoDepositor>,
}

impl Cover {
    /// The cover of the PDF with this name and digest, if that was imported.
    pub async fn of(
        storage: &Storage,
        folder: &Folder,
        pdf: &str,
        sha256: &str,
    ) -> Result<Option<Self>, Fault> {
        let name = names::number(pdf).map(|number| names::cover(number, sha256));
        let Some(name) = name.filter(|name| folder.covers.contains(name)) else {
            return Ok(None);
        };
        let cover: Self = read_note(storage, &folder.location(storage, &name)).await?;
        Ok((cover.entry.sha256 == sha256).then_some(cover))
    }
}
