//! The metrics that are counted in the broker or in Postgres. They are read at each scrape.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::timeout;

use crate::admin::audit::Summary;
use crate::admin::overview::Attention;
use crate::audit::store::Count;
use crate::audit::{Rule, State};
use crate::environment::Environment;
use crate::event::jobs::JobName;
use crate::infra::metrics::metrics;
use crate::infra::{Dependency, Fault};
use crate::worker::backlog::Queues;
use crate::worker::{canary, dead};
use crate::{agreement, cc, dspace, refusals, worker};

/// How long a scrape waits for values before it leaves them out.
const SAMPLE_TIMEOUT: Duration = Duration::from_secs(5);

/// When to give up sampling the broker, so samples do not pile up. Its own deadline is shorter.
const GIVE_UP_AFTER: Duration = Duration::from_secs(30);

metrics! {
BUILD: IntGaugeVec = "build_info" ["version"] "Always 1.";
}

metrics! {
    from POSTGRES:
    DUE: Gauge = "agreements_due" [] "Datasets that have changed and wait for the render job.";
    WAITING: Gauge = "records_waiting" [] "Dataset records that lack a required key.";
    DEFERRED: Gauge = "agreements_deferred" []
        "Datasets whose change may not become a new version yet.";
    DOUBTFUL: Gauge = "acceptances_doubtful" [] "Acceptances that someone should look at.";
    HOLDS: Gauge = "holds" [] "Refused events that keep something closed.";
    AT_STAKE: Gauge = "dead_letters_at_stake" []
        "Open dead letters that keep something closed, or may be a revocation that is missing.";
    CONTESTED: Gauge = "contested_uuids" []
        "UUIDs that a dataset claims while they belong to another dataset or item.";
    AUDITED: IntGaugeVec = "audit_findings" ["rule", "state"] "The audit's findings that are open or accepted.";
    AUDIT_BACKLOG: Gauge = "audit_backlog" [] "Changes and items that the audit has yet to look at.";
    AUDIT_POSTPONED: Gauge = "audit_postponed" [] "Items that the audit could not look at wholly.";
    FINDINGS: Gauge = "datasets_with_findings" []
        "Datasets that depart from their form, or have another finding.";
}

pub fn init() {
    BUILD.with_label_values(&[env!("CARGO_PKG_VERSION")]).set(1);
    [
        &AT_STAKE,
        &DUE,
        &DOUBTFUL,
        &HOLDS,
        &WAITING,
        &DEFERRED,
        &CONTESTED,
        &FINDINGS,
        &AUDIT_BACKLOG,
        &AUDIT_POSTPONED,
    ]
    .into_iter()
    .for_each(|gauge| gauge.set(0.0));
    set_audited(&[]);
    agreement::metrics::init();
    dspace::metrics::init();
    cc::store::update_metrics(None);
}

/// Reads the gauges, and returns the sources that did not answer.
pub async fn sample(environment: &Arc<Environment>) -> Vec<Dependency> {
    // In a task of its own, because a request to the broker must not be abandoned half way.
    let broker = tokio::spawn(timeout(GIVE_UP_AFTER, sample_broker(environment.clone())));
    let (broker, postgres) = tokio::join!(
        timeout(SAMPLE_TIMEOUT, broker),
        timeout(SAMPLE_TIMEOUT, sample_postgres(environment))
    );
    let broker = (!matches!(broker, Ok(Ok(Ok(Some(())))))).then_some(Dependency::BROKER);
    let postgres = (!matches!(postgres, Ok(Ok(())))).then_some(Dependency::POSTGRES);
    broker.into_iter().chain(postgres).collect()
}

async fn sample_broker(environment: Arc<Environment>) -> Option<()> {
    environment.health.is_up(Dependency::BROKER).then_some(())?;
    let queues = Queues::read(&environment.broker).await.ok()?;
    queues.update_metrics();
    // A standby does not have the workers' heartbeats.
    let counting = canary::update_unread_consumers(&environment.database, &queues);
    let _ = timeout(SAMPLE_TIMEOUT / 2, counting).await;
    Some(())
}

async fn sample_postgres(environment: &Environment) -> Result<(), Fault> {
    let database = &environment.database;
    environment.read_lag().await?;
    for (job, lag) in environment.lag.by_job() {
        worker::set_canary_age(&job, lag.as_secs() as i64);
    }
    dead::update_metrics(database, environment.broker.topology()).await?;
    AT_STAKE.set(count_at_stake(environment).await? as f64);
    let status = cc::store::status(database, &environment.cc).await?;
    cc::store::update_metrics(Some(&status));
    if environment.dspace.is_some() {
        dspace::metrics::sample(database).await?;
    }
    let attention = Attention::read(environment, Default::default()).await?;
    DUE.set(attention.due_agreements.count as f64);
    DOUBTFUL.set(attention.doubtful_acceptances.count as f64);
    HOLDS.set(attention.holds.count as f64);
    WAITING.set(attention.waiting_records.count as f64);
    DEFERRED.set(attention.deferred_agreements.count as f64);
    CONTESTED.set(attention.contested_uuids as f64);
    FINDINGS.set(attention.datasets_with_findings as f64);
    let audit = Summary::read(environment).await?;
    AUDIT_BACKLOG.set(audit.backlog as f64);
    AUDIT_POSTPONED.set(audit.postponed as f64);
    set_audited(&audit.counts);
    Ok(())
}

fn set_audited(counts: &[Count]) {
    for (rule, state) in Rule::ALL
        .iter()
        .flat_map(|&rule| [(rule, State::Open), (rule, State::Accepted)])
    {
        let found = counts
            .iter()
            .find(|count| (count.rule, count.state) == (rule, state));
        AUDITED
            .with_label_values(&[rule.as_str(), state.as_str()])
            .set(found.map_or(0, |it| it.count));
    }
}

async fn count_at_stake(environment: &Environment) -> Result<i64, Fault> {
    let revoking = JobName::ALL.iter().filter(|job| job.queue().revokes);
    let jobs = Vec::from_iter(revoking.map(|job| job.as_str()).chain([dead::NO_JOB]));
    let harmless = refusals::harmless_letters(&environment.authz.get());
    dead::count_open_except(&environment.database, &jobs, &harmless).await
}
