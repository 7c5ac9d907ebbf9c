//! How things stand: the overview, and DSpace.

use axum::extract::State;
use serde_json::{Value, json};

use super::page::page;
use super::{Operator, Reply};
use crate::admin::dspace::DspaceStatus;
use crate::admin::overview::Overview;
use crate::authz::reports::DAYS_AHEAD;
use crate::ops::Shared;
use crate::worker::dead::Filter;

const ROWS_SHOWN: usize = 50;

pub async fn overview(operator: Operator, State(ops): Shared) -> Reply {
    let open = Filter::open();
    // The page is shown even if these fail, since it then tells which service is down.
    let (overview, causes) = tokio::join!(
        Overview::read(&ops.environment),
        crate::admin::letters::causes(&ops.environment, &open)
    );
    let deferred = overview
        .iter()
        .flat_map(|overview| &overview.attention.deferred_agreements.first);
    let deferred = deferred.map(|(id, reason)| json!({ "id": id, "remedy": reason.remedy() }));
    let content = json!({
        "health": ops.environment.health.report(),
        "overview": overview.as_ref().ok(),
        "deferred": deferred.collect::<Value>(),
        "fault": overview.as_ref().err().map(ToString::to_string),
        "causes": causes.ok(),
    });
    Ok(page("overview", "Now", Some(&operator), content))
}

fn first_of<T: serde::Serialize>(all: &[T]) -> Value {
    let shown = all.len().min(ROWS_SHOWN);
    json!({ "count": all.len(), "rows": all[..shown], "more": all.len() - shown })
}

pub async fn dspace(operator: Operator, State(ops): Shared) -> Reply {
    let mut content =
        json!({ "connected": ops.has_dspace, "follows": ops.environment.dspace.is_some() });
    if ops.has_dspace {
        let status = DspaceStatus::read(&ops.environment).await?;
        content["status"] = json!({
            "site": status.site,
            "unreadPercent": (status.site.unread_share * 100.0).ceil() as u8,
            "pendingRecords": status.pending_records,
            "daysAhead": DAYS_AHEAD,
            "odd": first_of(&status.odd_rows),
            "exposed": first_of(&status.reports.exposed_files),
            "ending": first_of(&status.reports.ending_soon),
            "differences": first_of(&status.differences),
        });
    }
    Ok(page("dspace", "DSpace", Some(&operator), content))
}
