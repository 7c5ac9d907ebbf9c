//! Looks up a depositor who is given as a user id. The agreement waits for this, and permissions
//! do not.

use std::sync::Arc;

use serde_json::json;

use crate::dataset::Key;
use crate::easy::LDAP;
use crate::environment::Environment;
use crate::event::jobs::{Command, CommandBody, JobName};
use crate::infra::Dependency;
use crate::records::{self, Current};
use crate::worker::{ErrorClass, Job, JobResult, Message, Queue, Success};

pub struct LookUpDepositor(pub Arc<Environment>);

impl Job for LookUpDepositor {
    const QUEUE: Queue = JobName::Depositor.queue();
    const NEEDS: &'static [Dependency] = &[Dependency::POSTGRES, Dependency::BROKER, LDAP];
    const CONCURRENCY: usize = 2;

    async fn run(&self, message: &Message) -> JobResult {
        let database = &self.0.database;
        let id = CommandBody::read(message)?.dataset()?;
        let current = records::load(database, &id).await?;
        let pending = current.as_ref().and_then(
            |Current {
                 dataset, resolved, ..
             }| Some((&dataset.depositor, resolved.pending_uid(dataset)?)),
        );
        let Some((given, uid)) = pending else {
            return Ok(Success::OBSOLETE.then([Command::Render(&id)]));
        };
        let unset = || {
            let reason = "data.depositor.uid: no directory is configured; set ldap.url";
            ErrorClass::NotConfigured.problem("ldap.url is not set", reason)
        };
        let entry = self
            .0
            .directory
            .as_ref()
            .ok_or_else(unset)?
            .depositor(uid)
            .await?;
        records::pin(database, &id, Key::Depositor, json!(given), json!(entry)).await?;
        Ok(Success::DONE.then([Command::Render(&id)]))
    }
}
