//! `/api/agreements`: a depositor's own, and anyone's for a site administrator.
//!
//! Other people's agreements are left out in the query itself, so no answer differs from that for a
//! dataset that does not exist.

use axum::extract::State;
use axum::response::{IntoResponse, Response};
use serde_json::{Value, json};
use uuid::Uuid;

use super::hal::{Query, segment};
use super::{Api, ApiError, Caller, Reply, Shared};
use crate::agreement::register::Version;
use crate::dataset::DatasetId;

/// Whose agreements the caller may see. `None` is everyone's.
async fn owner(api: &Api, caller: &Caller) -> Result<Option<Uuid>, ApiError> {
    let eperson = caller.require_login()?;
    Ok((!caller.is_administrator(api).await?).then_some(eperson))
}

fn dataset(text: &str) -> Result<DatasetId, ApiError> {
    text.parse()
        .map_err(|problem| ApiError::bad_request(format!("`dataset`: {problem}")))
}

fn render(api: &Api, version: &Version) -> Value {
    let announced = &version.announced;
    let path = format!(
        "/agreements/content?dataset={}&number={}",
        segment(announced.dataset.as_str()),
        announced.number
    );
    json!({
        "type": "agreement",
        "dataset": announced.dataset,
        "number": announced.number,
        "title": version.facts.title,
        "createdAt": version.created_at,
        "changed": announced.changed,
        "sha256": announced.sha256,
        "bytes": announced.bytes,
        "acceptances": version.acceptances,
        "lastAccepted": version.last_accepted,
        "erased": version.erased,
        "_links": { "content": api.link(&path) },
    })
}

pub async fn list(State(api): Shared, caller: Caller, query: Query) -> Reply {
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
    Ok(page.with(
        "agreements",
        total,
        versions
            .iter()
            .map(|version| render(&api, version))
            .collect(),
    ))
}

pub async fn content(
    State(api): Shared,
    caller: Caller,
    query: Query,
) -> Result<Response, ApiError> {
    let (owner, storage) = (owner(&api, &caller).await?, &api.backend.storage);
    let dataset = dataset(query.required("dataset")?)?;
    let number = query.get("number").map(str::parse).transpose();
    let number = number.map_err(|_| ApiError::bad_request("`number` must be a whole number"))?;
    let version = Version::find(
        &api.backend.database.client().await?,
        storage,
        &dataset,
        number,
        owner,
    )
    .await?;
    let version = version
        .filter(|version| !version.erased)
        .ok_or_else(ApiError::not_found)?;
    let pdf = version.pdf.read(storage).await.map_err(|fault| {
        tracing::error!(error = %fault, "an agreement cannot be read");
        ApiError::unavailable("The agreement cannot be read from storage")
    })?;
    Ok((version.download_headers(), pdf).into_response())
}
