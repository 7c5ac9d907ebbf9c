//! What a regeneration would do to a dataset. Nothing is locked or stored.

use serde::Serialize;

use super::{Issuer, restore};
use crate::agreement::passages::Amendment;
use crate::agreement::register::index;
use crate::dataset::{DatasetId, TextName};
use crate::event::jobs::Regenerate;
use crate::worker::{Failure, Lane};

/// A version that would be made.
#[derive(Debug, Serialize)]
pub struct Preview {
    pub dataset: DatasetId,
    pub number: i32,
    pub text: TextName,
    pub changed: Vec<String>,
    /// Null if the words of the dataset's newest version are not known.
    pub passages: Option<Vec<Amendment>>,
}

impl Issuer {
    pub async fn preview(
        &self,
        id: &DatasetId,
        asked: &Regenerate,
    ) -> Result<Option<Preview>, Failure> {
        let client = self.environment.database.client().await?;
        let Ok(current) = self.ready(&client, id).await? else {
            return Ok(None);
        };
        let versions = index::of(&client, id).await?;
        let draft = self
            .draft(&client, current, &versions, Some(asked), Lane::Usual)
            .await?;
        let particulars = draft.attached.particulars;
        if particulars.changed.is_empty()
            || restore::is_behind(&client, &particulars, &versions, true).await?
        {
            return Ok(None);
        }
        Ok(Some(Preview {
            dataset: particulars.dataset,
            number: particulars.number,
            text: draft.text.name.clone(),
            changed: particulars.changed,
            passages: draft
                .replaces
                .map_or(Some(Vec::new()), |replaced| replaced.amendments),
        }))
    }
}
