//! Keeps the hold on an object or a group up to date. Its ceiling never changes, so all there is to
//! do is to remove the hold once it is settled, and to note whether it takes anything away.

use tokio_postgres::Row;
use uuid::Uuid;

use super::Hold;
use super::ceiling::{GroupCeiling, includes};
use crate::authz::holds::reading::RefusedObject;
use crate::authz::principal::Principal;
use crate::authz::projection::inputs;
use crate::event::{Action, Group, ItemState, Object, Policy, SubjectKind};
use crate::infra::Fault;
use crate::infra::postgres::{Sql, json_column};

pub async fn derive(
    sql: &impl Sql,
    kind: SubjectKind,
    id: Uuid,
    hold: &Hold,
    row: &Row,
) -> Result<(), Fault> {
    if inputs::version(sql, kind, id).await? > Some(hold.through) {
        return hold.remove(sql).await;
    }
    let closes = match kind {
        SubjectKind::Group => {
            let stored: Option<Group> = inputs::load(sql, kind, id).await?;
            let ceiling = json_column(row, "ceiling")?;
            stored.is_some_and(|group| closes_group(&group, &ceiling))
        }
        _ => closes_object(
            inputs::load(sql, kind, id).await?,
            &json_column(row, "ceiling")?,
        ),
    };
    let update = "UPDATE authz_hold SET closes = $3 WHERE (letter, body) = ($1, $2)";
    sql.run(update, &[&hold.letter, &hold.body, &closes])
        .await
        .map(drop)
}

fn closes_group(stored: &Group, ceiling: &GroupCeiling) -> bool {
    // A group that is on hold has no role.
    ceiling.is_deletion
        || stored.role.is_some()
        || Principal::members_of(stored).any(|member| !ceiling.keeps(member))
}

fn closes_object(stored: Option<Object>, refused: &RefusedObject) -> bool {
    // Another state counts even for an object that is not known, since its files may be.
    let state = stored
        .as_ref()
        .and_then(|object| object.state)
        .unwrap_or(ItemState::Archived);
    let changes_state = refused.state != Some(state) && refused.state != Some(ItemState::Archived);
    let is_repeated = |given: &Policy| {
        let lasts = |allowed: &&Policy| {
            allowed.action == given.action && (allowed.end.is_none() || allowed.end == given.end)
        };
        Principal::named_by(given).all(|principal| {
            refused.policies.iter().filter(lasts).any(|allowed| {
                Principal::named_by(allowed)
                    .any(|named| includes((named, allowed.start), (principal, given.start)))
            })
        })
    };
    let is_spared = |given: &Policy| given.action == Action::Admin && refused.spares_admin;
    // The submitter of an item that is on hold has no rights as such.
    let has_submitter = stored
        .as_ref()
        .is_some_and(|object| object.submitter.is_some());
    let policies = stored
        .and_then(|object| object.policies)
        .unwrap_or_default();
    changes_state
        || has_submitter
        || policies
            .iter()
            .any(|given| !is_spared(given) && !is_repeated(given))
}
