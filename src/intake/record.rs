//! Stores a dataset's record and, in the same transaction, the permissions that follow from it.

use std::time::Duration;

use super::storing;
use crate::agreement::register::{due, summary};
use crate::authz::history::{Cause, Causes};
use crate::authz::holds::{self, Subject};
use crate::authz::projection::{contests, datasets};
use crate::dataset::DatasetId;
use crate::easy::expand;
use crate::environment::Environment;
use crate::event::jobs::Command;
use crate::event::{DatasetEvent, SubjectKind};
use crate::forms::findings;
use crate::infra::postgres::{Client, kept_alive, limit_lock_wait};
use crate::infra::{Fault, compute};
use crate::records::{self, OnOutOfScale, Stored};
use crate::refusals;
use crate::worker::{JobResult, Message, Outcome};

/// Stores a dataset's event. With no `lock_wait`, it waits for the lock as long as that takes.
pub async fn store(
    environment: &Environment,
    lock_wait: Option<Duration>,
    message: &Message,
    mut event: DatasetEvent,
) -> JobResult {
    if event.emd.is_some() {
        event = compute(move || expand::emd(&mut event).map(|()| event)).await?;
    }
    let digest = event.digest;
    let change = event.into_change(environment.limits.files.get())?;

    let mut client = environment.database.client().await?;
    let transaction = client.transaction().await?;
    if let Some(limit) = lock_wait {
        limit_lock_wait(&transaction, limit).await?;
    }
    let on_out_of_scale = storing::on_out_of_scale(message);
    let applying = records::apply(&transaction, &change, &digest, on_out_of_scale);
    let applied = kept_alive(&transaction, applying).await?;
    summary::follow_record(&transaction, &change.id, &applied).await?;
    let (stored, changed) = (applied.stored, applied.changed);
    if stored.is_refused() {
        return storing::of(stored, change.version, None);
    }
    if matches!(stored, Stored::Changed) {
        due::note(&transaction, &change.id, message.origin.lane).await?;
    }
    let project = || datasets::project(&transaction, &change, &changed);
    let claims_changed = applied.is_recorded && kept_alive(&transaction, project()).await?;
    let subject = Subject::Dataset(change.id.clone());
    if on_out_of_scale == OnOutOfScale::Reset {
        holds::follow_reset(&transaction, &subject, change.version).await?;
    }
    let causes = Causes::from(Cause::event(&message.origin));
    tokio::try_join!(
        holds::refresh_within(&transaction, &subject),
        causes.note(&transaction)
    )?;
    transaction.commit().await?;
    holds::refresh(&mut client, &[subject], &causes).await?;
    if changed.iter().any(|key| key.affects_permissions()) {
        storing::note_projected(message);
    }

    // A repeat checks for contests too: the first delivery may have died right after its commit.
    if (claims_changed || matches!(stored, Stored::Obsolete { .. }))
        && contests::note_dataset(&client, &change.id).await? > 0
    {
        tracing::warn!(
            "the record names UUIDs that belong to something else; see `rightsd status`"
        );
    }
    finish(
        environment,
        &mut client,
        message,
        &change.id,
        change.version,
        stored,
    )
    .await
}

/// Closes what the event supersedes, and adds the follow-ups. It does so for a repeated event too: its first delivery may have died before them.
pub async fn finish(
    environment: &Environment,
    client: &mut Client,
    message: &Message,
    id: &DatasetId,
    version: i64,
    stored: Stored,
) -> JobResult {
    let mut success = storing::of(stored, version, Some(SubjectKind::Dataset))?;
    if message.origin.reply.is_some() {
        success =
            success.with_outcome(&message.origin, outcome(client, id, version, stored).await?);
    }
    refusals::supersede(client, &[id.to_string()]).await?;
    let check = findings::need_renewing(&*client, id, &environment.now())
        .await?
        .then_some(Command::Check(id));
    Ok(success.then([Command::Render(id)]).then(check))
}

async fn outcome(
    client: &Client,
    id: &DatasetId,
    version: i64,
    stored: Stored,
) -> Result<Outcome, Fault> {
    let standing = records::standing(client, id, version).await?;
    Ok(match stored {
        Stored::Obsolete { stored } if !standing.is_in_force => Outcome::Skipped {
            stored_version: Some(stored),
        },
        _ if standing.missing.is_empty() => Outcome::Applied,
        _ => Outcome::Waiting {
            missing: standing.missing,
        },
    })
}
