//! How requests name objects: by type and id, or by URI.

use serde_json::{Value, json};
use url::Url;
use uuid::Uuid;

use super::{Api, ApiError};
use crate::event::ObjectType;

/// Types that DSpace knows and the projection does not hold. Nothing is granted on them.
const OTHER_TYPES: [&str; 5] = [
    "eperson.eperson",
    "eperson.group",
    "versioning.version",
    "submission.workspaceitem",
    "workflow.workflowitem",
];

fn plural(singular: &str) -> String {
    singular
        .strip_suffix('y')
        .map_or_else(|| format!("{singular}s"), |stem| format!("{stem}ies"))
}

/// Reads a type in the singular or the plural. `None` is one that is not held.
pub fn parse_type(name: &str) -> Result<Option<ObjectType>, ApiError> {
    let named = |singular: &str| name == singular || name == plural(singular);
    match ObjectType::ALL.iter().find(|kind| named(kind.as_str())) {
        None if !OTHER_TYPES.into_iter().any(named) => Err(ApiError::bad_request(
            "The type is unknown; give one such as core.item",
        )),
        kind => Ok(kind.copied()),
    }
}

/// Only the hyphenated form, so that an object has one id.
pub fn parse_uuid(text: &str, what: &str) -> Result<Uuid, ApiError> {
    text.parse()
        .ok()
        .filter(|_| text.len() == 36)
        .ok_or_else(|| ApiError::bad_request(format!("{what} must be a UUID")))
}

/// Objects of one type.
pub struct Objects {
    pub kind: Option<ObjectType>,
    pub ids: Vec<Uuid>,
}

impl Objects {
    pub fn parse<'a>(kind: &str, ids: impl IntoIterator<Item = &'a str>) -> Result<Self, ApiError> {
        let kind = parse_type(kind)?;
        // Some of the other types have numbers for ids.
        let ids = ids
            .into_iter()
            .filter(|id| kind.is_some() || id.parse::<u64>().is_err());
        let mut ids: Vec<_> = ids
            .map(|id| parse_uuid(id, "An object's id"))
            .collect::<Result<_, _>>()?;
        let mut seen = std::collections::HashSet::new();
        ids.retain(|&id| kind.is_some() && seen.insert(id));
        Ok(Self { kind, ids })
    }

    pub fn from_uri(api: &Api, uri: &str) -> Result<Self, ApiError> {
        let refuse = || {
            ApiError::bad_request(format!(
                "`uri` must be an object's URL, such as {}",
                api.url("/core/items/{uuid}")
            ))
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
pub fn resource(api: &Api, unique_type: &str, id: Uuid) -> Value {
    let path = plural(unique_type).replace('.', "/");
    let kind = unique_type.rsplit('.').next();
    json!({ "id": id, "uuid": id, "type": kind, "_links": { "self": api.link(&format!("/{path}/{id}")) } })
}
