//! Brings a dataset's agreement up to date, and announces every version that is not yet announced.

use std::collections::HashSet;
use std::sync::{Arc, Mutex, PoisonError};

use jiff::Timestamp;
use serde_json::json;
use uuid::Uuid;

use super::queues::CommandBody;
use super::{Command, Environment, JobName};
use crate::agreement::RENDERER;
use crate::agreement::metrics::{self, Skip, Stage};
use crate::agreement::versions::{self, Version};
use crate::agreement::{Generator, Inputs, NewVersion, Pdf, Stamp, is_whole_pdf};
use crate::cc::stated_license;
use crate::dataset::{CompleteRecord, DatasetId, Key};
use crate::easy::audiences_are_pending;
use crate::event::AgreementGenerated;
use crate::infra::postgres::{Sql, Transaction};
use crate::infra::storage::{Location, Written};
use crate::infra::{Dependency, Fault, compute};
use crate::records::{self, Current};
use crate::text::sha256;
use crate::worker::{
    ErrorClass, Failure, Job, JobResult, Limits, Message, Origin, Outcome, Queue, Worker,
};

pub fn start(worker: &mut Worker, environment: Arc<Environment>) {
    if let Some(generator) = environment.generator.clone() {
        worker.consume(Render {
            environment,
            generator,
            waiting: Waiting::default(),
        });
    }
}

struct Render {
    environment: Arc<Environment>,
    generator: Arc<Generator>,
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
        let is_free = self
            .0
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .insert(id.clone());
        is_free.then(|| WaitingSlot(self, id))
    }
}

impl Drop for WaitingSlot<'_> {
    fn drop(&mut self) {
        self.0
            .0
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .remove(self.1);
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
        let id = CommandBody::read(message)?.dataset()?;
        let mut client = self.environment.pools.render.client().await?;
        let made = async {
            self.resolve_license(&client, &id).await?;
            // A command that is already waiting will render this change too. More waiters would
            // only keep other datasets from their turn.
            let Some(slot) = self.waiting.claim(&id) else {
                Skip::Merged.count();
                return Ok(Outcome::OBSOLETE);
            };
            let transaction = client.transaction().await?;
            versions::lock(&transaction, &id).await?;
            drop(slot);
            let outcome = self.bring_up_to_date(&transaction, &id).await?;
            transaction.commit().await?;
            Ok(outcome)
        };
        let made: JobResult = made.await;
        // Also after a failure: an earlier delivery may have stored a version and died.
        let transaction = client.transaction().await?;
        self.announce(&transaction, &id, &message.origin).await?;
        transaction.commit().await?;
        made
    }
}

impl Render {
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

    async fn bring_up_to_date(&self, transaction: &Transaction<'_>, id: &DatasetId) -> JobResult {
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
        let Some(Current {
            dataset,
            revision,
            version,
            mut resolved,
        }) = current.filter(|_| look_up.is_none())
        else {
            Skip::Waiting.count();
            return Ok(Outcome::OBSOLETE.then(look_up));
        };
        resolved.license = stated_license(resolved.license, &dataset.metadata)?;
        let latest = versions::latest(transaction, id).await?;
        let created = Timestamp::now();
        let first_created = latest
            .as_ref()
            .map_or(created, |latest| latest.first_created_at);
        let labels = self.form_labels(transaction, &dataset).await?;
        let inputs = Inputs::new(dataset, resolved, first_created)?.with_form_labels(labels);
        let generator = self.generator.clone();
        let (fingerprint, content) = compute(move || {
            let content = generator.content(&inputs);
            (generator.fingerprint(&content), content)
        })
        .await;
        drop(loading);

        let earlier = latest.as_ref().map(|latest| &latest.fingerprint);
        if !fingerprint.needs_render(earlier) {
            Skip::Unchanged.count();
            return Ok(Outcome::OBSOLETE);
        }
        let stamp = Stamp {
            created,
            sample: false,
        };
        let Pdf {
            pdf,
            missing_glyphs,
            ..
        } = self.generator.pdf(content, stamp).await.map_err(|fault| {
            match Failure::from(fault) {
                Failure::RetryOnce(mut problem) => {
                    problem.reason = format!(
                        "dataset `{id}`: {}; raise it, then replay this letter",
                        problem.reason
                    );
                    Failure::RetryOnce(problem)
                }
                other => other,
            }
        })?;
        let Some(NewVersion {
            fingerprint,
            changed,
        }) = fingerprint.new_version(earlier, missing_glyphs)
        else {
            return Ok(Outcome::OBSOLETE);
        };
        versions::ensure_still_locked(transaction).await?;

        let number = latest.map_or(1, |latest| latest.number + 1);
        let location = self
            .environment
            .storage
            .root
            .join(&versions::key(id, number, &fingerprint));
        let pdf = self.upload(&location, pdf.into()).await?;
        let (url, sha256, bytes) = (location.url(), sha256(&pdf), pdf.len() as i64);
        let facts = AgreementGenerated {
            dataset: id.clone(),
            dataset_version: version,
            number,
            url,
            sha256,
            bytes,
            changed,
        };
        versions::insert(
            transaction,
            &Version {
                facts,
                created_at: created,
                event_id: Uuid::new_v4(),
            },
            revision,
            &fingerprint,
        )
        .await?;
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

    /// Gives the PDF that is now stored there: this one, or that of an earlier try at the same
    /// content.
    async fn upload(
        &self,
        location: &Location,
        pdf: bytes::Bytes,
    ) -> Result<bytes::Bytes, Failure> {
        let _timer = Stage::Upload.timer();
        let storage = &self.environment.storage;
        if storage
            .create(location, pdf.clone(), "application/pdf")
            .await?
            == Written::Created
        {
            return Ok(pdf);
        }
        let earlier = storage.read(location, versions::MAX_BYTES).await?;
        if !is_whole_pdf(&earlier) {
            let reason = format!(
                "{} exists and is not a whole PDF; move it away",
                location.url()
            );
            return Err(ErrorClass::Storage
                .problem("something else is in the agreement's place", reason)
                .into());
        }
        Ok(earlier)
    }

    async fn announce(
        &self,
        transaction: &Transaction<'_>,
        id: &DatasetId,
        origin: &Origin,
    ) -> Result<(), Fault> {
        let pending = versions::claim_unannounced(transaction, id).await?;
        let Some(last) = pending.last() else {
            return Ok(());
        };
        let broker = &self.environment.broker;
        let message = |version: &Version| {
            let event = json!({
                "specversion": "1.0",
                "id": version.event_id,
                "source": "/rightsd",
                "type": AgreementGenerated::TYPE,
                "subject": id,
                "time": version.created_at,
                "traceparent": origin.traceparent,
                "data": version.facts,
            });
            broker.topology().result(
                AgreementGenerated::TYPE,
                &version.event_id.to_string(),
                event.to_string().into(),
                origin,
            )
        };
        broker
            .publish(&pending.iter().map(message).collect::<Vec<_>>())
            .await?;
        versions::mark_announced(transaction, id, last.facts.number).await
    }
}
