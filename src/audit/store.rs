//! The stored findings, and what becomes of each.

use std::collections::{HashMap, HashSet};

use jiff::civil::Date;
use serde::Serialize;
use tokio_postgres::Row;
use tokio_postgres::types::Json;
use uuid::Uuid;

use super::batch::Batch;
use super::notices::{Ending, NoticeType, Notices};
use super::{Finding, Listed, Rule, State};
use crate::dataset::DatasetId;
use crate::infra::Fault;
use crate::infra::postgres::{FromRow, Sql, from_row, json_column};

const WRITTEN_AT_ONCE: usize = 5000;

impl Listed {
    fn read(row: &Row) -> Result<Self, Fault> {
        Ok(Self {
            finding: Finding {
                extent: row.try_get("extent")?,
                ..json_column(row, "finding")?
            },
            state: row.try_get("state")?,
            opened_at: row.try_get("opened_at")?,
            resolved_at: row.try_get("resolved_at")?,
            accepted_at: row.try_get("accepted_at")?,
            accepted_by: row.try_get("accepted_by")?,
            reason: row.try_get("reason")?,
        })
    }
}

#[derive(Debug, Serialize)]
struct Written<'a> {
    id: &'a str,
    rule: Rule,
    item: Uuid,
    dataset: &'a Option<DatasetId>,
    finding: &'a Finding,
    extent: &'a [i64],
    state: State,
}

/// Makes `found` the only findings on these items, and adds the notices of what opens or resolves.
/// No names are kept of what is not in the batch any more.
pub(super) async fn replace(
    sql: &impl Sql,
    items: &[Uuid],
    batch: &Batch,
    found: Vec<Finding>,
    notices: &mut Notices,
) -> Result<(), Fault> {
    let query = "
        SELECT * FROM audit_finding WHERE (item = ANY($1) OR id = ANY($2)) AND rule = ANY($3) ORDER BY id FOR UPDATE";
    let ids = Vec::from_iter(found.iter().map(|finding| &finding.id));
    let mut known = HashMap::new();
    for row in sql.rows(query, &[&items, &ids, &Rule::ALL]).await? {
        known.insert(row.try_get::<_, String>("id")?, Listed::read(&row)?);
    }
    let (mut changed, mut seen) = (Vec::new(), HashSet::new());
    for mut finding in found
        .into_iter()
        .filter(|finding| seen.insert(finding.id.clone()))
    {
        let former = known.remove(&finding.id);
        let is_worse = |than: &Finding| {
            finding
                .extent
                .iter()
                .zip(&than.extent)
                .any(|(now, then)| now > then)
        };
        let state = match &former {
            Some(former) if former.state == State::Accepted && !is_worse(&former.finding) => {
                finding.extent.clone_from(&former.finding.extent);
                State::Accepted
            }
            _ => State::Open,
        };
        changed.push((former, finding, state));
    }
    for former in known.into_values() {
        let mut finding = former.finding.clone();
        // Without the agreement, this can be neither confirmed nor resolved.
        if finding.rule == Rule::WiderThanAccepted && batch.unread.contains(&finding.item) {
            continue;
        }
        if !batch.survey.0.contains_key(&finding.object) {
            (finding.file, finding.policy, finding.public) = (None, None, false);
            finding
                .title
                .take_if(|_| !batch.survey.0.contains_key(&finding.item));
            finding.public_since = None;
            finding.problem = "It is no longer there.".into();
        }
        changed.push((Some(former), finding, State::Resolved));
    }
    changed.retain(|(former, finding, state)| {
        former
            .as_ref()
            .is_none_or(|former| (former.state, &former.finding) != (*state, finding))
    });

    let mut rows = Vec::new();
    for &(ref former, ref finding, state) in &changed {
        if former.as_ref().is_none_or(|former| former.state != state) {
            let kind = if state == State::Open {
                NoticeType::Opened
            } else {
                NoticeType::Resolved
            };
            notices.add(
                kind,
                (finding.item, &finding.dataset),
                Stated { finding, state },
            );
        }
        let Finding {
            id,
            dataset,
            extent,
            ..
        } = finding;
        rows.push(Written {
            id,
            rule: finding.rule,
            item: finding.item,
            dataset,
            finding,
            extent,
            state,
        });
    }
    for some in rows.chunks(WRITTEN_AT_ONCE) {
        sql.run(include_str!("write_findings.sql"), &[&Json(some)])
            .await?;
    }
    Ok(())
}

/// A finding with its new state, as a notice has it.
#[derive(Serialize, schemars::JsonSchema)]
pub struct Stated<'a> {
    #[serde(flatten)]
    finding: &'a Finding,
    state: State,
}

/// Adds a notice for each embargo that has reached a further one of `audit.notice_days`.
pub(super) async fn note_endings(
    sql: &impl Sql,
    items: &[Uuid],
    today: Date,
    endings: Vec<(Option<u16>, Ending)>,
    notices: &mut Notices,
) -> Result<(), Fault> {
    let (ids, days, steps): (Vec<_>, Vec<_>, Vec<_>) = endings
        .iter()
        .map(|(step, ending)| (ending.item, ending.day, step.map(i32::from)))
        .collect();
    let rows = sql
        .rows(
            include_str!("note_endings.sql"),
            &[&items, &ids, &days, &steps, &today],
        )
        .await?;
    let due = rows
        .iter()
        .map(FromRow::from_row)
        .collect::<Result<HashSet<(Uuid, Date)>, _>>()?;
    for (_, ending) in endings
        .iter()
        .filter(|(step, ending)| step.is_some() && due.contains(&(ending.item, ending.day)))
    {
        notices.add(
            NoticeType::EmbargoEnding,
            (ending.item, &ending.dataset),
            ending,
        );
    }
    Ok(())
}

