//! Looks up a depositor who is given as a user id. The agreement waits for this; permissions do not.

use serde_json::json;

use super::Context;
use super::command::Command;
use super::render::Render;
use crate::dataset::Key;
use crate::easy::LDAP;
use crate::infra::Dependency;
use crate::records::{self, Current};
use crate::worker::{ErrorClass, Job, JobResult, Limits, Message, Outcome, Queue};

/// The user id that the agreement is waiting for.
pub fn awaited(current: &Current) -> Option<&str> {
    current.resolved.pending_uid(&current.dataset)
}

pub struct LookUpDepositor(pub Context);

impl Job for LookUpDepositor {
    const QUEUE: Queue = Queue { job: "depositor", routing_keys: &[] };
    const NEEDS: &'static [Dependency] = &[Dependency::POSTGRES, Dependency::BROKER, LDAP];

    fn limits(&self) -> Limits {
        Limits::at_once(2)
    }

    async fn run(&self, message: &Message) -> JobResult {
        let Context { services, database } = &self.0;
        let id = Command::dataset(message)?;
        let render = [Command::about(&id).to::<Render>()];
        let current = records::load(&database.client().await?, &id).await?;
        let Some((current, uid)) = current.as_ref().and_then(|current| Some((current, awaited(current)?))) else {
            return Ok(Outcome::OBSOLETE.then(render));
        };
        let unset = || {
            ErrorClass::NotConfigured
                .problem("ldap.url is not set", "data.depositor.uid: no directory is configured; set ldap.url")
        };
        let entry = services.directory.as_ref().ok_or_else(unset)?.depositor(uid).await?;
        records::pin(&database.client().await?, &id, Key::Depositor, json!(current.dataset.depositor), json!(entry))
            .await?;
        Ok(Outcome::DONE.then(render))
    }
}
