//! The part of the projection that one question needs, read in one statement and so at one moment.

use std::collections::HashMap;

use jiff::civil::Date;
use serde::Deserialize;
use uuid::Uuid;

use crate::authz::principal::{Principal, Viewer};
use crate::authz::rules::{Grant, Node, Source, View};
use crate::authz::{AuthzSettings, LATEST};
use crate::event::{Action, ItemState, ObjectType};
use crate::infra::Fault;
use crate::infra::postgres::{Sql, json_column};
use crate::text::Moment;

/// `UNION` ends both walks at a cycle. `OFFSET 0` keeps each step an index look-up.
const QUERY: &str = "
    WITH RECURSIVE held (principal, via) AS (
        SELECT unnest($1::text[]) COLLATE \"C\", NULL COLLATE \"C\"
        UNION SELECT 'group:' || special, NULL FROM unnest($2::uuid[]) special
              WHERE NOT EXISTS (SELECT FROM authz_input
                  WHERE kind = 'group' AND id = special AND data IS NULL OFFSET 0)
        UNION SELECT 'group:' || member_of, principal
              FROM held, LATERAL (SELECT member_of FROM authz_member
                  WHERE member = principal OFFSET 0) up
    ), described (id, type, parent, mapped_to, original, state, dataset, audience) AS NOT \
                     MATERIALIZED (
        SELECT id, type, parent, mapped_to, original, state, NULL COLLATE \"C\", NULL
        FROM authz_object
        UNION ALL SELECT id, type, parent, '{}', type = 'core.bundle', 'archived', dataset, \
                     audience
        FROM authz_claim
    ), reached AS (
        SELECT * FROM described WHERE id = ANY($3)
        UNION SELECT up.* FROM reached, LATERAL (SELECT * FROM described
            WHERE id = ANY(reached.mapped_to || reached.parent) OFFSET 0) up
    )
    SELECT (SELECT json_agg(held) FROM held) AS held,
        (SELECT coalesce(json_agg(reached), '[]') FROM reached) AS descriptions,
        (SELECT coalesce(json_agg(given), '[]') FROM authz_grant given
         WHERE object = ANY(ARRAY(SELECT id FROM reached)) AND ($4 OR principal IN (SELECT \
                     principal
             FROM held))) AS grants,
        (SELECT coalesce(json_agg(reader), '[]')
         FROM (SELECT DISTINCT dataset, audience FROM reached WHERE dataset IS NOT NULL) claim,
         LATERAL (SELECT * FROM authz_reader
             WHERE (dataset, audience) = (claim.dataset, claim.audience) OFFSET 0) reader
         WHERE $4 OR principal IN (SELECT principal FROM held)) AS readers,
        ARRAY(SELECT id FROM authz_released WHERE id = ANY(ARRAY(SELECT id FROM reached))) AS \
                     released";

#[derive(Deserialize)]
struct Membership {
    principal: Principal,
    via: Option<Principal>,
}

/// What an object's own events say about it, or what one dataset claims it to be.
#[derive(Deserialize)]
struct Description {
    id: Uuid,
    /// `None` is a tombstone.
    #[serde(rename = "type")]
    kind: Option<ObjectType>,
    parent: Option<Uuid>,
    mapped_to: Vec<Uuid>,
    original: bool,
    state: ItemState,
    dataset: Option<String>,
    audience: Option<String>,
}

#[derive(Deserialize)]
struct Reader {
    dataset: String,
    audience: String,
    principal: Principal,
    first_day: Date,
    start: Option<Moment>,
    depositor: bool,
}

/// By dataset and audience.
type Readers<'a> = HashMap<(&'a str, &'a str), Vec<&'a Reader>>;

/// All that is known of one UUID.
#[derive(Default)]
struct Found {
    published: Option<Description>,
    claims: Vec<Description>,
    grants: Vec<Grant>,
    released: bool,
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
    for Membership { principal, via } in json_column::<Vec<_>>(&row, "held")? {
        principals.entry(principal).or_insert(via);
    }
    let mut found: HashMap<Uuid, Found> = HashMap::new();
    for description in json_column::<Vec<Description>>(&row, "descriptions")? {
        let found = found.entry(description.id).or_default();
        match description.dataset {
            Some(_) => found.claims.push(description),
            None => found.published = Some(description),
        }
    }
    for grant in json_column::<Vec<Grant>>(&row, "grants")? {
        found.entry(grant.object).or_default().grants.push(grant);
    }
    for id in row.get::<_, Vec<Uuid>>("released") {
        found.entry(id).or_default().released = true;
    }
    let (listed, mut readers): (Vec<Reader>, Readers<'_>) =
        (json_column(&row, "readers")?, HashMap::new());
    for reader in &listed {
        readers
            .entry((&reader.dataset, &reader.audience))
            .or_default()
            .push(reader);
    }
    Ok(View {
        principals,
        nodes: found
            .into_iter()
            .map(|(id, found)| (id, found.merge(&readers)))
            .collect(),
    })
}

impl Found {
    fn merge(self, readers: &Readers<'_>) -> Option<Node> {
        let Self {
            published,
            claims,
            grants,
            released,
        } = self;
        let own = published.as_ref().or(claims.first())?;
        let Description {
            id,
            kind,
            parent,
            original,
            state,
            ..
        } = *own;
        let mut node = Node {
            id,
            kind: kind?,
            parent,
            mapped_to: own.mapped_to.clone(),
            original,
            state,
            grants,
            datasets: Vec::new(),
        };
        // A record that names a community or a collection by mistake does not take it over.
        if node.kind < ObjectType::Item || (claims.is_empty() && !released) {
            return Some(node);
        }
        // Only the dataset's record gives READ here. If two datasets claim the UUID, neither does.
        node.grants.retain(|grant| grant.action != Action::Read);
        if let [
            Description {
                dataset: Some(dataset),
                audience: Some(audience),
                ..
            },
        ] = &claims[..]
        {
            node.grants
                .extend(
                    readers
                        .get(&(dataset, audience))
                        .into_iter()
                        .flatten()
                        .map(|reader| Grant {
                            object: id,
                            principal: reader.principal,
                            action: Action::Read,
                            first_day: reader.first_day,
                            start: reader.start,
                            last_day: LATEST,
                            custom: false,
                            source: if reader.depositor {
                                Source::Depositor
                            } else {
                                Source::Record
                            },
                        }),
                );
        }
        // Rival claims may disagree on the type. It does not matter which wins, but the choice must
        // not depend on the order of the rows.
        if let Some(claim) = claims.iter().max_by_key(|claim| claim.kind) {
            let agreed = claims.iter().all(|rival| rival.parent == claim.parent);
            (node.kind, node.original, node.parent) = (
                claim.kind?,
                claim.original,
                claim.parent.or(parent).filter(|_| agreed),
            );
        }
        node.datasets = claims
            .into_iter()
            .filter_map(|claim| claim.dataset)
            .collect();
        Some(node)
    }
}
