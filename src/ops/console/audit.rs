//! The audit's findings, and the embargoes that end soon.

use axum::Form;
use axum::extract::State;
use axum::response::Redirect;
use serde_json::{Value, json};

use super::{Operator, Reply};
use crate::admin::audit::{self, Summary};
use crate::audit::Rule;
use crate::audit::store::Count;
use crate::authz::reports::DAYS_AHEAD;
use crate::ops::Shared;
use crate::ops::given::Given;

const ROWS_ON_A_PAGE: usize = 50;

pub async fn list(operator: Operator, State(ops): Shared, given: Given) -> Reply {
    let mut filter = given.findings()?;
    if filter.states.is_empty() {
        filter.states.push(crate::audit::State::Open);
    }
    let paging = given.paging("page", ROWS_ON_A_PAGE)?;
    let (findings, count) =
        audit::list(&ops.environment, &filter, Some(paging.positions())).await?;
    let Summary {
        counts,
        backlog,
        postponed,
    } = Summary::read(&ops.environment).await?;
    let rule = |same: &[Count]| {
        let mut row = json!({ "rule": same[0].rule, "heading": same[0].rule.heading(), "severity": same[0].rule.severity() });
        same.iter()
            .for_each(|it| row[it.state.as_str()] = it.count.into());
        row
    };
    let ending = audit::ending_soon(&ops.environment).await?;
    let content = json!({
        "rules": Value::from_iter(counts.chunk_by(|a, b| a.rule == b.rule).map(rule)),
        "headings": Value::from_iter(Rule::ALL.iter().map(|rule| (rule.as_str(), rule.heading()))),
        "backlog": backlog,
        "postponed": postponed,
        "state": filter.states[0],
        "rule": filter.rules.first(),
        "findings": findings,
        "count": count,
        "pager": paging.links(count as usize),
        "daysAhead": DAYS_AHEAD,
        "ending": given.paging("endingPage", ROWS_ON_A_PAGE)?.of(&ending, |row| json!(row)),
    });
    Ok(operator.page("audit", "Audit", content).await)
}

pub async fn accept(
    operator: Operator,
    State(ops): Shared,
    Form(form): Form<Given>,
) -> Reply<Redirect> {
    operator.check(&form)?;
    let (id, reason) = (
        form.get("id").unwrap_or_default(),
        form.get("reason").unwrap_or_default(),
    );
    let accepted = audit::accept(
        &ops.environment,
        &[id.into()],
        &operator.session.actor,
        reason,
    )
    .await?;
    let query = Given::default()
        .with("state", "accepted")
        .with("object", accepted[0].finding.object)
        .query();
    Ok(Redirect::to(&format!("/console/audit{query}")))
}
