//! Brings a dataset's agreement up to date, and announces every version that is not yet announced.

mod announce;
mod restore;
mod succession;

use std::collections::HashSet;
use std::sync::Arc;

use jiff::{Timestamp, Unit};
use parking_lot::Mutex;
use serde_json::json;
use uuid::Uuid;

use self::succession::Succession;
use crate::agreement::metrics::{self, Skip, Stage};
use crate::agreement::register::deferred::{self, Reason};
use crate::agreement::register::index::{self, Indexed, Provenance};
use crate::agreement::register::{self, Attached, Claim, Depth};
use crate::agreement::{Content, Fingerprint, Generator, Inputs, RENDERER, Replaced, Stamp};
use crate::cc::stated_license;
use crate::dataset::{CompleteRecord, DatasetId, Key};
use crate::easy::audiences_are_pending;
use crate::infra::postgres::{Client, Sql, Transaction};
use crate::infra::{Dependency, Fault, compute};
use crate::jobs::queues::CommandBody;
use crate::jobs::{Command, Environment, JobName, erasure};
use crate::records::{self, Current};
use crate::worker::{ErrorClass, Failure, Job, JobResult, Limits, Message, Outcome, Queue, Worker};

pub fn start(worker: &mut Worker, environment: Arc<Environment>) {
    if let Some(generator) = environment.generator.clone() {
        let succession = Arc::new(Succession::new(
            generator.templates_digest(),
            environment.clone(),
        ));
        tokio::spawn(succession.clone().keep_reporting());
        worker.consume(Render {
            environment,
            generator,
            succession,
            waiting: Waiting::default(),
        });
    }
}

struct Render {
    environment: Arc<Environment>,
    generator: Arc<Generator>,
    succession: Arc<Succession>,
    waiting: Waiting,
}

/// The datasets for which a command in this process is waiting for the lock. Such a command has not
/// loaded the record yet, so it will see every change that has been made so far.
#[derive(Default)]
struct Waiting(Mutex<HashSet<DatasetId>>);

struct WaitingSlot<'a>(&'a Waiting, &'a DatasetId);

impl Waiting {
    /// Nothing if another command has the slot.
    fn claim<'a>(&'a self, id: &'a DatasetId) -> Option<WaitingSlot<'a>> {
        let is_free = self.0.lock().insert(id.clone());
        is_free.then(|| WaitingSlot(self, id))
    }
}

impl Drop for WaitingSlot<'_> {
    fn drop(&mut self) {
        self.0.0.lock().remove(self.1);
    }
}

/// More jobs than renderers, so that no renderer idles while a job loads or uploads.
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

    fn limits(&self) -> Limits {
        Limits::at_once(renders_at_once(self.generator.processes()))
    }

    async fn run(&self, message: &Message) -> JobResult {
        let mut command = CommandBody::read(message)?;
        let (regenerate, id) = (command.regenerate.take(), command.dataset()?);
        let mut client = self.environment.pools.render.client().await?;
        let regenerates = match &regenerate {
            Some(chosen) => self.succession.is_chosen(&client, chosen).await?,
            None => false,
        };
        let made = self.make(&mut client, &id, regenerates).await;
        // Also after a failure: an earlier delivery may have stored a version and died.
        announce::announce(&self.environment, &mut client, &id, &message.origin).await?;
        made
    }
}

/// A version that is about to be rendered.
struct Draft {
    content: Content,
    claim: Claim,
    eperson: Option<Uuid>,
    replaces: Option<Replaced>,
}

