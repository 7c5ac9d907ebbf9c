//! `/api/authz/check` and `/api/authz/filter`, for whatever serves or lists the files.
//!
//! These are not DSpace's routes, so the gateway never passes them on.

use std::str::FromStr;

use axum::Json;
use axum::body::Bytes;
use axum::extract::{RawQuery, State};
use axum::http::{HeaderMap, StatusCode};
use percent_encoding::percent_decode;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;
use uuid::Uuid;

use super::{Api, ApiError, Caller, Routes, Shared};
use crate::authz::{Downloads, Holder, Viewer};
use crate::dataset::DatasetId;
use crate::text::loose::Text;
use crate::text::{decode, json};

pub const PATHS: [&str; 2] = ["/api/authz/check", "/api/authz/filter"];

const PATH_HEADER: &str = "x-download-path";
const MAX_IDS: usize = 1000;

pub fn routes() -> Routes {
    Routes::default()
        .routes(routes!(check))
        .routes(routes!(filter))
}

#[derive(Debug, PartialEq)]
enum Named {
    Object(Uuid),
    Path(DatasetId, String),
}

fn decoded(encoded: &[u8]) -> Option<String> {
    let text = percent_decode(encoded).decode_utf8().ok()?;
    (!text.contains('\0')).then(|| text.into())
}

impl Named {
    /// Reading an id trims it, and the proxy would then serve from another folder than was checked.
    fn path(dataset: &str, path: String) -> Option<Self> {
        let id = dataset
            .parse::<DatasetId>()
            .ok()
            .filter(|id| id.as_str() == dataset)?;
        Some(Self::Path(id, path))
    }

    /// Returns `None` for what can be no file. A parameter that is given twice is an error, since a
    /// path with `&` in it may have added one.
    fn in_request(query: &str, header: Option<&[u8]>) -> Result<Option<Self>, ApiError> {
        let values = |wanted: &str| {
            let pairs = query
                .split('&')
                .map(|pair| pair.split_once('=').unwrap_or((pair, "")));
            let own = pairs.filter(|(name, _)| *name == wanted);
            Vec::from_iter(own.map(|(_, value)| decoded(value.replace('+', " ").as_bytes())))
        };
        match (
            &values("dataset")[..],
            &values("path")[..],
            &values("object")[..],
            header,
        ) {
            ([dataset], [path], [], _) => Ok(dataset
                .as_ref()
                .zip(path.clone())
                .and_then(|(dataset, path)| Self::path(dataset, path))),
            ([], [], [object], _) => Ok(object
                .as_ref()
                .and_then(|id| id.parse().ok())
                .map(Self::Object)),
            ([], [], [], Some(path)) => Ok(Self::in_url_path(path)),
            _ => Err(ApiError::bad_request(
                "Give `dataset` and `path`, or else `object`, each once",
            )),
        }
    }

    /// Reads `DATASET/PATH` as it stands in a URL. A server tidies such a path before it looks for
    /// the file, so only one that needs no tidying is certain to name the file that is served.
    fn in_url_path(path: &[u8]) -> Option<Self> {
        let is_plain =
            |segment: &String| !["", ".", ".."].contains(&&**segment) && !segment.contains('/');
        let segments = path
            .split(|&byte| byte == b'/')
            .map(|segment| decoded(segment).filter(is_plain));
        let segments: Vec<_> = segments.collect::<Option<_>>()?;
        let (dataset, rest) = segments.split_first()?;
        Self::path(dataset, rest.join("/"))
    }
}

fn downloads<'a>(api: &Api, viewer: &'a Viewer) -> Result<Downloads<'a>, ApiError> {
    if api.backend.lag.is_over_limit()
        || api
            .gateway
            .as_ref()
            .is_some_and(|gateway| gateway.is_behind(api))
    {
        return Err(ApiError::unavailable("The permissions are not up to date"));
    }
    Ok(Downloads {
        settings: api.backend.authz.get(),
        viewer,
        clock: api.backend.now(),
    })
}

