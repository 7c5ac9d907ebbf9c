//! Reads the part of the projection that one question needs, in one statement and so at one moment.

use std::collections::HashMap;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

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

/// `viewer` walks up from the viewer to all their groups. `reached` walks up from the objects,
/// through published objects and claims alike. One row of the result has the lists, and each other
/// row one of `reached`.
///
/// - `$1`, `$2`: the viewer's identities and special groups.
/// - `$3`: the objects.
/// - `$4`: whether to read everyone's grants and readers, and not only the viewer's.
/// - `$5`: whether holds count.
/// - `$6`: whether only reading is asked about. For a viewer who administers nothing, the walk then
///   ends at items, and only the grants on `$3` are read.
///
/// `{whole}` marks the parts that read datasets' claims, released files and holds. It becomes `true`
/// in the whole form of the query. In the short form it is `false`, and Postgres drops those parts.
///
/// A hold's list of files can be large, and `|| '{}'` makes Postgres unpack it once instead of once
/// for each file.
/// `UNION` ends both walks at a cycle. `OFFSET 0` keeps the planner from turning an index look-up
/// for each row into a join.
const QUERY: &str = r#"
    WITH RECURSIVE hold AS NOT MATERIALIZED (
        SELECT subject, kind, event_id, ceiling, file_levels FROM authz_hold WHERE {whole} AND $5
    ), viewer (principal, via) AS (
        SELECT unnest($1::text[]) COLLATE "C", NULL COLLATE "C"
        UNION SELECT 'group:' || special, NULL FROM unnest($2::uuid[]) special
            WHERE NOT EXISTS (SELECT FROM authz_input
                              WHERE kind = 'group' AND id = special AND data IS NULL OFFSET 0)
            AND NOT EXISTS (SELECT FROM hold WHERE (subject, kind) = (special::text, 'group')
                                AND ceiling -> 'is_deletion' = 'true' OFFSET 0)
        UNION SELECT 'group:' || member_of, principal FROM viewer,
            LATERAL (SELECT member_of FROM authz_member WHERE member = principal OFFSET 0) up
            WHERE NOT EXISTS (SELECT FROM hold WHERE {drops_member} OFFSET 0)
    ), extent (is_shallow) AS MATERIALIZED (
        SELECT $6 AND NOT EXISTS (SELECT FROM viewer, LATERAL (
            SELECT FROM authz_grant
            WHERE principal = viewer.principal AND action = 'ADMIN' LIMIT 1) held)
    ), described (id, type, parent, mapped_to, original, state, submitter, dataset, level)
    AS NOT MATERIALIZED (
        SELECT id, type, parent, mapped_to, original, state, submitter, NULL COLLATE "C", NULL
        FROM authz_object
        UNION ALL
        SELECT id, type, parent, '{}', type = 'core.bundle', 'archived', NULL, dataset, audience
        FROM authz_claim WHERE {whole} AND EXISTS (SELECT FROM authz_claim)
    ), reached AS (
        SELECT * FROM described WHERE id = ANY($3)
        UNION SELECT up.* FROM reached, LATERAL (
            SELECT * FROM described WHERE id = ANY(reached.mapped_to || reached.parent) OFFSET 0) up
            WHERE reached.type IN ('core.bitstream', 'core.bundle') OR NOT (TABLE extent)
    ), claimed AS (
        SELECT DISTINCT dataset, level FROM reached WHERE dataset IS NOT NULL
    ), former AS (
        SELECT id, datasets FROM authz_released
        WHERE EXISTS (SELECT FROM authz_released) AND id = ANY(ARRAY(SELECT id FROM reached))
    )
    SELECT * FROM reached FULL JOIN (SELECT
        (TABLE extent) AS is_shallow,
        EXISTS (SELECT FROM authz_claim) OR EXISTS (SELECT FROM authz_released)
            OR EXISTS (SELECT FROM authz_hold) AS needs_whole,
        (SELECT json_agg(viewer) FROM viewer) AS memberships,
        (SELECT json_agg(given) FROM authz_grant given
         WHERE object = ANY(CASE WHEN (TABLE extent) THEN $3 ELSE ARRAY(SELECT id FROM reached) END)
            AND ($4 OR principal IN (SELECT principal FROM viewer))) AS grants,
        CASE WHEN {whole} THEN (
            SELECT json_agg(reader) FROM claimed, LATERAL (
                SELECT dataset, audience, principal, first_day, start, depositor FROM authz_reader
                WHERE (dataset, audience) = (claimed.dataset, claimed.level) OFFSET 0) reader
            WHERE $4 OR principal IN (SELECT principal FROM viewer)) END AS readers,
        CASE WHEN {whole} THEN (SELECT json_agg(former) FROM former) END AS former,
        CASE WHEN {whole} THEN (
            SELECT json_agg(json_build_array(dataset, items)) FROM authz_history
            WHERE dataset = ANY(ARRAY(SELECT dataset FROM claimed
                                      UNION SELECT unnest(datasets) FROM former))) END AS items,
        CASE WHEN {whole} THEN (
            SELECT json_agg(json_build_array(subject, event_id, ceiling)) FROM hold
            WHERE EXISTS (SELECT FROM hold) AND kind = 'object'
                AND subject = ANY(ARRAY(SELECT id::text FROM reached))) END AS object_holds,
        CASE WHEN {whole} THEN (
            SELECT json_agg(json_build_array(subject, event_id, ceiling, (
                SELECT json_object_agg(id, files -> id::text) FROM reached
                WHERE dataset = subject AND files ? id::text)))
            FROM (SELECT subject, event_id, ceiling, file_levels || '{}' AS files FROM hold
                  WHERE kind = 'dataset' AND subject = ANY(ARRAY(SELECT dataset FROM claimed))
                  OFFSET 0) unpacked) END AS dataset_holds
    OFFSET 0) lists ON false"#;

