//! `/api/agreements`: a depositor's own, and anyone's for a site administrator.
//!
//! Other people's agreements are left out in the query itself, so no answer differs from that for a
//! dataset that does not exist.

use axum::extract::State;
use axum::response::{IntoResponse, Response};
use jiff::Timestamp;
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::routes;
use uuid::Uuid;

use super::hal::{HAL, Links, Paged, Query, segment};
use super::parameters::Paging;
use super::{Api, ApiError, Caller, Reply, Routes, Shared};
use crate::agreement::register::{Accepted, Version};
use crate::dataset::DatasetId;

pub fn routes() -> Routes {
    Routes::default()
        .routes(routes!(list))
        .routes(routes!(content))
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct Agreement {
    r#type: &'static str,
    dataset: DatasetId,
    number: i32,
    title: Option<String>,
    created_at: Timestamp,
    changed: Vec<String>,
    sha256: String,
    bytes: i64,
    acceptances: Vec<Accepted>,
    last_accepted: Option<i32>,
    erased: bool,
    /// Whether the archive had the PDF already.
    imported: bool,
    #[serde(rename = "_links")]
    links: Links,
}

#[derive(Serialize, ToSchema)]
struct Agreements {
    agreements: Vec<Agreement>,
}

/// Whose agreements the caller may see. `None` is everyone's.
async fn owner(api: &Api, caller: &Caller) -> Result<Option<Uuid>, ApiError> {
    let eperson = caller.require_login()?;
    Ok((!caller.is_administrator(api).await?).then_some(eperson))
}

fn dataset(text: &str) -> Result<DatasetId, ApiError> {
    text.parse()
        .map_err(|problem| ApiError::bad_request(format!("`dataset`: {problem}")))
}

fn render(api: &Api, version: Version) -> Agreement {
    let announced = version.announced;
    let path = format!(
        "/agreements/content?dataset={}&number={}",
        segment(announced.dataset.as_str()),
        announced.number
    );
    Agreement {
        r#type: "agreement",
        dataset: announced.dataset,
        number: announced.number,
        title: version.facts.title,
        created_at: version.created_at,
        changed: announced.changed,
        sha256: announced.sha256,
        bytes: announced.bytes,
        acceptances: version.acceptances,
        last_accepted: version.last_accepted,
        erased: version.erased,
        imported: version.imported,
        links: [("content", api.link(&path))].into(),
    }
}

/// The caller's agreements; for a site administrator, everyone's
#[utoipa::path(get, path = "/api/agreements", params(("dataset" = Option<String>, Query), Paging),
    responses((status = OK, body = Paged<Agreements>, content_type = HAL)))]
async fn list(State(api): Shared, caller: Caller, query: Query) -> Reply<Paged<Agreements>> {
    let (owner, page) = (owner(&api, &caller).await?, query.page()?);
    let dataset = query.get("dataset").map(dataset).transpose()?;
    let client = api.backend.database.client().await?;
    let (total, versions) = Version::page(
        &client,
        &api.backend.storage,
        dataset.as_ref(),
        owner,
        page.positions(),
    )
    .await?;
    let agreements = versions
        .into_iter()
        .map(|version| render(&api, version))
        .collect();
    Ok(page.with(total, Agreements { agreements }))
}

/// One agreement; by default the newest that the caller may see
#[utoipa::path(get, path = "/api/agreements/content",
    params(("dataset" = String, Query), ("number" = Option<i32>, Query)),
    responses((status = OK, content_type = "application/pdf")))]
async fn content(State(api): Shared, caller: Caller, query: Query) -> Result<Response, ApiError> {
    let (owner, storage) = (owner(&api, &caller).await?, &api.backend.storage);
    let dataset = dataset(query.required("dataset")?)?;
    let number = query.get("number").map(str::parse).transpose();
    let number = number.map_err(|_| ApiError::bad_request("`number` must be a whole number"))?;
    let version = Version::find(&api.backend.database, storage, &dataset, number, owner).await?;
    let version = version
        .filter(|version| !version.erased)
        .ok_or_else(ApiError::not_found)?;
    let pdf = version.pdf.read(storage).await.map_err(|fault| {
        tracing::error!(error = %fault, "an agreement cannot be read");
        ApiError::unavailable("The agreement cannot be read from storage")
    })?;
    Ok((version.download_headers(), pdf).into_response())
}