/// Whether the caller may download a file. If not, or if it is unknown, the answer is 401 to the
/// anonymous user and 403 to others
#[utoipa::path(get, path = "/api/authz/check",
    params(
        ("dataset" = Option<String>, Query),
        ("path" = Option<String>, Query, description = "Exactly as the dataset's record has it."),
        ("object" = Option<Uuid>, Query, description = "A file's UUID, in place of those two."),
        ("X-Download-Path" = Option<String>, Header,
            description = "Without parameters: `DATASET/PATH`, still encoded as in the URL that a proxy was asked for.")),
    responses((status = NO_CONTENT, description = "The caller may download it")))]
async fn check(
    State(api): Shared,
    caller: Caller,
    RawQuery(query): RawQuery,
    headers: HeaderMap,
) -> Result<StatusCode, ApiError> {
    let header = headers.get(PATH_HEADER).map(|value| value.as_bytes());
    let named = Named::in_request(&query.unwrap_or_default(), header)?;
    let (viewer, database) = (caller.with_all_groups(&api).await?, &api.backend.database);
    let downloads = downloads(&api, &viewer)?;
    let is_allowed = match named {
        Some(Named::Object(file)) => downloads.allows_file(database, file).await?,
        Some(Named::Path(dataset, path)) => {
            downloads.allows_path(database, &dataset, &path).await?
        }
        None => false,
    };
    if is_allowed {
        return Ok(StatusCode::NO_CONTENT);
    }
    caller.require_login()?;
    Err(ApiError::forbidden())
}

/// Up to 1,000 ids, under one of these keys.
#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Ids<T> {
    #[serde(skip_serializing_if = "Option::is_none")]
    datasets: Option<Vec<T>>,
    /// The UUIDs of items, bundles or files.
    #[serde(skip_serializing_if = "Option::is_none")]
    objects: Option<Vec<T>>,
}

/// Those datasets or objects of which the caller may download at least one file, in their order
#[utoipa::path(post, path = "/api/authz/filter", request_body = Ids<String>,
    responses((status = OK, body = Ids<String>)))]
async fn filter(
    State(api): Shared,
    caller: Caller,
    body: Bytes,
) -> Result<Json<Ids<String>>, ApiError> {
    let asked = decode(&body).and_then(|text| json::parse::<Ids<Text>>(&text, ""));
    let asked = asked.map_err(|invalid| ApiError::bad_request(invalid.to_string()))?;
    let viewer = caller.with_all_groups(&api).await?;
    let downloads = downloads(&api, &viewer)?;
    let (datasets, objects) = match (asked.datasets, asked.objects) {
        (Some(ids), None) => (
            Some(allowed::<DatasetId>(&api, &downloads, ids).await?),
            None,
        ),
        (None, Some(ids)) => (None, Some(allowed::<Uuid>(&api, &downloads, ids).await?)),
        _ => return Err(ApiError::bad_request("Give either `datasets` or `objects`")),
    };
    Ok(Json(Ids { datasets, objects }))
}

/// Each id comes back as it was written. One that is malformed is unknown, and so left out.
async fn allowed<H: Holder + FromStr>(
    api: &Api,
    downloads: &Downloads<'_>,
    ids: Vec<Text>,
) -> Result<Vec<String>, ApiError> {
    if ids.len() > MAX_IDS {
        return Err(ApiError::bad_request(format!(
            "Give at most {MAX_IDS} ids at once"
        )));
    }
    let parsed = ids
        .into_iter()
        .filter_map(|Text(id)| Some((id.parse::<H>().ok()?, id)));
    let (asked, written): (Vec<_>, Vec<_>) = parsed.unzip();
    let answers = downloads.filter(&api.backend.database, &asked).await?;
    Ok(written
        .into_iter()
        .zip(answers)
        .filter_map(|(id, is_allowed)| is_allowed.then_some(id))
        .collect())
}
