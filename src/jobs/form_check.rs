//! Holds one dataset against its form, or after a form update all datasets that name one.

use super::Context;
use super::command::Command;
use super::render::Render;
use crate::forms::findings;
use crate::infra::Dependency;
use crate::worker::{Job, JobResult, Limits, Message, Outcome, Queue};

const BATCH: usize = 100;

pub struct FormCheck(pub Context);

impl Job for FormCheck {
    const QUEUE: Queue = Queue { job: "form-check", routing_keys: &[] };
    const NEEDS: &'static [Dependency] = &[Dependency::POSTGRES, Dependency::BROKER];

    fn limits(&self) -> Limits {
        Limits::at_once(2)
    }

    async fn run(&self, message: &Message) -> JobResult {
        let Context { services, database } = &self.0;
        let Command { subject, after, .. } = Command::read(message)?;
        if let Some(id) = subject {
            findings::renew(database, &services.forms, &id).await?;
            return Ok(Outcome::DONE);
        }
        let batch =
            crate::records::with_form_after(&database.client().await?, &after.unwrap_or_default(), BATCH as i64)
                .await?;
        for id in &batch {
            findings::renew(database, &services.forms, id).await?;
        }
        // Labels may have changed. The render job makes a version only where the printed content has.
        let renders = batch.iter().map(|id| Command::about(id).to::<Render>());
        let next = batch
            .get(BATCH - 1)
            .map(|last| Command { after: Some(last.to_string()), ..Command::default() }.to::<Self>());
        Ok(Outcome::DONE.then(renders).then(next))
    }
}
