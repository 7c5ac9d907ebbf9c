//! Where an object stands, and what is in it. This is for operators to find their way, and decides
//! nothing.

use uuid::Uuid;

use super::view::{self, Extent};
use crate::authz::{AuthzSettings, Principal, Viewer};
use crate::dataset::DatasetId;
use crate::event::{ItemState, ObjectType};
use crate::infra::Fault;
use crate::infra::postgres::{Sql, from_row};

pub struct Place {
    pub kind: ObjectType,
    pub parent: Option<Uuid>,
    pub state: ItemState,
    /// The item that it is, or is a part of.
    pub item: Option<Uuid>,
}

impl Place {
    /// Returns `None` for an object that is unknown or deleted.
    pub async fn of(
        sql: &impl Sql,
        settings: &AuthzSettings,
        object: Uuid,
    ) -> Result<Option<Self>, Fault> {
        let view = view::load(
            sql,
            settings,
            &Viewer::default(),
            &[object],
            Extent::Reading,
        )
        .await?;
        let upwards = std::iter::successors(view.node(object), |node| view.node(node.parent?));
        let item = upwards.take(3).find(|node| node.kind == ObjectType::Item);
        Ok(view.node(object).map(|node| Self {
            kind: node.kind,
            parent: node.parent,
            state: node.state,
            item: item.map(|item| item.id),
        }))
    }
}

pub struct Content {
    pub file: Uuid,
    /// The name of its bundle.
    pub bundle: Option<String>,
}

from_row! { Content: file, bundle }

/// Every file of an item or a bundle.
pub async fn contents(sql: &impl Sql, holder: Uuid) -> Result<Vec<Content>, Fault> {
    sql.all(include_str!("contents.sql"), &[&holder]).await
}

/// For each of the objects that a record names, that record's dataset.
pub async fn claimants(sql: &impl Sql, objects: &[Uuid]) -> Result<Vec<(Uuid, DatasetId)>, Fault> {
    let query = "SELECT id, dataset FROM authz_claim WHERE id = ANY($1) ORDER BY dataset";
    sql.all(query, &[&objects]).await
}

/// All that the viewer counts as: themselves, and every group that they are in.
pub async fn principals_of(
    sql: &impl Sql,
    settings: &AuthzSettings,
    viewer: &Viewer,
) -> Result<Vec<Principal>, Fault> {
    let view = view::load(sql, settings, viewer, &[], Extent::Reading).await?;
    Ok(view.principals.into_keys().collect())
}
