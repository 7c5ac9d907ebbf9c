//! The part of the projection that one question needs, read in one statement and so at one moment.

use std::collections::HashMap;

use jiff::civil::Date;
use serde::Deserialize;
use uuid::Uuid;

use super::principal::{Principal, Viewer};
use super::rows::LATEST;
use super::settings::AuthzSettings;
use crate::event::{Action, ItemState, ObjectType};
use crate::infra::Fault;
use crate::infra::postgres::{Sql, json_column};

/// `UNION` ends both walks at a cycle. `OFFSET 0` keeps each step an index look-up.
const QUERY: &str = "
    WITH RECURSIVE held (principal, via) AS (
        SELECT unnest($1::text[]) COLLATE \"C\", NULL COLLATE \"C\"
        UNION SELECT 'group:' || special, NULL FROM unnest($2::uuid[]) special
              WHERE NOT EXISTS (SELECT FROM authz_input WHERE kind = 'group' AND id = special AND data IS NULL OFFSET 0)
        UNION SELECT 'group:' || member_of, principal
              FROM held, LATERAL (SELECT member_of FROM authz_member WHERE member = principal OFFSET 0) up
    ), reached (id) AS (
        SELECT unnest($3::uuid[])
        UNION SELECT up.id FROM reached, LATERAL (
            SELECT unnest(mapped_to || parent) FROM authz_object WHERE id = reached.id
            UNION ALL SELECT parent FROM authz_claim WHERE id = reached.id) up (id)
        WHERE up.id IS NOT NULL
    )
    SELECT (SELECT json_agg(held) FROM held) AS held, (SELECT coalesce(json_agg(json_build_object(
        'id', id,
        'object', (SELECT to_json(object) FROM authz_object object WHERE id = reached.id),
        'grants', ARRAY(SELECT to_json(given) FROM authz_grant given
                        WHERE object = reached.id AND ($4 OR principal IN (SELECT principal FROM held))),
        'claims', ARRAY(SELECT json_build_object('type', type, 'parent', parent, 'dataset', dataset, 'readers', ARRAY(
                            SELECT to_json(reader) FROM authz_reader reader
                            WHERE dataset = claim.dataset AND audience = claim.audience
                            AND ($4 OR principal IN (SELECT principal FROM held))))
                        FROM authz_claim claim WHERE id = reached.id))), '[]') FROM reached) AS objects";

#[derive(Deserialize)]
struct Held {
    principal: Principal,
    via: Option<Principal>,
}

#[derive(Deserialize)]
struct Found {
    id: Uuid,
    object: Option<Published>,
    grants: Vec<Grant>,
    claims: Vec<Claim>,
}

#[derive(Deserialize)]
struct Published {
    #[serde(rename = "type")]
    kind: Option<ObjectType>,
    parent: Option<Uuid>,
    mapped_to: Vec<Uuid>,
    original: bool,
    state: ItemState,
}

#[derive(Deserialize)]
struct Claim {
    #[serde(rename = "type")]
    kind: ObjectType,
    parent: Option<Uuid>,
    dataset: String,
    readers: Vec<Reader>,
}

#[derive(Deserialize)]
struct Reader {
    principal: Principal,
    first_day: Date,
    depositor: bool,
}

#[derive(Debug, Deserialize)]
pub struct Grant {
    pub principal: Principal,
    pub action: Action,
    pub first_day: Date,
    pub last_day: Date,
    pub custom: bool,
    #[serde(skip)]
    pub source: Source,
}

#[derive(Debug, Default, Clone, Copy, PartialEq)]
pub enum Source {
    #[default]
    Policy,
    Record,
    Depositor,
}

/// An object, as its own events and the dataset that claims it make it together.
#[derive(Debug)]
pub struct Node {
    pub id: Uuid,
    pub kind: ObjectType,
    pub parent: Option<Uuid>,
    pub mapped_to: Vec<Uuid>,
    pub original: bool,
    pub state: ItemState,
    pub grants: Vec<Grant>,
    /// The datasets that claim it.
    pub datasets: Vec<String>,
}

pub struct View {
    /// Each principal that the viewer counts as, with the one that first led to it.
    pub held: HashMap<Principal, Option<Principal>>,
    /// `None` is a tombstone.
    nodes: HashMap<Uuid, Option<Node>>,
}

impl View {
    /// Reads `objects` and all above them. Only the viewer's grants are read, unless `all_grants`.
    pub async fn load(
        sql: &impl Sql,
        settings: &AuthzSettings,
        viewer: &Viewer,
        objects: &[Uuid],
        all_grants: bool,
    ) -> Result<Self, Fault> {
        let identities: Vec<_> = viewer.identities().iter().map(Principal::to_string).collect();
        let groups: Vec<_> = viewer.special_groups.iter().copied().chain(settings.anonymous_group).collect();
        let row = sql.one(QUERY, &[&identities, &groups, &objects, &all_grants]).await?;

        let mut held = HashMap::new();
        for Held { principal, via } in json_column::<Vec<_>>(&row, "held")? {
            held.entry(principal).or_insert(via);
        }
        let found: Vec<Found> = json_column(&row, "objects")?;
        let known = found.into_iter().filter(|found| found.object.is_some() || !found.claims.is_empty());
        Ok(Self { held, nodes: known.map(|found| (found.id, found.merge())).collect() })
    }

    /// Nothing for an object that is unknown or deleted, or whose bundle or item is deleted.
    pub fn node(&self, id: Uuid) -> Option<&Node> {
        let node = self.nodes.get(&id)?.as_ref()?;
        let mut inner = node;
        for _ in 0..2 {
            let contained = matches!(inner.kind, ObjectType::Bitstream | ObjectType::Bundle);
            match inner.parent.filter(|_| contained).and_then(|parent| self.nodes.get(&parent)) {
                Some(Some(holder)) => inner = holder,
                Some(None) => return None,
                None => break,
            }
        }
        Some(node)
    }
}

impl Found {
    fn merge(self) -> Option<Node> {
        let Self { id, object, mut grants, claims } = self;
        let kind = match &object {
            Some(object) => object.kind?,
            None => claims.first()?.kind,
        };
        let object = object.unwrap_or(Published {
            kind: None,
            parent: None,
            mapped_to: Vec::new(),
            original: false,
            state: ItemState::Archived,
        });
        let Published { mut parent, mapped_to, mut original, state, .. } = object;
        // A bitstream is the kind that is hardest to get rights on, so it wins among rival claims.
        let kind = claims.iter().map(|claim| claim.kind).max().unwrap_or(kind);

        if let Some(first) = claims.first() {
            let agreed = claims.iter().all(|claim| claim.parent == first.parent);
            parent = first.parent.or(parent).filter(|_| agreed);
            original = kind == ObjectType::Bundle;
            // The record is the only source of READ, and of none if there are two.
            grants.retain(|grant| grant.action != Action::Read);
            let readers = if claims.len() == 1 { first.readers.as_slice() } else { &[] };
            grants.extend(readers.iter().map(|reader| Grant {
                principal: reader.principal,
                action: Action::Read,
                first_day: reader.first_day,
                last_day: LATEST,
                custom: false,
                source: if reader.depositor { Source::Depositor } else { Source::Record },
            }));
        }
        let datasets = claims.into_iter().map(|claim| claim.dataset).collect();
        Some(Node { id, kind, parent, mapped_to, original, state, grants, datasets })
    }
}
