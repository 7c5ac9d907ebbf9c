//! Keeps workers with different template sets from undoing each other's work.
//!
//! A worker whose set is superseded makes no version on top of a newer set's. If the record has
//! changed, it leaves the command to a worker that may. If none is running, the dataset is noted as
//! deferred, and such a worker picks it up when it comes.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::OnceCell;

use crate::agreement::Fingerprint;
use crate::agreement::register::template_sets::{self, Rank};
use crate::agreement::register::{Particulars, deferred};
use crate::environment::Environment;
use crate::event::jobs::Command;
use crate::infra::postgres::Sql;
use crate::infra::storage::Storage;
use crate::infra::supervisor::Supervisor;
use crate::infra::{Dependency, Fault};
use crate::worker::{Failure, Origin};

const REPORT_EVERY: Duration = Duration::from_secs(1);

pub struct Succession {
    /// The digest of this worker's template set.
    digest: String,
    rank: OnceCell<Rank>,
    storage: Arc<Storage>,
}

impl Succession {
    pub fn new(digest: String, storage: Arc<Storage>) -> Self {
        Self {
            digest,
            rank: OnceCell::new(),
            storage,
        }
    }

    pub fn keep_reporting(
        self: &Arc<Self>,
        environment: Arc<Environment>,
        supervisor: &Supervisor,
    ) {
        const NEEDS: &[Dependency] = &[
            Dependency::POSTGRES,
            Dependency::BROKER,
            Dependency::STORAGE,
        ];
        let step = async |state: Arc<(Arc<Self>, Arc<Environment>)>| {
            state.1.claim_register().await?;
            state.0.report(&state.1).await
        };
        let state = Arc::new((self.clone(), environment));
        supervisor.repeat("template set", NEEDS, REPORT_EVERY, state, step);
    }

    async fn report(
        &self,
        Environment {
            database, broker, ..
        }: &Environment,
    ) -> Result<(), Fault> {
        let mut client = database.client().await?;
        let rank = self.own_rank(&client).await?;
        template_sets::report(&client, &rank).await?;
        let transaction = client.transaction().await?;
        let (waiting, origin) = (
            deferred::take_for(&transaction, &rank).await?,
            Origin::new(),
        );
        let commands = waiting
            .iter()
            .map(|id| Command::Render(id).message(broker.topology(), &origin));
        broker.publish(&commands.collect::<Vec<_>>()).await?;
        Ok(transaction.commit().await?)
    }

    async fn own_rank(&self, sql: &impl Sql) -> Result<Rank, Fault> {
        let read = || template_sets::rank(sql, &self.storage, &self.digest);
        self.rank.get_or_try_init(read).await.cloned()
    }

    /// Whether an operator's choice lets this worker put its template set on top of a newer one.
    ///
    /// It fails so as to leave the command to a worker with the chosen set, or with a newer one.
    /// If the workers with the chosen set are merely away, the answer is no.
    pub async fn is_chosen(&self, sql: &impl Sql, chosen: &str) -> Result<bool, Failure> {
        let (own, running) = (
            self.own_rank(sql).await?,
            template_sets::running(sql).await?,
        );
        let is_better = |other: &Rank| other.digest == chosen || other.since > own.since;
        if own.digest != chosen && running.iter().any(is_better) {
            return Err(Failure::NotItsTurn);
        }
        Ok(own.digest == chosen || !template_sets::is_known(sql, chosen).await?)
    }

    /// Fails, to hand the command back, if a running worker's set may follow `latest`'s.
    pub async fn leave_to_successor(
        &self,
        sql: &impl Sql,
        latest: &Particulars,
    ) -> Result<(), Failure> {
        let running = template_sets::running(sql).await?;
        match &latest.templates {
            Some(theirs) if running.iter().any(|other| other.may_follow(theirs)) => {
                Err(Failure::NotItsTurn)
            }
            _ => Ok(()),
        }
    }

    /// Returns the rank for the version that this worker would put on top of `latest`, or `None` if
    /// its template set is superseded and it may make no version.
    pub async fn rank_after(
        &self,
        sql: &impl Sql,
        next: &Fingerprint,
        latest: Option<&Particulars>,
        regenerates: bool,
    ) -> Result<Option<Rank>, Fault> {
        let own = self.own_rank(sql).await?;
        let Some((theirs, latest)) =
            latest.and_then(|latest| Some((latest.templates.as_ref()?, latest)))
        else {
            return Ok(Some(own));
        };
        Ok(if own.digest == theirs.digest {
            // An operator's choice of this set holds for the later versions too.
            Some(Rank {
                since: own.since.max(theirs.since),
                ..own
            })
        } else if own.may_follow(theirs) || next.has_templates_of(&latest.fingerprint) {
            // Two sets may differ only in a language that this dataset does not use.
            Some(own)
        } else if regenerates {
            Some(template_sets::chosen(sql, &own.digest).await?)
        } else {
            None
        })
    }
}
