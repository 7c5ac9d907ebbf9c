//! `/api/authz/features`

use axum::extract::{Path, State};
use serde_json::{Value, json};

use super::hal::{Hal, Query};
use super::{Api, ApiError, Caller, Dialect, Reply, Shared, objects};
use crate::authz::{FEATURES, Feature, ResourceType};

pub fn render(api: &Api, feature: &Feature) -> Value {
    let types: Vec<_> = ResourceType::all()
        .filter(|&kind| feature.applies_to(kind))
        .collect();
    json!({
        "id": feature.id,
        "description": feature.description,
        "resourcetypes": types,
        "type": "feature",
        "_links": { "self": api.link(&format!("/authz/features/{}", feature.id)) },
    })
}

/// A DSpace behind rightsd has more features, and so the whole list.
fn leave_lists_to_dspace(api: &Api) -> Result<(), ApiError> {
    api.gateway
        .as_ref()
        .map_or(Ok(()), |_| Err(ApiError::unknown()))
}

pub async fn list(State(api): Shared, caller: Caller, query: Query) -> Reply {
    leave_lists_to_dspace(&api)?;
    caller.require_administrator(&api).await?;
    Ok(query
        .page()?
        .of("features", FEATURES, |feature| render(&api, feature)))
}

pub async fn by_type(State(api): Shared, caller: Caller, query: Query) -> Reply {
    leave_lists_to_dspace(&api)?;
    caller.require_administrator(&api).await?;
    let kind = objects::parse_type(query.required("type")?).ok().flatten();
    let features: Vec<_> = FEATURES
        .iter()
        .filter(|feature| kind.is_some_and(|kind| feature.applies_to(kind)))
        .collect();
    Ok(query
        .page()?
        .of("features", &features, |feature| render(&api, feature)))
}

pub async fn one(State(api): Shared, caller: Caller, Path(id): Path<String>) -> Reply {
    if api.dialect == Dialect::Contract {
        caller.require_administrator(&api).await?;
    }
    Feature::find(&id)
        .map(|feature| Hal(render(&api, feature)))
        .ok_or_else(ApiError::unknown)
}
