//! How requests name resources: by type and id, or by URI.

use serde::Serialize;
use url::Url;
use utoipa::ToSchema;
use uuid::Uuid;

use super::hal::Links;
use super::{Api, ApiError};
use crate::authz::{ResourceId, ResourceType};
use crate::authz::{plural, resource_path};

/// Types that DSpace knows and the projection does not hold. Nothing is granted on them.
const OTHER_TYPES: [&str; 2] = ["submission.workspaceitem", "workflow.workflowitem"];

/// Reads a type in the singular or the plural. Returns `None` for one of `OTHER_TYPES`.
pub fn parse_type(name: &str) -> Result<Option<ResourceType>, ApiError> {
    let named = |singular: &str| name == singular || name == plural(singular);
    match ResourceType::all().find(|kind| named(kind.as_str())) {
        None if !OTHER_TYPES.into_iter().any(named) => Err(ApiError::bad_request(
            "The type is unknown; give one such as core.item",
        )
        .or_ask_dspace()),
        kind => Ok(kind),
    }
}

pub fn parse_uuid(text: &str, what: &str) -> Result<Uuid, ApiError> {
    let id = ResourceType::Eperson
        .parse_id(text)
        .and_then(ResourceId::uuid);
    id.ok_or_else(|| ApiError::bad_request(format!("{what} must be a UUID")))
}

/// Resources of one type.
pub struct Objects {
    pub kind: Option<ResourceType>,
    pub ids: Vec<ResourceId>,
}

impl Objects {
    pub fn parse<'a>(kind: &str, ids: impl IntoIterator<Item = &'a str>) -> Result<Self, ApiError> {
        let (kind, mut seen) = (parse_type(kind)?, std::collections::HashSet::new());
        let mut objects = Self {
            kind,
            ids: Vec::new(),
        };
        for text in ids {
            match kind.and_then(|kind| kind.parse_id(text)) {
                Some(id) => objects.ids.extend(seen.insert(id).then_some(id)),
                // Outside `core`, an id of the wrong form names nothing.
                None if !matches!(kind, Some(ResourceType::Object(_)))
                    && text.parse::<u64>().is_ok() => {}
                None => drop(parse_uuid(text, "An object's id")?),
            }
        }
        Ok(objects)
    }

    pub fn from_uri(api: &Api, uri: &str) -> Result<Self, ApiError> {
        let refuse = || {
            let example = api.link("/core/items/{uuid}").href;
            ApiError::bad_request(format!("`uri` must be an object's URL, such as {example}"))
                .or_ask_dspace()
        };
        let uri = Url::parse(uri).map_err(|_| refuse())?;
        let mut bases = api
            .bases
            .iter()
            .filter(|base| base.origin() == uri.origin());
        let below = bases.find_map(|base| {
            uri.path()
                .strip_prefix(base.path().trim_end_matches('/'))?
                .strip_prefix("/api/")
        });
        match below
            .ok_or_else(refuse)?
            .trim_end_matches('/')
            .split('/')
            .collect::<Vec<_>>()[..]
        {
            [category, model, id] => Self::parse(&format!("{category}.{model}"), [id]),
            _ => Err(refuse()),
        }
    }
}

/// As much of a resource as rightsd knows: its identity.
#[derive(Serialize, ToSchema)]
pub struct Resource {
    id: ResourceId,
    /// Absent for a version of an item, which has no UUID.
    #[serde(skip_serializing_if = "Option::is_none")]
    uuid: Option<Uuid>,
    r#type: &'static str,
    #[serde(rename = "_links")]
    links: Links,
}

impl Resource {
    pub(super) fn new(api: &Api, kind: ResourceType, id: ResourceId) -> Self {
        Self {
            id,
            uuid: id.uuid(),
            r#type: kind.as_str().rsplit('.').next().unwrap_or_default(),
            links: api.links(&resource_path(kind, id)),
        }
    }
}