/// The items with findings among these objects and datasets, which may have gone since.
pub(super) async fn items_with_findings(
    sql: &impl Sql,
    objects: &[Uuid],
    datasets: &[String],
) -> Result<Vec<Uuid>, Fault> {
    let query = "SELECT DISTINCT item FROM audit_finding WHERE item = ANY($1) OR dataset = ANY($2)";
    sql.values(query, &[&objects, &datasets]).await
}

pub(super) async fn datasets_with_findings(
    sql: &impl Sql,
    items: &[Uuid],
) -> Result<Vec<String>, Fault> {
    let query =
        "SELECT DISTINCT dataset FROM audit_finding WHERE item = ANY($1) AND dataset IS NOT NULL";
    sql.values(query, &[&items]).await
}

/// Which findings to list. An empty list stands for any.
#[derive(Debug, Default, Clone)]
pub struct Filter {
    pub rules: Vec<Rule>,
    pub states: Vec<State>,
    /// A file or an item.
    pub object: Option<Uuid>,
}

const FILTERED: &str = "
    FROM audit_finding WHERE rule = ANY($1) AND state = ANY($2)
        AND ($3::uuid IS NULL OR item = $3 OR finding ->> 'object' = $3::text)";

impl Filter {
    fn lists(&self) -> (&[Rule], &[State]) {
        (
            if self.rules.is_empty() {
                Rule::ALL
            } else {
                &self.rules
            },
            if self.states.is_empty() {
                State::ALL
            } else {
                &self.states
            },
        )
    }

    pub async fn count(&self, sql: &impl Sql) -> Result<i64, Fault> {
        let (rules, states) = self.lists();
        sql.value(
            &format!("SELECT count(*) {FILTERED}"),
            &[&rules, &states, &self.object],
        )
        .await
    }

    /// The findings at these positions, or all. Open ones come first, and of those the gravest.
    pub async fn list(
        &self,
        sql: &impl Sql,
        positions: Option<std::ops::Range<usize>>,
    ) -> Result<Vec<Listed>, Fault> {
        let query = format!(
            "SELECT * {FILTERED} ORDER BY array_position($5, state), array_position($4, rule), item, id LIMIT $6 OFFSET $7"
        );
        let ((rules, states), (limit, offset)) = (
            self.lists(),
            positions
                .map(|it| (it.len() as i64, it.start as i64))
                .unzip(),
        );
        let rows = sql
            .rows(
                &query,
                &[
                    &rules,
                    &states,
                    &self.object,
                    &Rule::ALL,
                    &State::ALL,
                    &limit,
                    &offset,
                ],
            )
            .await?;
        rows.iter().map(Listed::read).collect()
    }
}

#[derive(Debug, Serialize, utoipa::ToSchema)]
#[schema(as = FindingCount)]
pub struct Count {
    #[schema(inline)]
    pub rule: Rule,
    #[schema(inline)]
    pub state: State,
    pub count: i64,
}

from_row! { Count: rule, state, count }

/// The findings that are not resolved, counted by rule and state.
pub async fn counts(sql: &impl Sql) -> Result<Vec<Count>, Fault> {
    let query = "
        SELECT rule, state, count(*) FROM audit_finding WHERE state IN ('open', 'accepted') AND rule = ANY($1)
        GROUP BY 1, 2 ORDER BY array_position($1, rule), 2 DESC";
    sql.all(query, &[&Rule::ALL]).await
}

/// Accepts those of the findings that are not resolved, and returns them.
pub async fn accept(
    sql: &impl Sql,
    ids: &[String],
    actor: &str,
    reason: &str,
) -> Result<Vec<Listed>, Fault> {
    let statement = "
        UPDATE audit_finding SET state = 'accepted', accepted_at = now(), accepted_by = $2, reason = $3
        WHERE id = ANY($1) AND state <> 'resolved' RETURNING *";
    sql.rows(statement, &[&ids, &actor, &reason])
        .await?
        .iter()
        .map(Listed::read)
        .collect()
}

/// Removes the findings and unsent notices of those of the datasets that are erased, since they have
/// titles and files' names. An erasure must not wait for the audit, so it skips what a step has
/// locked, and the step calls this too.
pub async fn forget_erased(sql: &impl Sql, datasets: &[String]) -> Result<(), Fault> {
    let statement = "
        WITH erased AS (SELECT id FROM record_state WHERE id = ANY($1) AND state = 'erased'),
        notices AS (DELETE FROM audit_notice WHERE number IN (
            SELECT number FROM audit_notice WHERE dataset IN (TABLE erased) FOR UPDATE SKIP LOCKED))
        DELETE FROM audit_finding WHERE id IN (
            SELECT id FROM audit_finding WHERE dataset IN (TABLE erased) FOR UPDATE SKIP LOCKED)";
    sql.run(statement, &[&datasets]).await.map(drop)
}
