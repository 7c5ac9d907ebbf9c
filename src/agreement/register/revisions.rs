//! The revisions of the texts, each stored once under its digest.

use serde::{Deserialize, Serialize};

use super::{damaged, read_note, write_note};
use crate::agreement::wording::MAX_BYTES;
use crate::agreement::{Revision, Text};
use crate::infra::postgres::{Sql, from_row};
use crate::infra::storage::{Location, Storage};
use crate::infra::{Fault, Severity, compute};
use crate::text::{is_sha256, sha256};

/// The folder keeps the name that backups and storage policies have known since format 2.
const FOLDER: &str = "template-sets";

pub(super) fn location(storage: &Storage, digest: &str) -> Location {
    let digest = if is_sha256(digest) { digest } else { "invalid" };
    storage
        .root
        .join(&format!("{FOLDER}/{digest}.revision.json"))
}

pub async fn store(storage: &Storage, text: &Text) -> Result<(), Fault> {
    let (at, json) = (location(storage, &text.digest), text.revision.to_json());
    storage
        .create(&at, json.into(), "application/json")
        .await
        .map(drop)
}

/// Fails with [`Severity::NotFound`] if no worker has stored this revision.
pub async fn read(storage: &Storage, digest: &str) -> Result<Revision, Fault> {
    let (at, digest) = (location(storage, digest), digest.to_owned());
    let json = storage.read(&at, 4 * MAX_BYTES).await?;
    compute(move || {
        let revision = serde_json::from_slice(&json)
            .ok()
            .filter(|_| sha256(&json) == digest);
        revision.ok_or_else(|| {
            damaged(
                &at,
                "it is not the revision that was stored; restore it from a backup",
            )
        })
    })
    .await
}

/// How the datasets from before the revisions go on.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Upgrade {
    /// The revision of the text `default` that the first worker with revisions had.
    pub revision: String,
    /// The template set that the workers last ran with before that.
    pub former: Option<String>,
}

impl Upgrade {
    /// The stored note, or else the one that a worker with this `default` text would store.
    pub async fn find(sql: &impl Sql, storage: &Storage, default: &Text) -> Result<Self, Fault> {
        match read_note(storage, &Self::location(storage)).await {
            Err(fault) if fault.severity == Severity::NotFound => {
                let query = "SELECT digest FROM template_set ORDER BY seen_at DESC LIMIT 1";
                Ok(Self {
                    revision: default.digest.clone(),
                    former: sql.value_if_any(query, &[]).await?,
                })
            }
            stored => stored,
        }
    }

    /// Stores this note unless there is one, and returns the one that counts.
    pub async fn settle(self, storage: &Storage) -> Result<Self, Fault> {
        write_note(storage, &Self::location(storage), &self).await?;
        read_note(storage, &Self::location(storage)).await
    }

    fn location(storage: &Storage) -> Location {
        storage.root.join(&format!("{FOLDER}/upgrade.json"))
    }
}

/// How many datasets have their newest version in one revision.
pub struct Usage {
    pub text: String,
    /// `None` for the versions from before the revisions.
    pub revision: Option<String>,
    pub datasets: i64,
}

from_row! { Usage: text, revision, datasets }

pub async fn usage(sql: &impl Sql) -> Result<Vec<Usage>, Fault> {
    let query = "
        SELECT coalesce(basis ->> 'text', 'default') AS text,
            coalesce(same_revision, basis ->> 'revision') AS revision, count(*) AS datasets
        FROM dataset_summary JOIN agreement USING (dataset, number)
        WHERE NOT erased AND imported_at IS NULL GROUP BY 1, 2";
    sql.all(query, &[]).await
}
