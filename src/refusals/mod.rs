//! Places a hold when an event is refused, and ends it when its dead letter is dealt with: by an
//! operator, or by a good event that supersedes it.
//!
//! The worker calls this for every message that becomes a dead letter, whichever
//! job failed on it and for whatever reason.

mod correction;
mod reading;
mod superseding;

use std::collections::HashSet;
use std::sync::Arc;

use futures_util::future::BoxFuture;
use jiff::Timestamp;

pub use self::correction::Forecast;
use self::reading::Found;
#[cfg(any(test, feature = "fuzz"))]
pub use self::reading::read;
pub use self::superseding::{Versioned, follow_reset, harmless_letters, supersede};
use crate::agreement::register::due;
use crate::authz::history::Cause;
use crate::authz::holds::reading::Trust;
use crate::authz::holds::{self, RefusedMessage};
use crate::dspace::store::site::Site;
use crate::environment::Environment;
use crate::event::jobs::JobName;
use crate::infra::postgres::Transaction;
use crate::infra::{Fault, Severity};
use crate::worker::ErrorClass;
use crate::worker::dead::{self, By, Observer, Refused, Summary};

pub struct HoldOnRefusal {
    environment: Arc<Environment>,
    /// The operator who is undoing a discard, if that is why holds are placed.
    reopened_by: Option<String>,
}

impl Observer for HoldOnRefusal {
    fn refused<'a>(&'a self, refused: Refused<'a>) -> BoxFuture<'a, Result<(), Fault>> {
        Box::pin(async move {
            // From here on the dead letter tells that the agreement is missing.
            if let Some(dataset) = &refused.message.origin.subject
                && JobName::TOWARDS_AGREEMENT.contains(&refused.job)
            {
                due::clear(&self.environment.database, dataset, None).await?;
            }
            // A hold would store a part of the erased payload, and no letter would come to end it.
            if self.is_erased(refused).await? {
                return Ok(());
            }
            // If it has crashed a job or made one panic, only its subject is read.
            if !matches!(refused.class, ErrorClass::Crash | ErrorClass::Panic) {
                match self.hold(&refused, Trust::Values).await {
                    Err(fault) if fault.severity != Severity::Unavailable => {
                        tracing::warn!(error = %fault, "holding all of the subject instead of a part");
                    }
                    placed => return placed,
                }
            }
            self.hold(&refused, Trust::SubjectOnly).await
        })
    }

    fn is_erased<'a>(&'a self, refused: Refused<'a>) -> BoxFuture<'a, Result<bool, Fault>> {
        Box::pin(async move {
            // The id of an object may also be that of a dataset, and its hold must not be lost.
            let key = &refused.message.routing_key;
            let is_of_a_dataset = key.starts_with("dataset.") || key.starts_with("agreement.");
            let is_safe =
                is_of_a_dataset && !matches!(refused.class, ErrorClass::Crash | ErrorClass::Panic);
            let body = if is_safe {
                &refused.message.body[..]
            } else {
                &[]
            };
            crate::erasure::covers(&self.environment.database, body, refused.letter).await
        })
    }

    fn stored<'a>(&'a self, letter: &'a str) -> BoxFuture<'a, Result<bool, Fault>> {
        Box::pin(async move {
            let mut client = self.environment.database.client().await?;
            superseding::review(&mut client, letter).await?;
            let (count, _) = holds::list(
                &client,
                &self.environment.authz.get(),
                Some(&[letter]),
                Some(1),
            )
            .await?;
            Ok(count > 0)
        })
    }

    fn resolved<'a>(&'a self, letter: &'a str) -> BoxFuture<'a, Result<(), Fault>> {
        Box::pin(async move {
            let mut client = self.environment.database.client().await?;
            let transaction = client.transaction().await?;
            let cause = Cause::action("the dead letter was replayed", None);
            release(&transaction, &[letter], cause).await?;
            Ok(transaction.commit().await?)
        })
    }
}

