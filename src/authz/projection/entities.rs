//! The rows that follow from objects and groups.

use jiff::civil::Date;
use serde::Serialize;
use uuid::Uuid;

use super::rows::{Mode, Projected, Start, reconcile};
use crate::authz::principal::Principal;
use crate::authz::rules::Grant;
use crate::event::{Action, Group, ItemState, Object, ObjectType};
use crate::infra::Fault;
use crate::infra::postgres::Sql;

#[derive(Debug, Serialize)]
pub struct ObjectRow<'a> {
    id: Uuid,
    #[serde(rename = "type")]
    kind: Option<ObjectType>,
    parent: Option<Uuid>,
    mapped_to: &'a [Uuid],
    original: bool,
    state: ItemState,
    submitter: Option<Uuid>,
    version_id: Option<i64>,
}

#[derive(Debug, Serialize)]
pub struct GrantRow {
    object: Uuid,
    principal: Principal,
    action: Action,
    #[serde(flatten)]
    start: Start,
    last_day: Date,
    custom: bool,
}

#[derive(Debug, Serialize)]
struct MemberRow {
    member: Principal,
    member_of: Uuid,
}

impl Projected for ObjectRow<'_> {
    const TABLE: &'static str = "authz_object";
    const COLUMNS: &'static str =
        "id, type, parent, mapped_to, original, state, submitter, version_id";
    const OWNER: &'static str = "id";
    const PRIMARY_KEY: &'static str = "id";
}

impl Projected for GrantRow {
    const TABLE: &str = "authz_grant";
    const COLUMNS: &str = "object, principal, action, first_day, start, last_day, custom";
    const OWNER: &str = "object";
    const PRIMARY_KEY: &str = "object, principal, action, first_day, last_day, custom";
}

impl Projected for MemberRow {
    const TABLE: &str = "authz_member";
    const COLUMNS: &str = "member, member_of";
    const OWNER: &str = "member_of";
    const PRIMARY_KEY: &str = "member_of, member";
}

/// Reconciles the rows of the objects `owners` with `objects`, in which `None` is a deletion.
pub(super) async fn project_objects(
    sql: &impl Sql,
    mode: Mode,
    owners: &[Uuid],
    objects: &[(Uuid, Option<&Object>)],
) -> Result<Vec<String>, Fault> {
    let (rows, grants) = object_rows(objects);
    let (of_rows, of_grants) = (
        reconcile(sql, mode, owners, &rows),
        reconcile(sql, mode, owners, &grants),
    );
    Ok(<[_; 2]>::from(tokio::try_join!(of_rows, of_grants)?).concat())
}

pub fn object_rows<'a>(
    objects: &[(Uuid, Option<&'a Object>)],
) -> (Vec<ObjectRow<'a>>, Vec<GrantRow>) {
    let rows = objects.iter().map(|&(id, object)| ObjectRow {
        id,
        kind: object.map(|object| object.kind),
        parent: object.and_then(|object| object.parent),
        mapped_to: object
            .and_then(|object| object.mapped_to.as_deref())
            .unwrap_or_default(),
        original: object.is_some_and(|object| object.name.as_deref() == Some("ORIGINAL")),
        state: object
            .and_then(|object| object.state)
            .unwrap_or(ItemState::Archived),
        submitter: object.and_then(|object| object.submitter),
        version_id: object.and_then(|object| Some(object.version_id?.0)),
    });
    let policies = objects
        .iter()
        .filter_map(|&(_, object)| object)
        .flat_map(|object| {
            object
                .policies
                .iter()
                .flatten()
                .map(|policy| (object.id, policy))
        });
    let grants = policies.flat_map(|(object, policy)| {
        Grant::of_policy(object, policy).map(move |grant| GrantRow {
            object,
            principal: grant.principal,
            action: grant.action,
            start: grant.start.into(),
            last_day: grant.last_day,
            custom: grant.custom,
        })
    });
    let (rows, mut grants): (Vec<_>, Vec<_>) = (rows.collect(), grants.collect());
    // Policies that differ only in the time of day at which they start share one row.
    let key = |row: &GrantRow| {
        (
            row.object,
            row.principal,
            row.action,
            row.start.first_day,
            row.last_day,
            row.custom,
        )
    };
    grants.sort_by_key(|row| (key(row), row.start.start));
    grants.dedup_by_key(|row| key(row));
    (rows, grants)
}

pub(super) async fn project_groups(
    sql: &impl Sql,
    mode: Mode,
    owners: &[Uuid],
    groups: &[&Group],
) -> Result<Vec<String>, Fault> {
    let mut rows = Vec::new();
    for group in groups {
        rows.extend(Principal::members_of(group).map(|member| MemberRow {
            member,
            member_of: group.id,
        }));
    }
    reconcile(sql, mode, owners, &rows).await
}
