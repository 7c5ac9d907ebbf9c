//! Stores a dataset's record and, in the same transaction, the permissions that follow from it.

use std::sync::Arc;

use super::intake::{self, Intake};
use super::{Command, Environment, JobName, outcome};
use crate::authz::projection::{contests, datasets};
use crate::dataset::DatasetId;
use crate::easy::expand;
use crate::event::{DatasetEvent, Event};
use crate::forms::findings;
use crate::infra::postgres::{Database, Sql};
use crate::infra::{Dependency, compute};
use crate::records::{self, Applied, Stored};
use crate::worker::{Job, JobResult, Limits, Message, Queue, Worker};

pub fn start(worker: &mut Worker, environment: Arc<Environment>) {
    worker.consume(StoreRecord(environment));
}

struct StoreRecord(Arc<Environment>);

impl Job for StoreRecord {
    const QUEUE: Queue = JobName::Record.queue();
    const NEEDS: &'static [Dependency] = &[Dependency::POSTGRES, Dependency::BROKER];
    const URGENT: bool = true;

    fn limits(&self) -> Limits {
        Limits::at_once(4)
    }

    async fn run(&self, message: &Message) -> JobResult {
        let Self(environment) = self;
        match intake::read(environment, message).await? {
            Intake::Event(Event::Dataset(event)) if !event.fetch => {
                store(environment, &environment.pools.main, message, *event).await
            }
            other => other.forward(),
        }
    }
}

pub async fn store(
    environment: &Environment,
    database: &Database,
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
    let Applied { stored, changed } = records::apply(&transaction, &change, &digest).await?;
    let claims_changed = datasets::project(&transaction, &change, &changed).await?;
    match stored {
        Stored::Conflict => transaction.rollback().await?,
        _ => transaction.commit().await?,
    }
    if changed.iter().any(|key| key.affects_permissions()) {
        outcome::note_projected(message);
    }

    // A repeat looks too: the first delivery may have died right after its commit.
    if (claims_changed || stored == Stored::Obsolete)
        && contests::note_dataset(&client, &change.id).await? > 0
    {
        tracing::warn!(
            "the record names UUIDs that belong to something else; see `rightsd status`"
        );
    }
    finish(&client, &change.id, change.version, stored).await
}

/// A repeated event sends the follow-ups too: its first delivery may have died before it could.
pub async fn finish(sql: &impl Sql, id: &DatasetId, version: i64, stored: Stored) -> JobResult {
    let outcome = outcome::of(stored, version)?;
    let check = findings::need_renewing(sql, id)
        .await?
        .then_some(Command::Check(id));
    Ok(outcome.then([Command::Render(id)]).then(check))
}
