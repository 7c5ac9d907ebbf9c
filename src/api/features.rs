//! `/api/authz/features`

use axum::extract::{Path, State};
use serde_json::{Value, json};

use super::hal::{Hal, Query};
use super::{Api, ApiError, Caller, Dialect, Reply, Shared, objects};
use crate::authz::{FEATURES, Feature};

pub fn render(api: &Api, feature: &Feature) -> Value {
    json!({
        "id": feature.id,
        "description": feature.description,
        "resourcetypes": feature.types,
        "type": "feature",
        "_links": { "self": api.link(&format!("/authz/features/{}", feature.id)) },
    })
}

pub async fn list(State(api): Shared, caller: Caller, query: Query) -> Reply {
    caller.require_administrator(&api).await?;
    Ok(query
        .page()?
        .of("features", FEATURES, |feature| render(&api, feature)))
}

pub async fn by_type(State(api): Shared, caller: Caller, query: Query) -> Reply {
    caller.require_administrator(&api).await?;
    let kind = objects::parse_type(query.required("type")?).ok().flatten();
    let features: Vec<_> = FEATURES
        .iter()
        .filter(|feature| kind.is_some_and(|kind| feature.types.contains(&kind)))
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
        .ok_or_else(ApiError::not_found)
}
