//! Reads what the rules need to know about groups, epersons and versions.

use std::collections::HashMap;

use uuid::Uuid;

use super::view;
use crate::authz::rules::Other;
use crate::authz::{AuthzSettings, ResourceId, ResourceType, Viewer};
use crate::infra::Fault;
use crate::infra::postgres::Sql;

/// A refused event may have taken a group's role away, so one that is on hold has none. Default
/// readers have theirs only while the collection's policy names them.
const GROUPS: &str = "
    SELECT id, data IS NULL AS is_deleted, parent,
        coalesce(name ~ '^(COLLECTION|COMMUNITY)_', false) AS is_named_for_it,
        CASE WHEN NOT EXISTS (SELECT FROM authz_hold WHERE $2 AND (subject, kind) = (id::text, 'group'))
            AND (role <> 'default-readers' OR EXISTS (
                SELECT FROM authz_grant
                WHERE (object, principal) = (parent, 'group:' || id) AND action LIKE 'DEFAULT%'))
            THEN role END AS role
    FROM authz_input, json_to_record(coalesce(data, '{}')) given (name text, role text, parent uuid)
    WHERE kind = 'group' AND id = ANY($1)";

/// Loads the resources. One that has not arrived is left out, and one that is deleted is `None`.
/// rightsd holds no accounts, so it takes every UUID for an eperson's.
pub async fn load(
    sql: &impl Sql,
    settings: &AuthzSettings,
    kind: ResourceType,
    ids: &[ResourceId],
) -> Result<HashMap<ResourceId, Option<Other>>, Fault> {
    let uuids: Vec<Uuid> = ids.iter().filter_map(|id| id.uuid()).collect();
    let mut found = HashMap::new();
    match kind {
        ResourceType::Group => {
            for row in sql
                .rows(GROUPS, &[&uuids, &settings.hold_on_refusal])
                .await?
            {
                let role = row
                    .try_get::<_, Option<&str>>("role")?
                    .and_then(|role| role.parse().ok());
                let group = Other::Group {
                    place: role.zip(row.try_get("parent")?),
                    is_named_for_it: row.try_get("is_named_for_it")?,
                };
                let is_deleted: bool = row.try_get("is_deleted")?;
                found.insert(
                    ResourceId::Uuid(row.try_get("id")?),
                    (!is_deleted).then_some(group),
                );
            }
        }
        ResourceType::Eperson => {
            for id in uuids {
                let is_administrator =
                    view::is_administrator(sql, settings, &Viewer::person(id)).await?;
                found.insert(
                    ResourceId::Uuid(id),
                    Some(Other::Eperson {
                        id,
                        is_administrator,
                    }),
                );
            }
        }
        ResourceType::Version => {
            let numbers: Vec<i64> = ids.iter().filter_map(|id| id.number()).collect();
            let query = "SELECT version_id, id FROM authz_object WHERE version_id = ANY($1)";
            for row in sql.rows(query, &[&numbers]).await? {
                // If two items say that they are the same version, neither is believed.
                found
                    .entry(ResourceId::Number(row.try_get("version_id")?))
                    .and_modify(|version| *version = None)
                    .or_insert(Some(Other::Version {
                        item: row.try_get("id")?,
                    }));
            }
        }
        ResourceType::Object(_) => {}
    }
    Ok(found)
}
