//! Reads the part of the projection that one question needs, in one statement and so at one moment.

use std::collections::HashMap;
use std::sync::LazyLock;

use serde::Deserialize;
use tokio_postgres::Row;
use uuid::Uuid;

use super::merge::{DatasetHold, Description, Facts, Reader};
use crate::authz::AuthzSettings;
use crate::authz::principal::{Principal, Viewer};
use crate::authz::rules::{Grant, ObjectHold, Step, View, hold_reason};
use crate::dataset::DatasetId;
use crate::infra::Fault;
use crate::infra::postgres::{FromRow, Parameters, Sql, optional_json_column};

const QUERY: &str = include_str!("view.sql");

/// Whether a hold keeps `principal` out of the group `member_of`. A ceiling without a list for that
/// kind of principal gives NULL, and keeps them all.
const DROPS_MEMBER: &str = "
    (subject, kind) = (member_of::text, 'group')
    AND NOT ceiling -> CASE WHEN principal LIKE 'eperson:%' THEN 'people' ELSE 'subgroups' END
        ? principal";

static STATEMENT: LazyLock<String> =
    LazyLock::new(|| QUERY.replace("{drops_member}", DROPS_MEMBER));

/// Returns the one row that has the lists, and the rows that describe objects.
async fn read(
    sql: &impl Sql,
    settings: &AuthzSettings,
    viewer: &Viewer,
    objects: &[Uuid],
    extent: Extent,
) -> Result<(Row, Vec<Row>), Fault> {
    let special_groups = viewer.special_groups.iter().copied();
    let values: Parameters<'_> = &[
        &viewer.identities(),
        &Vec::from_iter(special_groups.chain(settings.anonymous_group)),
        &objects,
        &matches!(extent, Extent::AllGrants | Extent::KindsOfGrant),
        &settings.hold_on_refusal,
        &(extent == Extent::Reading),
    ];
    let mut rows = sql.rows(&STATEMENT, values).await?;
    let has_lists = |row: &Row| matches!(row.try_get::<_, Option<Uuid>>("id"), Ok(None));
    let at = rows.iter().position(has_lists);
    let lists = rows.swap_remove(at.expect("the statement always gives that row"));
    Ok((lists, rows))
}

/// Every way in which the viewer counts as some principal.
pub async fn memberships(
    sql: &impl Sql,
    settings: &AuthzSettings,
    viewer: &Viewer,
) -> Result<Vec<Membership>, Fault> {
    let (row, _) = read(sql, settings, viewer, &[], Extent::OwnGrants).await?;
    list(&row, "memberships")
}

#[derive(Deserialize)]
pub struct Membership {
    pub principal: Principal,
    /// The direct member of it that the viewer counts as. It is `None` for what they are themselves.
    pub via: Option<Principal>,
}

#[derive(Deserialize)]
struct Former {
    id: Uuid,
    datasets: Option<Vec<DatasetId>>,
}

/// How much of the projection a question needs.
#[derive(Clone, Copy, PartialEq)]
pub enum Extent {
    /// What decides whether the viewer may read the objects.
    Reading,
    /// The viewer's grants on the objects and all above them.
    OwnGrants,
    AllGrants,
    /// All grants, but of the people whom a record admits alike, only one. Each file gets a grant for
    /// each of them, which would be too many for a whole dataset.
    KindsOfGrant,
}

pub async fn load(
    sql: &impl Sql,
    settings: &AuthzSettings,
    viewer: &Viewer,
    objects: &[Uuid],
    extent: Extent,
) -> Result<View, Fault> {
    let (row, objects) = read(sql, settings, viewer, objects, extent).await?;
    let mut facts = Facts::default();
    for object in &objects {
        facts.describe(Description::from_row(object)?);
    }
    let mut principals = HashMap::new();
    for Membership { principal, via } in list(&row, "memberships")? {
        principals.entry(principal).or_insert(via);
    }
    for grant in list::<Grant>(&row, "grants")? {
        facts.about(grant.object).grants.push(grant);
    }
    for Former { id, datasets } in list(&row, "former")? {
        facts.about(id).former = Some(datasets.unwrap_or_default());
    }
    let mut readers = list::<Reader>(&row, "readers")?;
    if extent == Extent::KindsOfGrant {
        Reader::keep_one_of_each_kind(&mut readers);
    }
    for reader in readers {
        facts
            .datasets
            .entry(reader.dataset.clone())
            .or_default()
            .readers
            .push(reader);
    }
    for (dataset, items) in list(&row, "items")? {
        facts.datasets.entry(dataset).or_default().items = items;
    }
    for (id, event_id, refused) in list::<(_, String, _)>(&row, "object_holds")? {
        facts.about(id).holds.push(ObjectHold {
            reason: hold_reason(&event_id),
            refused,
        });
    }
    for (dataset, event_id, ceiling, files) in list::<(_, _, _, Option<_>)>(&row, "dataset_holds")?
    {
        let hold = DatasetHold {
            event_id,
            ceiling,
            files: files.unwrap_or_default(),
        };
        facts.datasets.entry(dataset).or_default().holds.push(hold);
    }
    Ok(View {
        principals,
        nodes: facts.into_nodes(),
        is_shallow: row.try_get("is_shallow")?,
    })
}

/// Whether the viewer is in the site's group of administrators, directly or not.
pub async fn is_administrator(
    sql: &impl Sql,
    settings: &AuthzSettings,
    viewer: &Viewer,
) -> Result<bool, Fault> {
    let view = load(sql, settings, viewer, &[], Extent::OwnGrants).await?;
    let administrators = settings.administrator_group.map(Principal::group);
    Ok(administrators.is_some_and(|group| view.principals.contains_key(&group)))
}

/// For an explanation: the viewer's memberships that holds keep from counting.
pub async fn held_memberships(
    sql: &impl Sql,
    settings: &AuthzSettings,
    view: &View,
) -> Result<Vec<Step>, Fault> {
    let principals: Vec<_> = view.principals.keys().map(Principal::to_string).collect();
    let query = format!(
        "SELECT DISTINCT principal, member_of, event_id
         FROM unnest($1::text[]) principal JOIN authz_member ON member = principal, authz_hold
         WHERE $2 AND {DROPS_MEMBER} ORDER BY 1, 2, 3"
    );
    let rows = sql
        .rows(&query, &[&principals, &settings.hold_on_refusal])
        .await?;
    let step = |row: &Row| {
        let (member, group): (&str, Uuid) = (row.try_get("principal")?, row.try_get("member_of")?);
        let reason = hold_reason(row.try_get("event_id")?);
        Ok(Step {
            is_true: false,
            fact: format!("the membership of {member} in group:{group}: {reason}"),
            chain: Vec::new(),
        })
    };
    rows.iter().map(step).collect()
}

/// Reads a column made by `json_agg`, which gives NULL for no rows.
fn list<T: serde::de::DeserializeOwned>(row: &Row, column: &str) -> Result<Vec<T>, Fault> {
    Ok(optional_json_column(row, column)?.unwrap_or_default())
}
