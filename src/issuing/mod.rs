//! The way from a record to its next version, and from storage back into the index.
//!
//! An [`Issuer`] takes the dataset's lock, catches up with its folder, drafts what would be
//! printed, and stores that if it is new. `locks` has the order in which locks are taken.

mod announce;
mod choice;
mod draft;
mod findings;
mod import;
mod locks;
mod offer;
mod preview;
mod recovery;
mod resend;
mod restore;
mod shelf;
mod waiting;

use std::sync::Arc;

use serde_json::json;

use self::draft::Draft;
pub use self::import::{Import, Imported};
pub use self::locks::erase;
pub use self::offer::{LinkKey, Offer};
pub use self::preview::Preview;
pub use self::recovery::recover;
pub use self::resend::keep_resending;
use self::shelf::Shelf;
use self::waiting::Waiting;
use crate::agreement::metrics::{self, Skip, Stage};
use crate::agreement::register::deferred::{self, Reason};
use crate::agreement::register::{self, Depth, Locked, Particulars, co_depositors, due, index};
use crate::agreement::{Generator, Stamp};
use crate::dataset::{DatasetId, Key};
use crate::easy::audiences_are_pending;
use crate::environment::Environment;
use crate::event::jobs::{Command, Regenerate};
use crate::forms::findings::set_of_agreement;
use crate::infra::Fault;
use crate::infra::postgres::{Client, Sql, kept_alive};
use crate::records::{self, Current};
use crate::worker::{ErrorClass, Failure, JobResult, Lane, Origin, Success, dead};

pub struct Issuer {
    environment: Arc<Environment>,
    pub generator: Arc<Generator>,
    pub shelf: Arc<Shelf>,
    waiting: Waiting,
}

impl Issuer {
    pub fn new(environment: Arc<Environment>, generator: Arc<Generator>) -> Self {
        Self {
            shelf: Shelf::new(generator.clone(), environment.storage.clone()).into(),
            environment,
            generator,
            waiting: Waiting::default(),
        }
    }

    /// Makes a version if one is due, or if an operator has `asked` and something would change.
    pub async fn issue(
        &self,
        id: &DatasetId,
        asked: Option<&Regenerate>,
        origin: &Origin,
    ) -> JobResult {
        self.environment.claim_register().await?;
        let mut client = self.environment.database.client().await?;
        self.shelf.stock(&client).await?;
        let mut seen = None;
        let made = self
            .make(&mut client, id, asked, origin.lane, &mut seen)
            .await;
        // Also after a failure: an earlier delivery may have stored a version and died.
        announce::announce(&self.environment, &mut client, id, origin).await?;
        if seen.is_some() && made.as_ref().is_ok_and(|made| !made.has_follow_ups()) {
            let steps = [
                Command::Render(id),
                Command::LookUpDepositor(id),
                Command::LookUpAudiences(id),
            ];
            dead::supersede_commands(&client, id.as_str(), &steps.map(|step| step.encode().1))
                .await?;
            due::clear(&client, id.as_str(), seen).await?;
        }
        made
    }

    /// Sets `seen` to the last change that it goes by.
    async fn make(
        &self,
        client: &mut Client,
        id: &DatasetId,
        asked: Option<&Regenerate>,
        lane: Lane,
        seen: &mut Option<uuid::Uuid>,
    ) -> JobResult {
        self.resolve_license(&*client, id).await?;
        // A command that is already waiting will render this change too. More waiters would only
        // keep other datasets from their turn. An operator's command may do more than that one.
        let mut slot = self.waiting.enter(id);
        if slot.is_none() && asked.is_none() {
            Skip::Merged.count();
            return Ok(Success::OBSOLETE);
        }
        loop {
            let locked = Locked::new(client, id).await?;
            slot.take();
            let caught_up =
                locks::catch_up(&locked, &self.environment.storage, Depth::Missing).await?;
            // Rows that were just written stay locked until the commit, so that comes first.
            if caught_up.has_written {
                locked.commit().await?;
                continue;
            }
            if let Some(fault) = caught_up.unreadable.first() {
                return Err(ErrorClass::Storage
                    .problem("something in the register cannot be read", fault)
                    .into());
            }
            *seen = due::last_change(&locked.sql, id).await?;
            let success =
                kept_alive(&locked.sql, self.bring_up_to_date(&locked, asked, lane)).await?;
            locked.commit().await?;
            return Ok(success);
        }
    }

    /// This writes to the record, so it runs before the render's transaction. Inside it, the row
    /// would stay locked for the whole render and delay a revocation.
    async fn resolve_license(&self, sql: &impl Sql, id: &DatasetId) -> Result<(), Failure> {
        let Some(choice) = records::unresolved_license(sql, id).await? else {
            return Ok(());
        };
        let Environment {
            catalogue,
            cc,
            licenses,
            ..
        } = &*self.environment;
        let license = match licenses.own(&choice) {
            Some(own) => own,
            None => catalogue
                .current(sql)
                .await?
                .resolve(&choice, cc.fixed_jurisdiction())?,
        };
        Ok(records::pin(sql, id, Key::License, json!(choice), json!(license)).await?)
    }

