//! Looks up the titles of audiences that the metadata gives as ids. The agreement waits for this,
//! and permissions do not.

use std::sync::Arc;

use serde_json::json;

use crate::dataset::Key;
use crate::easy::{FEDORA, audiences_are_pending};
use crate::environment::Environment;
use crate::event::jobs::{Command, CommandBody, JobName};
use crate::infra::Dependency;
use crate::records;
use crate::worker::{Job, JobResult, Message, Queue, Success};

pub struct LookUpAudiences(pub Arc<Environment>);

impl Job for LookUpAudiences {
    const QUEUE: Queue = JobName::Audience.queue();
    const NEEDS: &'static [Dependency] = &[Dependency::POSTGRES, Dependency::BROKER, FEDORA];
    const CONCURRENCY: usize = 2;

    async fn run(&self, message: &Message) -> JobResult {
        let database = &self.0.database;
        let id = CommandBody::read(message)?.dataset()?;
        let current = records::load(database, &id).await?;
        let Some(current) =
            current.filter(|current| audiences_are_pending(&current.dataset, &current.resolved))
        else {
            return Ok(Success::OBSOLETE.then([Command::Render(&id)]));
        };
        let metadata = &current.dataset.metadata;
        let titles = match &self.0.fedora {
            Some(fedora) => fedora.audience_titles(metadata).await?,
            None => Default::default(),
        };
        records::pin(database, &id, Key::Metadata, json!(metadata), json!(titles)).await?;
        Ok(Success::DONE.then([Command::Render(&id)]))
    }
}
