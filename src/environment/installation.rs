//! Keeps two installations apart, such as production and a staging copy with one wrong setting.
//!
//! The id is made once, in Postgres. The queues and the register are marked with it when they are
//! first used, and whatever finds another mark fails with [`Severity::Foreign`].

use std::time::Duration;

use uuid::Uuid;

use super::Environment;
use crate::agreement::register::{Folders, index, mark};
use crate::infra::health::within;
use crate::infra::postgres::{FromRow, Sql, from_row};
use crate::infra::{Dependency, Fault, Severity};
use crate::worker::backlog::{Queues, Workers};

/// How long a check waits for a service that the work itself can do without.
const GLANCE: Duration = Duration::from_secs(2);
/// Workers that have lost their Postgres stop consuming within this many seconds.
const SECONDS_TO_NOTICE: usize = 6;

struct Installation {
    id: Uuid,
    has_register: bool,
}

from_row! { Installation: id, has_register }

/// Ignores any failure but having met another installation.
fn only_foreign<T>(checked: Result<T, Fault>) -> Result<(), Fault> {
    match checked {
        Err(fault) if fault.severity == Severity::Foreign => Err(fault),
        _ => Ok(()),
    }
}

impl Environment {
    async fn installation(&self) -> Result<Installation, Fault> {
        let query = "SELECT id, has_register FROM installation";
        Ok(Installation::from_row(
            &self.database.one(query, &[]).await?,
        )?)
    }

    /// From now on, the broker's client refuses the queues of another installation.
    pub async fn identify(&self) -> Result<Uuid, Fault> {
        let id = self.installation().await?.id;
        self.broker.belong_to(id);
        Ok(id)
    }

    /// Identifies a worker. With a new id it looks at the register first, if that answers, so that
    /// a worker with a wrong setting takes no message at all.
    pub async fn identify_worker(&self, uses_storage: bool) -> Result<(), Fault> {
        let id = self.installation().await?.id;
        if uses_storage && self.broker.owner() != Some(id) {
            only_foreign(within(GLANCE, Dependency::STORAGE, self.is_register_marked(id)).await)?;
        }
        self.broker.belong_to(id);
        Ok(())
    }

    /// Checks the queues, as far as Postgres and the broker answer.
    pub async fn refuse_foreign_queues(&self) -> Result<(), Fault> {
        match within(GLANCE, Dependency::POSTGRES, self.identify()).await {
            Ok(_) => only_foreign(self.broker.declare().await),
            Err(_) => Ok(()),
        }
    }

    /// Fails if the mark is another installation's.
    pub async fn is_register_marked(&self, id: Uuid) -> Result<bool, Fault> {
        match mark::read(&self.storage).await? {
            Some(other) if other != id => Err(self.wrong_register(
                "belongs to another installation than postgres.url; change one of the two. If \
                 Postgres was lost or restored, run `rightsd agreements recover`",
            )),
            found => Ok(found.is_some()),
        }
    }

    fn wrong_register(&self, problem: &str) -> Fault {
        let problem = format!("storage.url ({}) {problem}", self.storage.root.url());
        Dependency::STORAGE.fault(Severity::Foreign, problem)
    }

    /// A worker calls this before it writes to the register. It marks one that has no mark.
    pub async fn claim_register(&self) -> Result<(), Fault> {
        let claimed = *self.claimed_register.lock();
        if claimed.is_none() || claimed != self.broker.owner() {
            let id = self.identify().await?;
            // A process that has met another's queues must not leave its mark on anything.
            self.broker.declare().await?;
            self.mark_register(id).await?;
            *self.claimed_register.lock() = Some(id);
        }
        Ok(())
    }

    async fn mark_register(&self, id: Uuid) -> Result<(), Fault> {
        if !self.is_register_marked(id).await? {
            mark::write(&self.storage, id).await?;
            self.is_register_marked(id).await?;
        }
        let statement = "UPDATE installation SET has_register = true WHERE id = $1";
        self.database.run(statement, &[&id]).await.map(drop)
    }

    /// A command calls this before it erases. In any other place it would find nothing to delete.
    pub async fn require_register(&self) -> Result<(), Fault> {
        let Installation { id, has_register } = self.installation().await?;
        if !self.is_register_marked(id).await?
            && (has_register || self.is_register_missing().await?)
        {
            return Err(self.no_register());
        }
        Ok(())
    }

    async fn is_register_missing(&self) -> Result<bool, Fault> {
        Ok(index::count(&self.database).await? > 0
            && Folders::new(&self.storage).next().await?.is_none())
    }

    fn no_register(&self) -> Fault {
        self.wrong_register(
            "is not the register that the workers use; set it as they have it, a folder by its \
             whole path",
        )
    }

    /// Gives a database that was lost, or restored from an earlier release, the register's id.
    pub async fn recover_installation(&self) -> Result<(), Fault> {
        let (own, marked) = (self.installation().await?, mark::read(&self.storage).await?);
        if marked.is_none() && self.is_register_missing().await? {
            return Err(self.no_register());
        }
        if own.has_register {
            return self.mark_register(own.id).await;
        }
        let id = marked.unwrap_or(own.id);
        let are_consumed = self.are_queues_consumed(id != own.id).await;
        if are_consumed == Some(true) && id != own.id {
            let problem = "workers of another Postgres consume the queues that amqp.url and \
                           amqp.prefix name; change those or postgres.url, or stop the workers";
            return Err(Dependency::BROKER.fault(Severity::Foreign, problem));
        }
        self.database
            .run("UPDATE installation SET id = $1", &[&id])
            .await?;
        match are_consumed {
            Some(true) => self.refuse_foreign_queues().await?,
            Some(false) => self.broker.mark_anew(id).await?,
            None => {}
        }
        self.mark_register(id).await
    }

    /// Returns `None` if the broker does not answer.
    async fn are_queues_consumed(&self, waits: bool) -> Option<bool> {
        for _ in 0..SECONDS_TO_NOTICE {
            let queues = Queues::read(&self.broker).await.ok()?;
            let are_consumed = queues.jobs.iter().any(|queue| queue.consumers > 0);
            if !(are_consumed && waits) {
                return Some(are_consumed);
            }
            tokio::time::sleep(Duration::from_secs(1)).await;
        }
        Some(true)
    }

    /// Makes a restored backup an installation of its own, with queues and a register that are
    /// nobody's yet.
    pub async fn start_new_installation(&self) -> Result<(), Fault> {
        if Workers::read(&self.database).await?.count() > 0 {
            let problem = "workers are using postgres.url, so it is no fresh copy; change it";
            return Err(Dependency::POSTGRES.fault(Severity::Foreign, problem));
        }
        if mark::read(&self.storage).await?.is_some() {
            let mark = mark::location(&self.storage).url();
            let problem =
                format!("belongs to an installation; change it, or if it is a copy, delete {mark}");
            return Err(self.wrong_register(&problem));
        }
        let id = Uuid::new_v4();
        self.broker.belong_to(id);
        self.broker.declare().await?;
        index::forget_former_locations(&self.database, &self.storage).await?;
        self.database
            .run("UPDATE installation SET id = $1", &[&id])
            .await?;
        self.mark_register(id).await
    }
}