/// Whether a hold keeps `principal` out of the group `member_of`. A ceiling without a list for that
/// kind of principal gives NULL, and keeps them all.
pub(super) const DROPS_MEMBER: &str = "
    (subject, kind) = (member_of::text, 'group')
    AND NOT ceiling -> CASE WHEN principal LIKE 'eperson:%' THEN 'people' ELSE 'subgroups' END
        ? principal";

/// The short form of the query, and then the whole form. Postgres sets up every part of a plan for
/// each run, even a part that finds no rows. So the short form is faster on a site with no claims,
/// released files or holds, which is usual for a followed DSpace.
static STATEMENTS: LazyLock<[String; 2]> = LazyLock::new(|| {
    let query = QUERY.replace("{drops_member}", DROPS_MEMBER);
    ["false", "true"].map(|whole| query.replace("{whole}", whole))
});

/// Whether the last question needed the whole form, and so which form the next one tries first.
/// A wrong guess costs only time, because both forms report whether the whole one is needed.
static NEEDS_WHOLE: AtomicBool = AtomicBool::new(false);

/// Runs the query, and again in its whole form if the short one was not enough. Returns the one row
/// that has the lists, and the rows that describe objects.
async fn read(sql: &impl Sql, parameters: Parameters<'_>) -> Result<(Row, Vec<Row>), Fault> {
    let mut is_whole = NEEDS_WHOLE.load(Relaxed);
    loop {
        let mut rows = sql
            .rows(&STATEMENTS[usize::from(is_whole)], parameters)
            .await?;
        let has_lists = |row: &Row| matches!(row.try_get::<_, Option<Uuid>>("id"), Ok(None));
        let at = rows.iter().position(has_lists);
        let lists = rows.swap_remove(at.expect("the statement always gives that row"));
        let needs_whole = lists.try_get("needs_whole")?;
        NEEDS_WHOLE.store(needs_whole, Relaxed);
        if is_whole || !needs_whole {
            return Ok((lists, rows));
        }
        is_whole = true;
    }
}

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

/// How much of the projection a question needs.
#[derive(Clone, Copy, PartialEq)]
pub enum Extent {
    /// What decides whether the viewer may read the objects.
    Reading,
    /// The viewer's grants on the objects and all above them.
    OwnGrants,
    AllGrants,
}

pub async fn load(
    sql: &impl Sql,
    settings: &AuthzSettings,
    viewer: &Viewer,
    objects: &[Uuid],
    extent: Extent,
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
        .chain(settings.anonymous_group())
        .collect();
    let (row, objects) = read(
        sql,
        &[
            &identities,
            &groups,
            &objects,
            &(extent == Extent::AllGrants),
            &settings.hold_on_refusal,
            &(extent == Extent::Reading),
        ],
    )
    .await?;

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
    let administrators = settings.administrator_group().map(Principal::group);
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
