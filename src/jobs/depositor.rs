//! Looks up the depositors who are given as user ids. The agreement waits for this, and
//! permissions do not.

use std::collections::BTreeMap;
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
        let mut success = Success::OBSOLETE;
        if let Some(Current {
            dataset, resolved, ..
        }) = records::load(database, &id).await?
        {
            let unset = || {
                let reason = "data.depositor.uid: no directory is configured; set ldap.url";
                ErrorClass::NotConfigured.problem("ldap.url is not set", reason)
            };
            let directory = || self.0.directory.as_ref().ok_or_else(unset);
            if let Some(uid) = resolved.pending_uid(&dataset) {
                let (given, entry) = (json!(dataset.depositor), directory()?.depositor(uid).await?);
                records::pin(database, &id, Key::Depositor, given, json!(entry)).await?;
                success = Success::DONE;
            }
            let mut entries = BTreeMap::new();
            for uid in resolved.pending_co_uids(&dataset) {
                entries.insert(uid, directory()?.depositor(uid).await?);
            }
            if !entries.is_empty() {
                let given = json!(dataset.co_depositors);
                records::pin(database, &id, Key::CoDepositors, given, json!(entries)).await?;
                success = Success::DONE;
            }
        }
        Ok(success.then([Command::Render(&id)]))
    }
}
