//! The way from a record to its next version, and from storage back into the index.
//!
//! An [`Issuer`] takes the dataset's lock, catches up with its folder, drafts what would be
//! printed, and stores that if it is new. `locks` has the order in which locks are taken.

mod announce;
mod draft;
mod locks;
mod recovery;
mod resend;
mod restore;
mod succession;
mod waiting;

use std::sync::Arc;

use serde_json::json;

use self::draft::Draft;
pub use self::locks::erase;
pub use self::recovery::recover;
pub use self::resend::keep_resending;
use self::succession::Succession;
use self::waiting::Waiting;
use crate::agreement::metrics::{self, Skip, Stage};
use crate::agreement::register::deferred::{self, Reason};
use crate::agreement::register::{self, Attached, Depth, Locked, Particulars, due, index};
use crate::agreement::{Generator, Stamp};
use crate::dataset::{DatasetId, Key};
use crate::easy::audiences_are_pending;
use crate::environment::Environment;
use crate::event::jobs::Command;
use crate::infra::postgres::{Client, Sql, kept_alive};
use crate::infra::supervisor::Supervisor;
use crate::records::{self, Current};
use crate::worker::{ErrorClass, Failure, JobResult, Origin, Success};

pub struct Issuer {
    environment: Arc<Environment>,
    pub generator: Arc<Generator>,
    succession: Arc<Succession>,
    waiting: Waiting,
}

impl Issuer {
    pub fn new(environment: Arc<Environment>, generator: Arc<Generator>) -> Self {
        let succession = Succession::new(generator.templates_digest(), environment.storage.clone());
        Self {
            environment,
            generator,
            succession: succession.into(),
            waiting: Waiting::default(),
        }
    }

    /// Keeps telling the other workers which template set this one has.
    pub fn report_templates(&self, environment: Arc<Environment>, supervisor: &Supervisor) {
        self.succession.keep_reporting(environment, supervisor);
    }

    /// Makes a version if one is due. `chosen` is the template set of an operator's regeneration.
    pub async fn issue(&self, id: &DatasetId, chosen: Option<&str>, origin: &Origin) -> JobResult {
        self.environment.claim_register().await?;
        let mut client = self.environment.database.client().await?;
        let regenerates = match chosen {
            Some(chosen) => self.succession.is_chosen(&client, chosen).await?,
            None => false,
        };
        let mut seen = None;
        let made = self.make(&mut client, id, regenerates, &mut seen).await;
        // Also after a failure: an earlier delivery may have stored a version and died.
        announce::announce(&self.environment, &mut client, id, origin).await?;
        if seen.is_some() && made.as_ref().is_ok_and(|made| !made.has_follow_ups()) {
            due::clear(&client, id.as_str(), seen).await?;
        }
        made
    }
    /// Sets `seen` to the last change that it goes by.
    async fn make(
        &self,
        client: &mut Client,
        id: &DatasetId,
        regenerates: bool,
        seen: &mut Option<uuid::Uuid>,
    ) -> JobResult {
        self.resolve_license(&*client, id).await?;
        // A command that is already waiting will render this change too. More waiters would only
        // keep other datasets from their turn. An operator's command may do more than that one.
        let mut slot = self.waiting.enter(id);
        if slot.is_none() && !regenerates {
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
                kept_alive(&locked.sql, self.bring_up_to_date(&locked, regenerates)).await?;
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
        let Environment { catalogue, cc, .. } = &*self.environment;
        let license = catalogue
            .current(sql)
            .await?
            .resolve(&choice, cc.fixed_jurisdiction())?;
        Ok(records::pin(sql, id, Key::License, json!(choice), json!(license)).await?)
    }

    /// The look-up that has to come first. It sends this job a command again when it is done.
    fn look_up<'a>(&self, id: &'a DatasetId, current: &Current) -> Option<Command<'a>> {
        let Current {
            dataset, resolved, ..
        } = current;
        if resolved.pending_uid(dataset).is_some() {
            return Some(Command::LookUpDepositor(id));
        }
        let audiences =
            self.environment.fedora.is_some() && audiences_are_pending(dataset, resolved);
        audiences.then_some(Command::LookUpAudiences(id))
    }

    async fn bring_up_to_date(&self, locked: &Locked<'_>, regenerates: bool) -> JobResult {
        let (transaction, id) = (&locked.sql, locked.dataset);
        let skip = async |skip: Skip, deferred| {
            skip.count();
            deferred::set(transaction, id, deferred).await?;
            Ok(Success::OBSOLETE)
        };
        let loading = Stage::Load.timer();
        // If the licence is unresolved here, it changed a moment ago, and that change has sent a
        // command of its own.
        let settled = |current: &Current| {
            current.dataset.license.is_some() == current.resolved.license.is_some()
        };
        let current = records::load(transaction, id).await?.filter(settled);
        let look_up = current
            .as_ref()
            .and_then(|current| self.look_up(id, current));
        let Some(current) = current.filter(|_| look_up.is_none()) else {
            return skip(Skip::Waiting, None)
                .await
                .map(|success| success.then(look_up));
        };
        let versions = index::of(transaction, id).await?;
        let mut draft = self.draft(transaction, current, &versions).await?;
        drop(loading);

        let (particulars, latest) = (
            &draft.particulars,
            versions.last().map(|latest| &latest.entry.particulars),
        );
        if particulars.changed.is_empty() {
            return skip(Skip::Unchanged, None).await;
        }
        if restore::is_behind(transaction, particulars, &versions, regenerates).await? {
            tracing::warn!(subject = %id, "the record is older than its newest agreement; publish its events again");
            return skip(Skip::Behind, Some(Reason::RecordBehind)).await;
        }
        draft.particulars.templates = self
            .succession
            .rank_after(transaction, &particulars.fingerprint, latest, regenerates)
            .await?;
        if let Some(latest) = latest.filter(|_| draft.particulars.templates.is_none()) {
            if draft
                .particulars
                .fingerprint
                .has_record_of(&latest.fingerprint)
            {
                return skip(Skip::Superseded, None).await;
            }
            self.succession
                .leave_to_successor(transaction, latest)
                .await?;
            tracing::warn!(subject = %id, "a change waits for a worker with newer templates; see `rightsd status`");
            return skip(Skip::Superseded, Some(Reason::TemplatesSuperseded)).await;
        }
        let success = self.store(locked, draft).await?;
        deferred::set(transaction, id, None).await?;
        Ok(success)
    }

    async fn store(&self, locked: &Locked<'_>, draft: Draft) -> JobResult {
        let Draft {
            content,
            particulars,
            eperson,
            replaces,
        } = draft;
        let facts = content.facts(eperson);
        let stamp = Stamp {
            created: particulars.created_at,
            sample: false,
            register: Some(Attached {
                particulars: particulars.clone(),
                eperson,
            }),
            replaces,
        };
        let printed = self.generator.pdf(content, stamp).await;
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
        if !register::add(locked, storage, particulars, &facts, printed.pdf.into()).await? {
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