impl HoldOnRefusal {
    pub fn new(environment: Arc<Environment>) -> Self {
        Self {
            environment,
            reopened_by: None,
        }
    }

    async fn hold(&self, refused: &Refused<'_>, trust: Trust) -> Result<(), Fault> {
        let readings = reading::of(&self.environment, refused, trust).await?;
        let (mut client, letter) = (self.environment.database.client().await?, refused.letter);
        let settings = &self.environment.authz.given;
        let action = match self.reopened_by {
            Some(_) => "its dead letter was opened again",
            None => "it was refused",
        };
        for (body, found) in readings.events {
            let through =
                superseding::note(&client, [letter, &body], &found, !readings.is_partial).await?;
            let (Found::Access(event), Some(through), true) =
                (found, through, settings.hold_on_refusal)
            else {
                continue;
            };
            let message = RefusedMessage {
                letter,
                body_sha256: &body,
                event_id: &refused.message.origin.event_id,
                through,
                cause: Cause {
                    action: Some(action.into()),
                    operator: self.reopened_by.clone(),
                    ..Cause::event(&refused.message.origin)
                },
            };
            // A command, or a worker that does not follow DSpace, must spare the group that was
            // found too.
            let found = Site::read(&client).await?.administrator_group;
            holds::place(
                &mut client,
                settings.administrator_group.or(found),
                message,
                event,
            )
            .await?;
        }
        Ok(())
    }
}

/// Removes all that is kept about these letters' events.
async fn release(sql: &Transaction<'_>, letters: &[&str], cause: Cause) -> Result<(), Fault> {
    cause.note(sql).await?;
    superseding::forget(sql, letters).await?;
    holds::end(sql, letters).await
}

/// Discards the letters and ends their holds, both or neither. A letter whose hold began after the
/// operator had `seen` it stays open. Returns how many are discarded.
pub async fn discard(
    Environment {
        database, authz, ..
    }: &Environment,
    mut letters: Vec<Summary>,
    seen: Timestamp,
    by: By<'_>,
    reason: &str,
) -> Result<usize, Fault> {
    let mut client = database.client().await?;
    loop {
        let transaction = client.transaction().await?;
        // A letter that is being replayed keeps its hold until the replay has run.
        let closed = dead::discard(&transaction, &letters, by, reason).await?;
        let digests: Vec<_> = closed.iter().map(|letter| letter.digest.as_str()).collect();
        let held = holds::lock_closing(&transaction, &authz.get(), &digests, seen).await?;
        let unseen = HashSet::<&String>::from_iter(held.iter().filter(|it| it.1).map(|it| &it.0));
        if unseen.is_empty() {
            dead::note_held(
                &transaction,
                &Vec::from_iter(held.iter().map(|it| it.0.as_str())),
            )
            .await?;
            let cause = Cause::action("the dead letter was discarded", Some(by.actor));
            release(&transaction, &digests, cause).await?;
            transaction.commit().await?;
            tracing::info!(count = closed.len(), actor = by.actor, "discarded");
            return Ok(closed.len());
        }
        transaction.rollback().await?;
        letters.retain(|letter| !unseen.contains(&letter.digest));
    }
}

/// Undoes the discards, and places the letters' holds again. Counts those that were discarded.
pub async fn reopen(
    environment: &Environment,
    letters: &[Summary],
    by: By<'_>,
    progress: impl Fn(usize),
) -> Result<usize, Fault> {
    // This needs its own pools: users of the shared one may be waiting for the locked letter.
    let [locking, holding] = [(); 2].map(|()| environment.with_pool("reopening", 1));
    let observer = HoldOnRefusal {
        environment: holding,
        reopened_by: Some(by.actor.into()),
    };
    let mut reopened = 0;
    for (letter, done) in letters.iter().zip(1..) {
        let max_bytes = environment.limits.message_bytes.get();
        reopened +=
            usize::from(dead::reopen(&locking.database, &observer, letter, by, max_bytes).await?);
        progress(done);
    }
    Ok(reopened)
}