    /// The record, if an agreement can be made of it now. Otherwise it says why not, and may give the look-up that
    /// has to come first, which sends this job a command again when it is done.
    async fn ready<'a>(
        &self,
        sql: &impl Sql,
        id: &'a DatasetId,
    ) -> Result<Result<Current, (Skip, Option<Command<'a>>)>, Fault> {
        let Some(current) = records::load(sql, id).await? else {
            return Ok(Err((Skip::Waiting, None)));
        };
        let Current {
            dataset, resolved, ..
        } = &current;
        Ok(if !dataset.agreement {
            Err((Skip::Unwanted, None))
        } else if dataset.license.is_some() != resolved.license.is_some() {
            // The licence changed a moment ago, and that change has sent a command of its own.
            Err((Skip::Waiting, None))
        } else if resolved.pending_uid(dataset).is_some()
            || !resolved.pending_co_uids(dataset).is_empty()
        {
            Err((Skip::Waiting, Some(Command::LookUpDepositor(id))))
        } else if self.environment.fedora.is_some() && audiences_are_pending(dataset, resolved) {
            Err((Skip::Waiting, Some(Command::LookUpAudiences(id))))
        } else {
            Ok(current)
        })
    }

    async fn bring_up_to_date(
        &self,
        locked: &Locked<'_>,
        asked: Option<&Regenerate>,
        lane: Lane,
    ) -> JobResult {
        let (transaction, id) = (&locked.sql, locked.dataset);
        let skip = async |skip: Skip, deferred| {
            skip.count();
            deferred::set(transaction, id, deferred).await?;
            Ok::<_, Failure>(Success::OBSOLETE)
        };
        let loading = Stage::Load.timer();
        let current = match self.ready(transaction, id).await? {
            Ok(current) => current,
            Err((why, look_up)) => {
                set_of_agreement(transaction, id, &[]).await?;
                return Ok(skip(why, None).await?.then(look_up));
            }
        };
        let versions = index::of(transaction, id).await?;
        let draft = self
            .draft(transaction, current, &versions, asked, lane)
            .await?;
        drop(loading);

        let particulars = &draft.attached.particulars;
        if !particulars.changed.is_empty()
            && restore::is_behind(transaction, particulars, &versions, asked.is_some()).await?
        {
            tracing::warn!(subject = %id, "the record is older than its newest agreement; publish its events again");
            return skip(Skip::Behind, Some(Reason::RecordBehind)).await;
        }
        set_of_agreement(transaction, id, &draft.findings).await?;
        let parties = Vec::from_iter(
            draft
                .content
                .co_depositors()
                .into_iter()
                .zip(draft.attached.co_epersons.clone()),
        );
        co_depositors::follow_accounts(transaction, id, &parties).await?;
        if particulars.changed.is_empty() {
            if let Some((basis, number)) = particulars.basis.as_ref().zip(draft.continues) {
                index::reads_the_same(locked, number, basis).await?;
            }
            return skip(
                if draft.outdated.is_empty() {
                    Skip::Unchanged
                } else {
                    Skip::Kept
                },
                None,
            )
            .await;
        }
        let success = self.store(locked, draft, &parties).await?;
        deferred::set(transaction, id, None).await?;
        Ok(success)
    }

    async fn store(
        &self,
        locked: &Locked<'_>,
        draft: Draft,
        parties: &[register::CoDepositor],
    ) -> JobResult {
        let Draft {
            text,
            content,
            attached,
            replaces,
            ..
        } = draft;
        let (facts, particulars) = (
            content.facts(attached.eperson),
            attached.particulars.clone(),
        );
        let stamp = Stamp {
            created: particulars.created_at,
            sample: false,
            number: Some(particulars.number),
            replaces,
            register: Some(attached),
        };
        let printed = self.generator.pdf(&text, content, stamp).await;
        let printed =
            printed.map_err(|fault| naming_the_dataset(fault.into(), &particulars.dataset))?;
        let Some(fingerprint) = particulars
            .fingerprint
            .after_render(&particulars.changed, printed.missing_glyphs)
        else {
            return Ok(Success::OBSOLETE);
        };
        let (storage, particulars) = (
            &self.environment.storage,
            Particulars {
                fingerprint,
                ..particulars
            },
        );
        if !register::add(
            locked,
            storage,
            particulars,
            &facts,
            parties,
            printed.pdf.into(),
        )
        .await?
        {
            // The next try takes in what has the number, and goes on after it.
            let reason = "another PDF has just been stored under this number";
            return Err(Failure::Retry(
                ErrorClass::Storage.problem("the number is taken", reason),
            ));
        }
        metrics::count_stored();
        Ok(Success::DONE)
    }
}

/// A render that passes its deadline is one dataset's trouble, so its letter says which.
fn naming_the_dataset(mut failure: Failure, id: &DatasetId) -> Failure {
    if let Failure::RetryOnce(problem) = &mut failure {
        problem.reason = format!(
            "dataset `{id}`: {}; raise it, then replay this letter",
            problem.reason
        );
    }
    failure
}
