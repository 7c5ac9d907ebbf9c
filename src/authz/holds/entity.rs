//! Keeps the holds on an object or a group up to date. A ceiling never changes, so all there is to
//! do is to remove a hold once it is settled, and to note whether it takes anything away.

use std::sync::Arc;

use uuid::Uuid;

use super::Hold;
use super::ceiling::{Allowed, GroupCeiling};
use crate::authz::holds::reading::RefusedObject;
use crate::authz::principal::Principal;
use crate::authz::projection::inputs;
use crate::event::{Action, Group, ItemState, Object, Policy, SubjectKind};
use crate::infra::postgres::{Sql, json_column};
use crate::infra::{Fault, compute};

enum Stored {
    Group(Option<Group>),
    Object(Option<Object>),
}

pub async fn derive(
    sql: &impl Sql,
    kind: SubjectKind,
    id: Uuid,
    holds: &[Hold],
) -> Result<(), Fault> {
    let version = inputs::version(sql, kind, id).await?;
    let stored = Arc::new(match kind {
        SubjectKind::Group => Stored::Group(inputs::load(sql, kind, id).await?),
        _ => Stored::Object(inputs::load(sql, kind, id).await?),
    });
    for hold in holds {
        if version > Some(hold.through) {
            hold.remove(sql).await?;
            continue;
        }
        let (row, stored) = (hold.ceiling(sql).await?, stored.clone());
        let closes = compute(move || match &*stored {
            Stored::Group(None) => Ok(false),
            Stored::Group(Some(group)) => {
                json_column(&row, "ceiling").map(|ceiling| closes_group(group, &ceiling))
            }
            Stored::Object(object) => {
                json_column(&row, "ceiling").map(|ceiling| closes_object(object.as_ref(), &ceiling))
            }
        });
        let update = "UPDATE authz_hold SET closes = $3 WHERE (letter, body) = ($1, $2)";
        sql.run(update, &[&hold.letter, &hold.body, &closes.await?])
            .await?;
    }
    Ok(())
}

fn closes_group(stored: &Group, ceiling: &GroupCeiling) -> bool {
    // A group that is on hold has no role.
    ceiling.is_deletion
        || stored.role.is_some()
        || Principal::members_of(stored).any(|member| !ceiling.keeps(member))
}

fn closes_object(stored: Option<&Object>, refused: &RefusedObject) -> bool {
    // Another state counts even for an object that is not known, since its files may be.
    let state = stored
        .and_then(|object| object.state)
        .unwrap_or(ItemState::Archived);
    let changes_state = refused.state != Some(state) && refused.state != Some(ItemState::Archived);
    let allowed = Allowed::new(refused.policies.iter().flat_map(|policy| {
        Principal::named_by(policy).map(|named| ((policy.action, policy.end), named, policy.start))
    }));
    let is_repeated = |given: &Policy| {
        Principal::named_by(given).all(|principal| {
            let includes = |end| allowed.includes((given.action, end), principal, given.start);
            includes(None) || includes(given.end)
        })
    };
    let is_spared = |given: &Policy| given.action == Action::Admin && refused.spares_admin;
    // The submitter of an item that is on hold has no rights as such.
    let has_submitter = stored.is_some_and(|object| object.submitter.is_some());
    let mut policies = stored
        .into_iter()
        .flat_map(|object| &object.policies)
        .flatten();
    changes_state || has_submitter || policies.any(|given| !is_spared(given) && !is_repeated(given))
}
