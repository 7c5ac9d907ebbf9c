//! Reads the part of the projection that one question needs, in one statement and so at one moment.

use std::collections::HashMap;

use serde::Deserialize;
use uuid::Uuid;

use super::merge::{Description, Facts, Reader};
use crate::authz::AuthzSettings;
use crate::authz::principal::{Principal, Viewer};
use crate::authz::rules::{Grant, View};
use crate::dataset::DatasetId;
use crate::infra::Fault;
use crate::infra::postgres::{Sql, optional_json_column};

/// `viewer` walks up from the viewer's identities (`$1`) and special groups (`$2`) to all their
/// groups. `reached` walks up from the objects `$3`, through published objects and claims alike.
/// Grants and readers are the viewer's own, unless `$4` asks for everyone's.
///
/// `UNION` ends both walks at a cycle. `OFFSET 0` keeps the planner from turning an index look-up
/// for each row into a join.
const QUERY: &str = r#"
    WITH RECURSIVE viewer (principal, via) AS (
        SELECT unnest($1::text[]) COLLATE "C", NULL COLLATE "C"
        UNION SELECT 'group:' || special, NULL FROM unnest($2::uuid[]) special
            WHERE NOT EXISTS (SELECT FROM authz_input
                              WHERE kind = 'group' AND id = special AND data IS NULL OFFSET 0)
        UNION SELECT 'group:' || member_of, principal FROM viewer,
            LATERAL (SELECT member_of FROM authz_member WHERE member = principal OFFSET 0) up
    ), described (id, type, parent, mapped_to, original, state, dataset, level) AS NOT MATERIALIZED (
        SELECT id, type, parent, mapped_to, original, state, NULL COLLATE "C", NULL
        FROM authz_object
        UNION ALL
        SELECT id, type, parent, '{}', type = 'core.bundle', 'archived', dataset, audience
        FROM authz_claim
    ), reached AS (
        SELECT * FROM described WHERE id = ANY($3)
        UNION SELECT up.* FROM reached, LATERAL (
            SELECT * FROM described WHERE id = ANY(reached.mapped_to || reached.parent) OFFSET 0) up
    ), claimed AS (
        SELECT DISTINCT dataset, level FROM reached WHERE dataset IS NOT NULL
    ), former AS (
        SELECT id, datasets FROM authz_released WHERE id = ANY(ARRAY(SELECT id FROM reached))
    )
    SELECT
        (SELECT json_agg(viewer) FROM viewer) AS memberships,
        (SELECT json_agg(reached) FROM reached) AS descriptions,
        (SELECT json_agg(given) FROM authz_grant given
         WHERE object = ANY(ARRAY(SELECT id FROM reached))
            AND ($4 OR principal IN (SELECT principal FROM viewer))) AS grants,
        (SELECT json_agg(reader) FROM claimed, LATERAL (
            SELECT * FROM authz_reader
            WHERE (dataset, audience) = (claimed.dataset, claimed.level) OFFSET 0) reader
         WHERE $4 OR principal IN (SELECT principal FROM viewer)) AS readers,
        (SELECT json_agg(former) FROM former) AS former,
        (SELECT json_agg(json_build_array(dataset, items)) FROM authz_history
         WHERE dataset = ANY(ARRAY(SELECT dataset FROM claimed
                                   UNION SELECT unnest(datasets) FROM former))) AS items"#;

#[derive(Deserialize)]
struct Membership {
    principal: Principal,
    via: Option<Principal>,
}

#[derive(Deserialize)]
struct Former {
    id: Uuid,
    datasets: Option<Vec<DatasetId>>,
}

/// Reads `objects` and all above them. Only the viewer's grants are read, unless `all_grants`.
pub async fn load(
    sql: &impl Sql,
    settings: &AuthzSettings,
    viewer: &Viewer,
    objects: &[Uuid],
    all_grants: bool,
) -> Result<View, Fault> {
    let identities: Vec<_> = viewer
        .identities()
        .iter()
        .map(Principal::to_string)
        .collect();
    let groups: Vec<_> = viewer
        .special_groups
        .iter()
        .copied()
        .chain(settings.anonymous_group)
        .collect();
    let row = sql
        .one(QUERY, &[&identities, &groups, &objects, &all_grants])
        .await?;

    let mut principals = HashMap::new();
    for Membership { principal, via } in list(&row, "memberships")? {
        principals.entry(principal).or_insert(via);
    }
    let mut facts = Facts::default();
    for description in list::<Description>(&row, "descriptions")? {
        facts.describe(description);
    }
    for grant in list::<Grant>(&row, "grants")? {
        facts.about(grant.object).grants.push(grant);
    }
    for Former { id, datasets } in list(&row, "former")? {
        facts.about(id).former = Some(datasets.unwrap_or_default());
    }
    for reader in list::<Reader>(&row, "readers")? {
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
    Ok(View {
        principals,
        nodes: facts.into_nodes(),
    })
}

/// Reads a column made by `json_agg`, which gives NULL for no rows.
fn list<T: serde::de::DeserializeOwned>(
    row: &tokio_postgres::Row,
    column: &str,
) -> Result<Vec<T>, Fault> {
    Ok(optional_json_column(row, column)?.unwrap_or_default())
}
