//! Which dependencies are up, and which consumers are consuming.

use std::collections::BTreeMap;
use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use tokio::sync::watch;
use tokio::time::{Instant, timeout};

use super::backoff::Backoff;
use super::{Dependency, Fault, Severity};
use crate::infra::metrics::metrics;
use crate::text::{printable, shorten};

const PROBE_INTERVAL: Duration = Duration::from_secs(3);
const PROBE_TIMEOUT: Duration = Duration::from_secs(15);
/// Outages closer together than this are one flapping dependency.
const CALM: Duration = Duration::from_secs(60);

metrics! {
    OUTAGES: IntCounterVec = "outages_total" ["dependency"] "Outages of a dependency.";
    SUBSCRIPTIONS: IntCounterVec = "subscriptions_total" ["kind"] "Subscriptions to a job's queue.";
    UP: IntGaugeVec = "dependency_up" ["dependency"] "Whether a dependency answers.";
    CONSUMING: IntGaugeVec = "consuming" ["kind"] "Whether a job is taking messages.";
}

#[derive(Debug, Clone, Default, Serialize, utoipa::ToSchema)]
pub struct Report {
    #[schema(value_type = BTreeMap<String, bool>)]
    pub dependencies: BTreeMap<Dependency, bool>,
    pub consuming: BTreeMap<&'static str, bool>,
    /// These stay out of `/readyz`, which anyone may read.
    #[serde(skip)]
    pub outages: BTreeMap<Dependency, Outage>,
    #[serde(skip)]
    foreign: Option<Fault>,
}

#[derive(Debug, Clone, Serialize, Deserialize, utoipa::ToSchema)]
pub struct Outage {
    pub dependency: String,
    pub reason: String,
    pub since: Timestamp,
}

impl Report {
    pub fn ready(&self) -> bool {
        self.dependencies
            .values()
            .chain(self.consuming.values())
            .all(|&up| up)
    }

    /// A dependency that this process does not watch counts as up.
    fn all_up(&self, needs: &[Dependency]) -> bool {
        needs
            .iter()
            .all(|need| self.dependencies.get(need) != Some(&false))
    }
}

#[derive(Clone, Default)]
pub struct Health(watch::Sender<Report>);

impl Health {
    pub fn report(&self) -> Report {
        self.0.borrow().clone()
    }

    pub fn is_up(&self, dependency: Dependency) -> bool {
        self.0.borrow().all_up(&[dependency])
    }

    pub async fn all_up(&self, needs: &[Dependency]) {
        self.until(|report| report.all_up(needs)).await;
    }

    pub async fn any_down(&self, needs: &[Dependency]) {
        self.until(|report| !report.all_up(needs)).await;
    }

    async fn until(&self, condition: impl FnMut(&Report) -> bool) {
        // Cannot fail: `self` is a sender.
        let _ = self.0.subscribe().wait_for(condition).await;
    }

    pub fn set_consuming(&self, job: &'static str, consuming: bool) {
        CONSUMING.with_label_values(&[job]).set(consuming.into());
        SUBSCRIPTIONS
            .with_label_values(&[job])
            .inc_by(consuming.into());
        self.0
            .send_if_modified(|report| report.consuming.insert(job, consuming) != Some(consuming));
    }

    /// Notes the fault if it says that the process has met another installation.
    pub(super) fn note_if_foreign(&self, fault: &Fault) {
        if fault.severity == Severity::Foreign {
            self.0
                .send_modify(|report| report.foreign = Some(fault.clone()));
        }
    }

    /// Waits until the process has met another installation, and so has to stop.
    pub async fn foreign(&self) -> Fault {
        loop {
            self.until(|report| report.foreign.is_some()).await;
            if let Some(fault) = self.report().foreign {
                return fault;
            }
        }
    }

    /// Takes a dependency down until its probe passes again.
    pub fn report_outage(&self, fault: &Fault) {
        self.note_if_foreign(fault);
        let watched = self.0.borrow().dependencies.contains_key(&fault.dependency);
        if watched && self.set(fault.dependency, false) {
            self.note_outage(fault);
        }
    }

    fn note_outage(&self, fault: &Fault) {
        OUTAGES.with_label_values(&[fault.dependency.name]).inc();
        tracing::warn!(dependency = %fault.dependency, error = fault.message, "dependency is down; work that needs it waits");
        self.0.send_modify(|report| {
            let since = report
                .outages
                .get(&fault.dependency)
                .map(|known| known.since);
            let outage = Outage {
                dependency: fault.dependency.to_string(),
                reason: printable(&shorten(&fault.message, 500)),
                since: since.unwrap_or_else(Timestamp::now),
            };
            report.outages.insert(fault.dependency, outage);
        });
    }

    pub(super) fn set(&self, dependency: Dependency, up: bool) -> bool {
        UP.with_label_values(&[dependency.name]).set(up.into());
        OUTAGES.with_label_values(&[dependency.name]);
        self.0.send_if_modified(|report| {
            report.outages.retain(|&down, _| !up || down != dependency);
            report.dependencies.insert(dependency, up) != Some(up)
        })
    }

    pub(super) async fn follow<F>(self, dependency: Dependency, probe: impl Fn() -> F)
    where
        F: Future<Output = Result<(), Fault>>,
    {
        // A probe can pass while real requests fail, as on a full disk. Holding such a
        // dependency down ever longer keeps it visible and spares the wasted work.
        let mut hold = Backoff::up_to(Duration::from_secs(20));
        loop {
            let mut retry = Backoff::up_to(PROBE_INTERVAL);
            let mut logged = String::new();
            while let Err(fault) = check(dependency, probe()).await {
                self.note_if_foreign(&fault);
                if fault.message != logged {
                    self.note_outage(&fault);
                    logged = fault.message;
                }
                retry.pause().await;
            }
            self.set(dependency, true);
            tracing::info!(%dependency, "dependency is up");

            let since = Instant::now();
            while timeout(PROBE_INTERVAL, self.any_down(&[dependency]))
                .await
                .is_err()
            {
                if let Err(fault) = check(dependency, probe()).await {
                    self.report_outage(&fault);
                }
            }
            if since.elapsed() > CALM {
                hold.reset();
            }
            hold.pause().await;
        }
    }
}

/// Runs a probe. If it does not answer in time, that counts as an outage.
pub async fn check<T>(
    dependency: Dependency,
    probe: impl Future<Output = Result<T, Fault>>,
) -> Result<T, Fault> {
    within(PROBE_TIMEOUT, dependency, probe).await
}

/// Makes a request, and takes it for an outage if it has no answer within `limit`.
pub async fn within<T>(
    limit: Duration,
    dependency: Dependency,
    request: impl Future<Output = Result<T, Fault>>,
) -> Result<T, Fault> {
    let silent = |_| Err(dependency.unavailable(format!("no answer in {limit:?}")));
    timeout(limit, request).await.unwrap_or_else(silent)
}
