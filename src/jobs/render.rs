//! Brings a dataset's agreement up to date, and announces every version that is not yet announced.

use super::Jobs;
use crate::agreement::RENDERER;
use crate::event::jobs::{CommandBody, JobName};
use crate::infra::Dependency;
use crate::issuing::{Issuer, keep_resending};
use crate::worker::{Job, JobResult, Message, Queue, Worker};

pub fn start(worker: &mut Worker, jobs: &Jobs) {
    if let Some(generator) = jobs.generator.clone() {
        let issuer = Issuer::new(jobs.render.clone(), generator);
        issuer
            .shelf
            .keep_stocked(jobs.slow.clone(), &jobs.supervisor);
        keep_resending(jobs.slow.clone(), &jobs.supervisor);
        worker.consume(Render(issuer));
    }
}

struct Render(Issuer);

/// More jobs run than there are renderers, so that no renderer idles while a job loads or uploads.
pub fn renders_at_once(processes: usize) -> usize {
    processes + 2
}

impl Job for Render {
    const QUEUE: Queue = JobName::Render.queue();
    const NEEDS: &'static [Dependency] = &[
        Dependency::POSTGRES,
        Dependency::BROKER,
        Dependency::STORAGE,
        RENDERER,
    ];

    fn concurrency(&self) -> usize {
        renders_at_once(self.0.generator.processes())
    }

    async fn run(&self, message: &Message) -> JobResult {
        let mut command = CommandBody::read(message)?;
        let (asked, id) = (command.regeneration(), command.dataset()?);
        self.0.issue(&id, asked.as_ref(), &message.origin).await
    }
}
