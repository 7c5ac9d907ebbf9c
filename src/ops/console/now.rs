//! How things stand: the overview, and DSpace.

use axum::extract::State;
use serde_json::{Value, json};

use super::{Operator, Reply};
use crate::admin::dspace::DspaceStatus;
use crate::admin::overview::Overview;
use crate::admin::staleness::Stale;
use crate::authz::reports::DAYS_AHEAD;
use crate::ops::Shared;
use crate::ops::given::Given;
use crate::worker::dead::Filter;

const ROWS_ON_A_PAGE: usize = 50;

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
    Ok(operator.page("overview", "Now", content).await)
}

pub async fn dspace(operator: Operator, State(ops): Shared, given: Given) -> Reply {
    let mut content =
        json!({ "connected": ops.has_dspace, "follows": ops.environment.dspace.is_some() });
    if ops.has_dspace {
        let status = DspaceStatus::read(&ops.environment).await?;
        content["status"] = json!({
            "site": status.site,
        "stale": Stale::read(&ops.environment).await?,
            "unreadPercent": (status.site.unread_share * 100.0).ceil() as u8,
            "pendingRecords": status.pending_records,
            "daysAhead": DAYS_AHEAD,
            "odd": given.paging("oddPage", ROWS_ON_A_PAGE)?.of(&status.odd_rows, |row| json!(row)),
            "exposed": given.paging("exposedPage", ROWS_ON_A_PAGE)?.of(&status.reports.exposed_files, |row| json!(row)),
            "ending": given.paging("endingPage", ROWS_ON_A_PAGE)?.of(&status.reports.ending_soon, |row| json!(row)),
            "differences": given.paging("differencesPage", ROWS_ON_A_PAGE)?.of(&status.differences, |row| json!(row)),
        });
    }
    Ok(operator.page("dspace", "DSpace", content).await)
}
