//! Reading a stored PDF back.

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::{damaged, names};
use crate::infra::storage::{Location, Storage};
use crate::infra::{Fault, Severity};
use crate::text::sha256;

/// No agreement comes near this size.
pub(super) const MAX_BYTES: u64 = 2 << 30;

/// Where a version's PDF is, and what it must be.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct StoredPdf {
    /// The PDF's path below `agreements/`.
    pub path: String,
    pub sha256: String,
    pub is_erased: bool,
    /// Where it was first stored.
    pub(super) first_url: String,
}

impl StoredPdf {
    pub fn location(&self, storage: &Storage) -> Location {
        names::root(storage).join(&self.path)
    }

    /// Where it was first stored, if `storage.url` has changed since. A place in another kind of
    /// storage does not count, because the settings no longer say how to reach that.
    pub(super) fn former_location(&self, storage: &Storage) -> Option<Location> {
        let (first, now) = (
            Location::parse(&self.first_url).ok()?,
            self.location(storage),
        );
        (first != now && std::mem::discriminant(&first) == std::mem::discriminant(&now))
            .then_some(first)
    }

    /// The PDF, provided that it is still the one that was stored.
    pub async fn read(&self, storage: &Storage) -> Result<Bytes, Fault> {
        let location = self.location(storage);
        if self.is_erased {
            let erased = damaged(&location, "it has been erased; see `rightsd datasets show`");
            return Err(Fault {
                severity: Severity::NotFound,
                ..erased
            });
        }
        match (
            self.read_at(storage, &location).await,
            self.former_location(storage),
        ) {
            // Format 1 allowed a new `storage.url` while the older files stayed where they were.
            (Err(absent), Some(former)) if absent.severity == Severity::NotFound => {
                self.read_at(storage, &former).await.or(Err(absent))
            }
            (read, _) => read,
        }
    }

    pub(super) async fn read_at(
        &self,
        storage: &Storage,
        location: &Location,
    ) -> Result<Bytes, Fault> {
        let pdf = storage.read(location, MAX_BYTES).await?;
        if sha256(&pdf) != self.sha256 {
            return Err(damaged(
                location,
                "its SHA-256 is not the recorded one; restore it from a backup",
            ));
        }
        Ok(pdf)
    }
}
