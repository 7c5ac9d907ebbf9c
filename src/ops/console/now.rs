//! How things stand: the overview, and DSpace.

use std::time::Duration;

use axum::extract::State;
use serde_json::{Value, json};

use super::operator::Unconfirmed;
use super::page::refreshing;
use super::{Operator, Reply};
use crate::admin::dspace::DspaceStatus;
use crate::admin::naming::Names;
use crate::admin::now::Now;
use crate::admin::overview::{Attention, Skipped};
use crate::admin::staleness::Stale;
use crate::ops::Shared;
use crate::ops::given::Given;
use crate::worker::backlog::{QueueDepth, Queues};

const ROWS_ON_A_PAGE: usize = 50;
const REFRESH_SECONDS: u16 = 10;
/// Now must answer within five seconds. Checking the session and reading the page's parts may take
/// four, so the names get half a second, after which the page shows ids instead.
const WAIT_FOR_NAMES: Duration = Duration::from_millis(500);

pub async fn overview(
    Unconfirmed(operator, silence): Unconfirmed,
    State(ops): Shared,
    given: Given,
) -> Reply {
    let paging = |name| given.paging(name, Attention::LISTED);
    let pagings = [
        paging("waitingPage")?,
        paging("deferredPage")?,
        paging("contestsPage")?,
    ];
    let [waiting, deferred, contests] = pagings.each_ref().map(|it| it.positions().start as i64);
    let now = Now::read(
        &ops.environment,
        silence,
        Skipped {
            waiting,
            deferred,
            contests,
        },
    )
    .await;
    let counts = now.attention.iter().flat_map(|it| {
        [
            it.waiting_records.count,
            it.deferred_agreements.count,
            it.contested_uuids,
        ]
    });
    let pagers = Value::from_iter(
        pagings
            .iter()
            .zip(counts)
            .map(|(paging, count)| paging.links(count as usize)),
    );
    let deferred = now
        .attention
        .iter()
        .flat_map(|attention| &attention.deferred_agreements.first);
    let deferred = deferred.map(|(id, reason)| json!({ "dataset": id, "remedy": reason.remedy() }));
    let is_down = |name: &str| now.outages.iter().any(|outage| outage.dependency == name);
    let own = ops.environment.health.report().dependencies.into_iter();
    let up = own.filter(|&(dependency, up)| up && !is_down(dependency.name));
    // A job without work needs no worker, and many sites never run some of the jobs.
    let is_stuck = |queue: &&QueueDepth| queue.consumers == 0 && queue.in_both_lanes() > 0;
    let stuck = now
        .queues
        .iter()
        .flat_map(|queues| &queues.jobs)
        .filter(is_stuck);
    let is_still = given.get("still").is_some();
    let mut content = json!({
        "now": now,
        "pagers": pagers,
        "queued": now.queues.as_ref().map(Queues::queued),
        "up": Value::from_iter(up.map(|(dependency, _)| dependency.name)),
        "stuck": Value::from_iter(stuck.map(|queue| queue.job)),
        "deferred": deferred.collect::<Value>(),
        "every": (!is_still).then_some(REFRESH_SECONDS),
    });
    let names = async {
        Names::within(&ops.environment, &now.work.as_ref().map(|_| &content))
            .await
            .ok()
    };
    let names = tokio::time::timeout(WAIT_FOR_NAMES, names).await;
    content["names"] = json!(names.ok().flatten());
    let page = operator.page("overview", "Now", content).await;
    Ok(refreshing(page, (!is_still).then_some(REFRESH_SECONDS)))
}

pub async fn dspace(operator: Operator, State(ops): Shared, given: Given) -> Reply {
    let mut content =
        json!({ "connected": ops.has_dspace, "follows": ops.environment.dspace.is_some() });
    if ops.has_dspace {
        let status = DspaceStatus::without_reports(&ops.environment).await?;
        content["status"] = json!({
            "site": status.site,
            "stale": Stale::read(&ops.environment).await?,
            "unreadPercent": (status.site.unread_share * 100.0).ceil() as u8,
            "pendingRecords": status.pending_records,
            "odd": given.paging("oddPage", ROWS_ON_A_PAGE)?.of(&status.odd_rows, |row| json!(row)),
            "closed": status.closed_differences.len(),
            "differences": given.paging("differencesPage", ROWS_ON_A_PAGE)?.of(&status.differences, |row| json!(row)),
        });
    }
    Ok(operator.page("dspace", "DSpace", content).await)
}
