//! Stores a dataset's record and, in the same transaction, the permissions that follow from it.

use super::command::Command;
use super::form_check::FormCheck;
use super::render::Render;
use super::{Context, intake};
use crate::authz;
use crate::dataset::DatasetId;
use crate::easy::expand;
use crate::event::DatasetEvent;
use crate::forms::findings;
use crate::infra::postgres::Sql;
use crate::infra::{Dependency, compute};
use crate::records::{self, Stored};
use crate::worker::{Job, JobResult, Limits, Message, Queue};

pub struct Record(pub Context);

impl Job for Record {
    const QUEUE: Queue =
        Queue { job: "record", routing_keys: &["dataset.ingested", "dataset.metadata-changed", "dataset.deleted"] };
    const NEEDS: &'static [Dependency] = &[Dependency::POSTGRES, Dependency::BROKER];
    const URGENT: bool = true;

    fn limits(&self) -> Limits {
        Limits::at_once(4)
    }

    async fn run(&self, message: &Message) -> JobResult {
        intake::handle::<Self>(&self.0, message).await
    }
}

pub async fn store(context: &Context, message: &Message, mut event: DatasetEvent) -> JobResult {
    if event.emd.is_some() {
        event = compute(move || expand::emd(&mut event).map(|()| event)).await?;
    }
    let digest = event.digest;
    let change = event.into_change(context.services.settings.limits.files.get())?;

    let mut client = context.database.client().await?;
    let transaction = client.transaction().await?;
    let records::Applied { stored, changed } = records::apply(&transaction, &change, &digest).await?;
    let affects_rights = changed.iter().any(|key| key.affects_permissions());
    if stored != Stored::Conflict {
        authz::datasets::project(&transaction, &change, affects_rights).await?;
        transaction.commit().await?;
    } else {
        transaction.rollback().await?;
    }
    if affects_rights {
        intake::note_projected(message);
    }

    if (affects_rights || stored == Stored::Obsolete) && authz::datasets::note_contests(&client, &change.id).await? > 0
    {
        tracing::warn!("another dataset claims the same UUIDs, so neither gives rights on them; see `rightsd status`");
    }
    conclude(&client, &change.id, change.version, stored).await
}

/// A repeat sends the follow-ups too: the first delivery may have died before it could.
pub async fn conclude(sql: &impl Sql, id: &DatasetId, version: i64, stored: Stored) -> JobResult {
    let outcome = intake::outcome(stored, version)?;
    let check = findings::need_renewing(sql, id).await?.then(|| Command::about(id).to::<FormCheck>());
    Ok(outcome.then([Command::about(id).to::<Render>()]).then(check))
}
