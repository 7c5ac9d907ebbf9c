//! Stores a dataset's record and, in the same transaction, the permissions that follow from it.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Semaphore;

use super::contention::Contention;
use super::intake::{self, Intake};
use super::storing;
use crate::authz::holds::{self, Subject};
use crate::authz::projection::{contests, datasets};
use crate::dataset::DatasetId;
use crate::easy::expand;
use crate::environment::Environment;
use crate::event::jobs::{Command, JobName};
use crate::event::{DatasetEvent, Event, SubjectKind};
use crate::forms::findings;
use crate::infra::postgres::{Database, Sql, limit_lock_wait};
use crate::infra::{Dependency, compute};
use crate::jobs::Jobs;
use crate::records::{self, Applied, OnOutOfScale, Stored};
use crate::worker::{Failure, Job, JobResult, Limits, Message, Queue, Worker};

const AT_ONCE: usize = 4;

/// A message of this size has tens of thousands of files, and takes a second or more.
const LARGE: usize = 2 << 20;

pub fn start(worker: &mut Worker, jobs: &Jobs) {
    worker.consume(StoreRecord {
        environment: jobs.main.clone(),
        contention: Contention::default(),
        large: Semaphore::new(AT_ONCE / 2),
    });
}

struct StoreRecord {
    environment: Arc<Environment>,
    contention: Contention,
    /// Large messages get only some of the slots, so that a revocation always finds one.
    large: Semaphore,
}

impl Job for StoreRecord {
    const QUEUE: Queue = JobName::Record.queue();
    const NEEDS: &'static [Dependency] = &[Dependency::POSTGRES, Dependency::BROKER];
    const URGENT: bool = true;
    const CANARY: Option<&'static str> = Some(crate::event::jobs::CANARY);

    fn limits(&self) -> Limits {
        Limits::at_once(AT_ONCE)
    }

    async fn run(&self, message: &Message) -> JobResult {
        let Self {
            environment,
            contention,
            large,
        } = self;
        let slot = (message.body.len() >= LARGE).then(|| large.try_acquire());
        let _slot = slot.transpose().map_err(|_| Failure::Busy)?;
        let event = match intake::read(environment, message).await? {
            Intake::Event(Event::Dataset(event)) if !event.fetch => *event,
            other => return other.forward(),
        };
        let (database, id) = (&environment.database, event.id().to_string());
        contention
            .run(id, |wait| {
                store(environment, database, Some(wait), message, event)
            })
            .await
    }
}

/// With no `lock_wait`, it waits for the dataset's lock as long as that takes.
pub async fn store(
    environment: &Environment,
    database: &Database,
    lock_wait: Option<Duration>,
    message: &Message,
    mut event: DatasetEvent,
) -> JobResult {
    if event.emd.is_some() {
        event = compute(move || expand::emd(&mut event).map(|()| event)).await?;
    }
    let digest = event.digest;
    let change = event.into_change(environment.limits.files.get())?;

    let mut client = database.client().await?;
    let transaction = client.transaction().await?;
    if let Some(limit) = lock_wait {
        limit_lock_wait(&transaction, limit).await?;
    }
    let on_out_of_scale = storing::on_out_of_scale(message);
    let Applied {
        stored,
        is_recorded,
        changed,
    } = records::apply(&transaction, &change, &digest, on_out_of_scale).await?;
    if stored.is_refused() {
        return storing::of(stored, change.version, None);
    }
    let claims_changed = is_recorded && datasets::project(&transaction, &change, &changed).await?;
    let subject = Subject::Dataset(change.id.clone());
    if on_out_of_scale == OnOutOfScale::Reset {
        holds::follow_reset(&transaction, &subject, change.version).await?;
    }
    holds::refresh_within(&transaction, &subject).await?;
    transaction.commit().await?;
    holds::refresh(&mut client, &[subject]).await?;
    if changed.iter().any(|key| key.affects_permissions()) {
        storing::note_projected(message);
    }

    // A repeat looks too: the first delivery may have died right after its commit.
    if (claims_changed || matches!(stored, Stored::Obsolete { .. }))
        && contests::note_dataset(&client, &change.id).await? > 0
    {
        tracing::warn!(
            "the record names UUIDs that belong to something else; see `rightsd status`"
        );
    }
    finish(environment, &client, &change.id, change.version, stored).await
}

/// A repeated event sends the follow-ups too: its first delivery may have died before it could.
pub async fn finish(
    environment: &Environment,
    sql: &impl Sql,
    id: &DatasetId,
    version: i64,
    stored: Stored,
) -> JobResult {
    let success = storing::of(stored, version, Some(SubjectKind::Dataset))?;
    let check = findings::need_renewing(sql, id, &environment.now())
        .await?
        .then_some(Command::Check(id));
    Ok(success.then([Command::Render(id)]).then(check))
}
