//! `/api/authz/authorizations`

use std::fmt;

use axum::extract::{Path, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use serde_json::{Value, json};
use uuid::Uuid;

use super::hal::{Hal, Query};
use super::objects::{self, Objects, parse_uuid};
use super::{Api, ApiError, Caller, Dialect, Reply, Shared, features};
use crate::authz::{FEATURES, Feature, Question, Viewer};
use crate::event::ObjectType;
use crate::text::Clock;

const MAX_OBJECTS: usize = 1000;

struct Authorization {
    eperson: Option<Uuid>,
    feature: &'static Feature,
    kind: ObjectType,
    object: Uuid,
}

impl fmt::Display for Authorization {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(eperson) = self.eperson {
            write!(f, "{eperson}_")?;
        }
        write!(f, "{}_{}_{}", self.feature.id, self.kind, self.object)
    }
}

impl Authorization {
    /// The authorization with this id, if the caller may see it and it is granted.
    async fn find(api: &Api, caller: Caller, id: &str) -> Result<Self, ApiError> {
        let (eperson, feature, kind, object) = match id.split('_').collect::<Vec<_>>()[..] {
            [feature, kind, object] => (None, feature, kind, object),
            [eperson, feature, kind, object] => (
                Some(parse_uuid(eperson, "").map_err(|_| ApiError::not_found())?),
                feature,
                kind,
                object,
            ),
            _ => return Err(ApiError::not_found()),
        };
        let viewer = caller.asking_about(api, eperson).await?;
        let objects = Objects::parse(kind, [object]).map_err(|_| ApiError::not_found())?;
        granted(api, &viewer, &objects, Feature::find(feature).as_slice())
            .await?
            .pop()
            .ok_or_else(ApiError::not_found)
    }

    fn eperson(&self, api: &Api) -> Option<Value> {
        self.eperson
            .map(|id| objects::resource(api, "eperson.eperson", id))
    }

    fn object(&self, api: &Api) -> Value {
        objects::resource(api, self.kind.as_str(), self.object)
    }

    fn render(&self, api: &Api, query: &Query) -> Value {
        let path = format!("/authz/authorizations/{self}");
        let mut document = json!({ "id": self.to_string(), "type": "authorization", "_links": { "self": api.link(&path) } });
        if api.dialect == Dialect::Dspace {
            document["uniqueType"] = "authz.authorization".into();
        }
        for relation in ["eperson", "feature", "object"] {
            document["_links"][relation] = api.link(&format!("{path}/{relation}"));
            if query.embeds(relation) {
                document["_embedded"][relation] = match relation {
                    "eperson" => self.eperson(api).into(),
                    "feature" => features::render(api, self.feature),
                    _ => self.object(api),
                };
            }
        }
        document
    }
}

async fn granted(
    api: &Api,
    viewer: &Viewer,
    objects: &Objects,
    features: &[&'static Feature],
) -> Result<Vec<Authorization>, ApiError> {
    let question = Question {
        settings: &api.backend.authz,
        viewer,
        clock: Clock::new(jiff::Timestamp::now(), &api.backend.time_zone),
        kind: objects.kind,
        objects: &objects.ids,
        features,
    };
    let granted = question.granted(&api.backend.database).await?.into_iter();
    Ok(granted
        .filter_map(|(object, feature)| {
            Some(Authorization {
                eperson: viewer.eperson,
                feature,
                kind: objects.kind?,
                object,
            })
        })
        .collect())
}

pub async fn one(
    State(api): Shared,
    caller: Caller,
    Path(id): Path<String>,
    query: Query,
) -> Reply {
    Ok(Hal(Authorization::find(&api, caller, &id)
        .await?
        .render(&api, &query)))
}

pub async fn eperson(
    State(api): Shared,
    caller: Caller,
    Path(id): Path<String>,
) -> Result<Response, ApiError> {
    let eperson = Authorization::find(&api, caller, &id).await?.eperson(&api);
    Ok(
        eperson.map_or(StatusCode::NO_CONTENT.into_response(), |eperson| {
            Hal(eperson).into_response()
        }),
    )
}

pub async fn feature(State(api): Shared, caller: Caller, Path(id): Path<String>) -> Reply {
    Ok(Hal(features::render(
        &api,
        Authorization::find(&api, caller, &id).await?.feature,
    )))
}

pub async fn object(State(api): Shared, caller: Caller, Path(id): Path<String>) -> Reply {
    Ok(Hal(Authorization::find(&api, caller, &id)
        .await?
        .object(&api)))
}

pub async fn searches(State(api): Shared) -> Hal {
    let link = |name| api.link(&format!("/authz/authorizations/search{name}"));
    Hal(
        json!({ "_links": { "self": link(""), "object": link("/object"), "objects": link("/objects") } }),
    )
}

pub async fn search_object(State(api): Shared, caller: Caller, query: Query) -> Reply {
    let objects = Objects::from_uri(&api, query.required("uri")?)?;
    search(&api, caller, &query, objects).await
}

pub async fn search_objects(State(api): Shared, caller: Caller, query: Query) -> Reply {
    if !(1..=MAX_OBJECTS).contains(&query.list("uuid").count()) {
        return Err(ApiError::bad_request(format!(
            "Give the parameter `uuid` 1 to {MAX_OBJECTS} times"
        )));
    }
    let objects = Objects::parse(query.required("type")?, query.list("uuid"))?;
    search(&api, caller, &query, objects).await
}

async fn search(api: &Api, caller: Caller, query: &Query, objects: Objects) -> Reply {
    let page = query.page()?;
    let eperson = match query.get("eperson") {
        Some(eperson) => Some(parse_uuid(eperson, "`eperson`")?),
        // The contract takes no `eperson` for the anonymous user, and DSpace for the caller.
        None => caller.0.eperson.filter(|_| api.dialect == Dialect::Dspace),
    };
    let viewer = caller.asking_about(api, eperson).await?;

    let mut features: Vec<&Feature> = Vec::new();
    for feature in query.list("feature").filter_map(Feature::find) {
        if !features.iter().any(|known| known.id == feature.id) {
            features.push(feature);
        }
    }
    if query.list("feature").next().is_none() {
        features.extend(FEATURES);
    }
    let granted = granted(api, &viewer, &objects, &features).await?;
    Ok(page.of("authorizations", &granted, |authorization| {
        authorization.render(api, query)
    }))
}
