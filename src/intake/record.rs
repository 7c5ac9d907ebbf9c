//! Stores a dataset's record and, in the same transaction, the permissions that follow from it.

use std::collections::BTreeMap;
use std::time::Duration;

use futures_util::future::join_all;

use super::contention::USUAL_WAIT;
use super::storing;
use crate::agreement::register::{due, summary};
use crate::authz::history::{Cause, Causes};
use crate::authz::holds::{self, Subject};
use crate::authz::projection::{contests, datasets};
use crate::dataset::{Change, DatasetId};
use crate::easy::expand;
use crate::environment::Environment;
use crate::event::jobs::Command;
use crate::event::{DatasetEvent, Event, SubjectKind};
use crate::forms::findings;
use crate::infra::postgres::{Client, Transaction, kept_alive, limit_lock_wait};
use crate::infra::{Fault, compute};
use crate::records::{self, OnOutOfScale, Stored};
use crate::refusals::{self, Versioned};
use crate::text::json::Digest;
use crate::worker::{Failure, JobResult, Message, Outcome, Success};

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
    let arrival = Arrival::new(environment, message, event)?;
    let mut results = store_together(environment, lock_wait, &[arrival]).await?;
    results.remove(0)
}

/// Stores the messages' records with one commit. A message that gets `None` must run again alone.
pub async fn store_batch(environment: &Environment, messages: &[&Message]) -> Vec<Option<Success>> {
    environment.lag.note_batch(messages.len());
    // Sorted by dataset, so that workers lock rows in one order. A second event about one runs alone.
    let mut batch = BTreeMap::new();
    for (index, &message) in messages.iter().enumerate() {
        if let Some(Event::Dataset(event)) = super::peek(environment, message)
            && !(event.fetch || event.emd.is_some() || message.is_forced())
            && let Ok(arrival) = Arrival::new(environment, message, *event)
        {
            let id = arrival.change.id.clone();
            batch.entry(id).or_insert((index, arrival));
        }
    }
    let (indexes, batch): (Vec<_>, Vec<_>) = batch.into_values().unzip();
    let results = store_together(environment, Some(USUAL_WAIT), &batch).await;
    let mut successes: Vec<_> = messages.iter().map(|_| None).collect();
    for (index, result) in indexes.into_iter().zip(results.into_iter().flatten()) {
        successes[index] = result.ok();
    }
    successes
}

/// An event, as the change that it makes to its record.
struct Arrival<'a> {
    message: &'a Message,
    change: Change,
    digest: Digest,
}

/// What has to be known about a stored event after the commit.
struct Written {
    stored: Stored,
    affects_permissions: bool,
    claims_changed: bool,
}

impl<'a> Arrival<'a> {
    fn new(
        environment: &Environment,
        message: &'a Message,
        event: DatasetEvent,
    ) -> Result<Self, Failure> {
        Ok(Self {
            message,
            digest: event.digest,
            change: event.into_change(environment.limits.files.get())?,
        })
    }

    fn subject(&self) -> Subject {
        Subject::Dataset(self.change.id.clone())
    }

    /// A refused version writes nothing.
    async fn write(&self, transaction: &Transaction<'_>) -> Result<Written, Fault> {
        let (change, on_out_of_scale) = (&self.change, storing::on_out_of_scale(self.message));
        let applied = records::apply(transaction, change, &self.digest, on_out_of_scale).await?;
        let (stored, changed) = (applied.stored, &applied.changed);
        let mut claims_changed = false;
        if !stored.is_refused() {
            summary::follow_record(transaction, &change.id, &applied).await?;
            if matches!(stored, Stored::Changed) {
                due::note(transaction, &change.id, self.message.origin.lane).await?;
            }
            if applied.is_recorded {
                claims_changed = datasets::project(transaction, change, changed).await?;
            }
            if on_out_of_scale == OnOutOfScale::Reset {
                let subject = Versioned::Access(self.subject());
                refusals::follow_reset(transaction, subject, change.version).await?;
            }
            holds::refresh_within(transaction, &self.subject()).await?;
        }
        Ok(Written {
            stored,
            affects_permissions: changed.iter().any(|key| key.affects_permissions()),
            claims_changed,
        })
    }

    async fn follow_up(
        &self,
        environment: &Environment,
        client: &Client,
        written: Written,
    ) -> JobResult {
        let (Change { id, version, .. }, stored) = (&self.change, written.stored);
        if written.affects_permissions {
            storing::note_projected(self.message);
        }
        // A repeat checks for contests too: the first delivery may have died right after its commit.
        if (written.claims_changed || matches!(stored, Stored::Obsolete { .. }))
            && contests::note_dataset(client, id).await? > 0
        {
            tracing::warn!(
                "the record names UUIDs that belong to something else; see `rightsd status`"
            );
        }
        finish(environment, client, self.message, id, *version, stored).await
    }
}

/// The statements of all the events go to Postgres side by side, on one connection. None is
/// abandoned when another fails, since cancelling it would cost the connection.
async fn store_together(
    environment: &Environment,
    lock_wait: Option<Duration>,
    arrivals: &[Arrival<'_>],
) -> Result<Vec<JobResult>, Fault> {
    let mut client = environment.database.client().await?;
    let transaction = client.transaction().await?;
    if let Some(limit) = lock_wait {
        limit_lock_wait(&transaction, limit).await?;
    }
    let cause = |it: &Arrival<'_>| (it.change.id.to_string(), Cause::event(&it.message.origin));
    let causes = Causes::from_iter(arrivals.iter().map(cause));
    let writing = join_all(arrivals.iter().map(|it| it.write(&transaction)));
    let writing = async { tokio::join!(causes.note(&transaction), writing) };
    let (noted, written) = kept_alive(&transaction, writing).await;
    let written = written.into_iter().collect::<Result<Vec<_>, _>>()?;
    noted?;
    transaction.commit().await?;

    let accepted = arrivals.iter().zip(&written);
    let accepted = accepted.filter(|(_, written)| !written.stored.is_refused());
    let subjects = Vec::from_iter(accepted.map(|(arrival, _)| arrival.subject()));
    holds::refresh(&mut client, &subjects, &causes).await?;
    let ids = Vec::from_iter(subjects.iter().map(Subject::text));
    refusals::supersede(&mut client, &ids).await?;
    let all = arrivals.iter().zip(written);
    Ok(join_all(all.map(|(it, written)| it.follow_up(environment, &client, written))).await)
}

/// Adds the follow-ups. It does so for a repeated event too: its first delivery may have died before them.
pub async fn finish(
    environment: &Environment,
    client: &Client,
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
    let check = findings::need_renewing(client, id, &environment.now())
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
