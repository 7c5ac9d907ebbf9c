//! Looks for findings in one dataset, or after a form update in all datasets that name a form.

use std::sync::Arc;

use crate::environment::Environment;
use crate::event::jobs::{Command, CommandBody, JobName};
use crate::forms::findings;
use crate::infra::Dependency;
use crate::records;
use crate::worker::{Job, JobResult, Message, Queue, Success};

const BATCH: usize = 100;

pub struct CheckDatasets(pub Arc<Environment>);

impl Job for CheckDatasets {
    const QUEUE: Queue = JobName::FormCheck.queue();
    const NEEDS: &'static [Dependency] = &[Dependency::POSTGRES, Dependency::BROKER];
    const CONCURRENCY: usize = 2;

    async fn run(&self, message: &Message) -> JobResult {
        let (database, forms) = (&self.0.database, &self.0.forms);
        let CommandBody { subject, after, .. } = CommandBody::read(message)?;
        if let Some(id) = subject {
            findings::renew(database, forms, &id, self.0.now()).await?;
            return Ok(Success::DONE);
        }
        let after = after.unwrap_or_default();
        let batch = records::with_form_after(database, &after, BATCH as i64).await?;
        for id in &batch {
            findings::renew(database, forms, id, self.0.now()).await?;
        }
        // Labels may have changed. The render job makes a version only where the content has.
        let renders = batch.iter().map(Command::Render);
        let next = batch
            .get(BATCH - 1)
            .map(|last| Command::CheckAll { after: Some(last) });
        Ok(Success::DONE.then(renders).then(next))
    }
}
