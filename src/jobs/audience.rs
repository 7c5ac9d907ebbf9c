//! Looks up the titles of audiences that are given as ids. The agreement waits for this; permissions do not.

use serde_json::json;

use super::Context;
use super::command::Command;
use super::render::Render;
use crate::dataset::Key;
use crate::easy::FEDORA;
use crate::easy::names_disciplines;
use crate::infra::Dependency;
use crate::records::{self, Current};
use crate::worker::{Job, JobResult, Limits, Message, Outcome, Queue};

pub fn is_awaited(current: &Current) -> bool {
    current.resolved.audiences.is_none() && names_disciplines(&current.dataset.metadata)
}

pub struct LookUpAudience(pub Context);

impl Job for LookUpAudience {
    const QUEUE: Queue = Queue { job: "audience", routing_keys: &[] };
    const NEEDS: &'static [Dependency] = &[Dependency::POSTGRES, Dependency::BROKER, FEDORA];

    fn limits(&self) -> Limits {
        Limits::at_once(2)
    }

    async fn run(&self, message: &Message) -> JobResult {
        let Context { services, database } = &self.0;
        let id = Command::dataset(message)?;
        let render = [Command::about(&id).to::<Render>()];
        let Some(current) = records::load(&database.client().await?, &id).await?.filter(is_awaited) else {
            return Ok(Outcome::OBSOLETE.then(render));
        };
        let metadata = &current.dataset.metadata;
        let titles = match &services.fedora {
            Some(fedora) => fedora.audience_titles(metadata).await?,
            None => Default::default(),
        };
        records::pin(&database.client().await?, &id, Key::Metadata, json!(metadata), json!(titles)).await?;
        Ok(Outcome::DONE.then(render))
    }
}
