//! Asks the workers to make a new version wherever the printed content has changed.

use crate::admin::{Error, Progress, Result, overview};
use crate::agreement::register::index;
use crate::dataset::DatasetId;
use crate::environment::Environment;
use crate::event::jobs::Command;
use crate::records;
use crate::worker::{Origin, dead};

pub struct Regeneration {
    pub queued: u64,
    origin: Origin,
    versions_before: i64,
}

impl Regeneration {
    /// Queues these datasets, or with no ids every dataset. `templates` is the digest of the set
    /// that the operator has.
    pub async fn start(
        environment: &Environment,
        ids: &[DatasetId],
        templates: &str,
        progress: Progress<'_>,
    ) -> Result<Self> {
        environment.identify().await?;
        let (client, broker) = (environment.database.client().await?, &environment.broker);
        for id in ids {
            let problem = match records::status(&client, id).await? {
                None => format!("no dataset is named {id}"),
                Some(status) if status.deleted => format!("{id} is deleted"),
                Some(status) if status.missing.is_empty() => continue,
                Some(status) => format!("{id} waits for {}", status.missing.join(", ")),
            };
            return Err(Error::Conflict(format!("nothing was queued: {problem}")));
        }
        let (origin, versions_before) = (Origin::new(), index::count(&client).await?);
        broker.declare().await?;
        let (mut piece, mut total, mut queued) = (ids.to_vec(), ids.len() as u64, 0);
        if ids.is_empty() {
            piece = records::live_after(&client, "").await?;
            total = records::count_live(&client).await? as u64;
        }
        while let Some(last) = piece.last() {
            let command =
                |id| Command::Regenerate(id, templates).message(broker.topology(), &origin);
            let commands: Vec<_> = piece.iter().map(command).collect();
            broker.publish(&commands).await?;
            queued += piece.len() as u64;
            progress(queued, total);
            piece = match ids {
                [] => records::live_after(&client, last.as_str()).await?,
                _ => Vec::new(),
            };
        }
        Ok(Self {
            queued,
            origin,
            versions_before,
        })
    }

    /// Waits for the workers. Returns how many versions were made, and how many datasets failed.
    pub async fn finish(
        &self,
        environment: &Environment,
        progress: Progress<'_>,
    ) -> Result<(i64, i64)> {
        let done = |left| progress(self.queued.saturating_sub(left), self.queued);
        overview::until_idle(environment, done).await?;
        let client = environment.database.client().await?;
        let made = index::count(&client).await? - self.versions_before;
        Ok((made, dead::count_caused_by(&client, &self.origin).await?))
    }
}