impl Render {
    async fn make(&self, client: &mut Client, id: &DatasetId, regenerates: bool) -> JobResult {
        self.resolve_license(&*client, id).await?;
        // A command that is already waiting will render this change too. More waiters would only
        // keep other datasets from their turn. An operator's command may do more than that one.
        let mut slot = self.waiting.claim(id);
        if slot.is_none() && !regenerates {
            Skip::Merged.count();
            return Ok(Outcome::OBSOLETE);
        }
        loop {
            let transaction = client.transaction().await?;
            index::lock(&transaction, id).await?;
            slot.take();
            let caught_up =
                erasure::catch_up(&transaction, &self.environment.storage, id, Depth::Missing)
                    .await?;
            // Rows that were just written stay locked until the commit, so that comes first.
            if caught_up.has_written {
                transaction.commit().await?;
                continue;
            }
            if let Some(fault) = caught_up.unreadable.first() {
                return Err(ErrorClass::Storage
                    .problem("something in the register cannot be read", fault)
                    .into());
            }
            let outcome = self.bring_up_to_date(&transaction, id, regenerates).await?;
            records::summary::renew(&transaction, id).await?;
            transaction.commit().await?;
            return Ok(outcome);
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

    async fn bring_up_to_date(
        &self,
        transaction: &Transaction<'_>,
        id: &DatasetId,
        regenerates: bool,
    ) -> JobResult {
        let skip = async |skip: Skip, deferred| {
            skip.count();
            deferred::set(transaction, id, deferred).await?;
            Ok(Outcome::OBSOLETE)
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
                .map(|outcome| outcome.then(look_up));
        };
        let versions = index::of(transaction, id).await?;
        let mut draft = self.draft(transaction, current, &versions).await?;
        drop(loading);

        let (claim, latest) = (
            &draft.claim,
            versions.last().map(|latest| &latest.entry.claim),
        );
        if claim.changed.is_empty() {
            return skip(Skip::Unchanged, None).await;
        }
        if restore::is_behind(transaction, claim, &versions, regenerates).await? {
            tracing::warn!(subject = %id, "the record is older than its newest agreement; publish its events again");
            return skip(Skip::Behind, Some(Reason::RecordBehind)).await;
        }
        draft.claim.templates = self
            .succession
            .rank_after(transaction, &claim.fingerprint, latest, regenerates)
            .await?;
        if let Some(latest) = latest.filter(|_| draft.claim.templates.is_none()) {
            if draft.claim.fingerprint.has_record_of(&latest.fingerprint) {
                return skip(Skip::Superseded, None).await;
            }
            self.succession
                .leave_to_successor(transaction, latest)
                .await?;
            tracing::warn!(subject = %id, "a change waits for a worker with newer templates; see `rightsd status`");
            return skip(Skip::Superseded, Some(Reason::TemplatesSuperseded)).await;
        }
        let outcome = self.store(transaction, draft).await?;
        deferred::set(transaction, id, None).await?;
        Ok(outcome)
    }

    async fn draft(
        &self,
        sql: &impl Sql,
        current: Current,
        versions: &[Indexed],
    ) -> Result<Draft, Failure> {
        let Current {
            dataset,

            version,
            key_versions,
            mut resolved,
        } = current;
        resolved.license = stated_license(resolved.license, &dataset.metadata)?;
        // As exact as Postgres, so that the row and the entry have the same time.
        let now = Timestamp::now();
        let created_at = now.round(Unit::Microsecond).unwrap_or(now);
        let first_created = versions
            .first()
            .map_or(created_at, |first| first.entry.claim.created_at);
        let labels = self.form_labels(sql, &dataset).await?;
        let (id, eperson) = (dataset.id.clone(), dataset.depositor.eperson);
        let inputs = Inputs::new(dataset, resolved, first_created)?.with_form_labels(labels);
        let generator = self.generator.clone();
        let (fingerprint, content): (Fingerprint, _) = compute(move || {
            let content = generator.content(&inputs);
            (generator.fingerprint(&content), content)
        })
        .await;
        let latest = versions.last().map(|latest| &latest.entry.claim);
        // A record that starts anew after an erasure needs an agreement, whatever the last printed.
        let erasures = register::erasure::log(sql, &id).await?;
        let is_erased = |latest: &Claim| {
            erasures
                .iter()
                .any(|erasure| erasure.through_number >= latest.number)
        };
        let comparable = latest.filter(|latest| !is_erased(latest));
        let claim = Claim {
            dataset: id,
            number: latest.map_or(1, |latest| latest.number + 1),
            dataset_version: version,
            key_versions: Some(key_versions),
            changed: fingerprint.reasons_to_render(comparable.map(|latest| &latest.fingerprint)),
            fingerprint,
            created_at,
            event_id: Uuid::new_v4(),
            templates: None,
        };
        let replaces = latest.map(|latest| Replaced {
            number: latest.number,
            created: latest.created_at,
        });
        Ok(Draft {
            content,
            claim,
            eperson,
            replaces,
        })
    }

    async fn store(&self, transaction: &Transaction<'_>, draft: Draft) -> JobResult {
        let Draft {
            content,
            claim,
            eperson,
            replaces,
        } = draft;
        let facts = content.facts(eperson);
        let stamp = Stamp {
            created: claim.created_at,
            sample: false,
            register: Some(Attached {
                claim: claim.clone(),
                eperson,
            }),
            replaces,
        };
        let printed = self.generator.pdf(content, stamp).await;
        let printed = printed.map_err(|fault| naming_the_dataset(fault.into(), &claim.dataset))?;
        let Some(fingerprint) = claim
            .fingerprint
            .after_render(&claim.changed, printed.missing_glyphs)
        else {
            return Ok(Outcome::OBSOLETE);
        };
        index::ensure_still_locked(transaction).await?;

        let (storage, uploading) = (&self.environment.storage, Stage::Upload.timer());
        let entry = register::claim(
            storage,
            Claim {
                fingerprint,
                ..claim
            },
            printed.pdf.into(),
        )
        .await?;
        drop(uploading);
        // The next try takes in what has the number, and goes on after it.
        let taken = || {
            ErrorClass::Storage.problem(
                "the number is taken",
                "another PDF has just been stored under this number",
            )
        };
        let entry = entry.ok_or_else(|| Failure::Retry(taken()))?;
        index::put(transaction, storage, &entry, Provenance::Made).await?;
        index::describe(transaction, &entry.claim, &facts).await?;
        metrics::count_stored();
        Ok(Outcome::DONE)
    }

    async fn form_labels(
        &self,
        sql: &impl Sql,
        dataset: &CompleteRecord,
    ) -> Result<crate::forms::check::Labels, Fault> {
        let Some(form) = &dataset.form else {
            return Ok(Default::default());
        };
        let wanted: Vec<_> = self
            .generator
            .language_of(dataset)
            .as_str()
            .parse()
            .into_iter()
            .collect();
        let locales = self.environment.forms.current(sql).await?;
        Ok(locales
            .preferring(&wanted)
            .find_map(|configuration| crate::forms::check::labels(configuration, form))
            .unwrap_or_default())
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
