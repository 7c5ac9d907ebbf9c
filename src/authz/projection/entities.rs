//! Objects and groups into the projection.

use std::collections::{BTreeMap, HashSet};

use jiff::civil::Date;
use serde::Serialize;
use tokio_postgres::types::Json;
use uuid::Uuid;

use super::rows::{Mode, Projected, Start, reconcile};
use crate::authz::LATEST;
use crate::authz::principal::Principal;
use crate::event::{Action, Entity, EntityState, Group, ItemState, Object, ObjectType, PolicyType};
use crate::infra::Fault;
use crate::infra::postgres::{Database, Sql};
use crate::records::Stored;
use crate::text::Moment;

#[derive(Debug, Serialize)]
struct ObjectRow<'a> {
    id: Uuid,
    #[serde(rename = "type")]
    kind: Option<ObjectType>,
    parent: Option<Uuid>,
    mapped_to: &'a [Uuid],
    original: bool,
    state: ItemState,
}

#[derive(Debug, Serialize)]
struct GrantRow {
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
    const OWNER: &'static str = "id";
    const PRIMARY_KEY: &'static str = "id";
}

impl Projected for GrantRow {
    const TABLE: &str = "authz_grant";
    const OWNER: &str = "object";
    const PRIMARY_KEY: &str = "object, principal, action, first_day, last_day, custom";
}

impl Projected for MemberRow {
    const TABLE: &str = "authz_member";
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
        policy
            .group
            .map(Principal::Group)
            .into_iter()
            .chain(policy.eperson.map(Principal::Person))
            .map(move |principal| GrantRow {
                object,
                principal,
                action: policy.action,
                start: policy.start.into(),
                last_day: policy.end.map_or(LATEST, Moment::day),
                custom: policy.kind == Some(PolicyType::Custom),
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
    let differing = tokio::try_join!(
        reconcile(sql, mode, owners, &rows),
        reconcile(sql, mode, owners, &grants)
    )?;
    Ok([differing.0, differing.1].concat())
}

pub(super) async fn project_groups(
    sql: &impl Sql,
    mode: Mode,
    owners: &[Uuid],
    groups: &[&Group],
) -> Result<Vec<String>, Fault> {
    let mut rows = Vec::new();
    for group in groups {
        let people = group
            .members
            .iter()
            .flatten()
            .map(|&id| Principal::Person(id));
        let subgroups = group
            .subgroups
            .iter()
            .flatten()
            .map(|&subgroup| Principal::Group(subgroup));
        rows.extend(people.chain(subgroups).map(|member| MemberRow {
            member,
            member_of: group.id,
        }));
    }
    reconcile(sql, mode, owners, &rows).await
}

fn key(entity: &Entity) -> (&'static str, Uuid) {
    match entity.state {
        EntityState::Object(_) => ("object", entity.id),
        EntityState::Group(_) => ("group", entity.id),
    }
}

/// Stores the entities in one transaction, and tells what each came to.
pub async fn apply(database: &Database, entities: &[Entity]) -> Result<Vec<Stored>, Fault> {
    // Sorted by key, so that workers lock rows in one order and cannot deadlock.
    let mut newest = BTreeMap::new();
    for entity in entities {
        let known = newest.entry(key(entity)).or_insert(entity);
        if known.version < entity.version {
            *known = entity;
        }
    }
    let (kinds, ids): (Vec<_>, Vec<_>) = newest.keys().copied().unzip();
    let versions: Vec<_> = newest.values().map(|entity| entity.version).collect();
    let digests: Vec<_> = newest
        .values()
        .map(|entity| entity.digest.as_slice())
        .collect();
    let data: Vec<_> = newest
        .values()
        .map(|entity| (!entity.state.is_deletion()).then_some(Json(&entity.state)))
        .collect();

    let mut client = database.client().await?;
    let transaction = client.transaction().await?;
    let upsert = "
        INSERT INTO authz_input AS stored SELECT *
        FROM unnest($1::text[], $2::uuid[], $3::bigint[], $4::bytea[], $5::json[])
        ON CONFLICT (kind, id) DO UPDATE SET version = excluded.version, digest = excluded.digest,
            data = excluded.data
        WHERE stored.version < excluded.version RETURNING kind, id";
    let rows = transaction
        .rows(upsert, &[&kinds, &ids, &versions, &digests, &data])
        .await?;
    let mut written: HashSet<(&str, Uuid)> = rows
        .iter()
        .map(|row| (row.get("kind"), row.get("id")))
        .collect();

    let (mut objects, mut group_ids, mut groups) = (Vec::new(), Vec::new(), Vec::new());
    for entity in newest
        .values()
        .filter(|entity| written.contains(&key(entity)))
    {
        match &entity.state {
            EntityState::Object(object) => objects.push((entity.id, object.as_ref())),
            EntityState::Group(group) => {
                group_ids.push(entity.id);
                groups.extend(group);
            }
        }
    }
    let object_ids: Vec<_> = objects.iter().map(|&(id, _)| id).collect();
    project_objects(&transaction, Mode::Write, &object_ids, &objects).await?;
    project_groups(&transaction, Mode::Write, &group_ids, &groups).await?;

    let mut stored = Vec::new();
    if written.len() < entities.len() {
        let query = "
            SELECT input.* FROM unnest($1::text[], $2::uuid[]) wanted (kind, id),
            LATERAL (SELECT kind, id, version, digest FROM authz_input
                WHERE (kind, id) = (wanted.kind, wanted.id) OFFSET 0) input";
        stored = transaction.rows(query, &[&kinds, &ids]).await?;
    }
    transaction.commit().await?;
    if super::contests::note_objects(&client, &ids).await? > 0 {
        tracing::warn!(
            "a dataset claims the UUID of an object outside its item; see `rightsd status`"
        );
    }

    let stored: BTreeMap<(&str, Uuid), (i64, &[u8])> = stored
        .iter()
        .map(|row| {
            (
                (row.get("kind"), row.get("id")),
                (row.get("version"), row.get("digest")),
            )
        })
        .collect();
    let outcome = |entity: &Entity| match stored.get(&key(entity)) {
        Some(&(version, digest)) if version == entity.version && digest != entity.digest => {
            Stored::Conflict
        }
        _ if newest[&key(entity)].version == entity.version && written.remove(&key(entity)) => {
            Stored::Changed
        }
        _ => Stored::Obsolete,
    };
    Ok(entities.iter().map(outcome).collect())
}
