//! `/api/cc/details`, the one call of Creative Commons' REST service that DSpace makes to save a
//! licence. With its `cc.api.rooturl` pointing here, saving does not depend on that service.

use axum::extract::State;
use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;
use handlebars::html_escape;
use utoipa_axum::routes;

use super::hal::Query;
use super::licenses::catalogue;
use super::{ApiError, Routes, Shared};
use crate::dataset::LicenseChoice;

pub fn routes() -> Routes {
    Routes::default().routes(routes!(details))
}

/// A licence's name and RDF, as DSpace reads them from Creative Commons' service
#[utoipa::path(post, path = "/api/cc/details",
    params(("license-uri" = String, Query, example = "http://creativecommons.org/licenses/by/4.0/")),
    responses((status = OK, body = String, content_type = "application/xml")))]
async fn details(State(api): Shared, query: Query) -> Result<impl IntoResponse, ApiError> {
    let given = query.required("license-uri")?;
    let license = catalogue(&api)
        .await
        .resolve(&LicenseChoice::Text(given.into()), None);
    let name = license
        .ok()
        .and_then(|license| license.name)
        .ok_or_else(ApiError::not_found)?;
    let (uri, name) = (html_escape(given), html_escape(&name));
    let result = format!(
        r#"<?xml version="1.0" encoding="UTF-8"?>
<result>
<license-uri>{uri}</license-uri>
<license-name>{name}</license-name>
<rdf><rdf:RDF xmlns="http://creativecommons.org/ns#" xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#"><License rdf:about="{uri}"/></rdf:RDF></rdf>
</result>"#
    );
    Ok(([(CONTENT_TYPE, "application/xml")], result))
}
