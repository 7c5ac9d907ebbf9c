//! `/api/acceptance`: the page on which a depositor accepts a version, with no account.
//!
//! The link's token is all the proof there is. So it stays in the query, which is never logged, and
//! a link that does not count gets one and the same page, whatever is wrong with it.

use std::sync::Arc;

use axum::Extension;
use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::{Html, IntoResponse, Response};
use handlebars::Handlebars;
use jiff::tz::TimeZone;
use serde_json::{Value, json};
use utoipa::IntoParams;
use utoipa_axum::routes;

use super::error::Finished;
use super::hal::Query;
use super::{Api, ApiError, Routes, Shared};
use crate::agreement::Generator;
use crate::dataset::{Key, LanguageTag};
use crate::infra::Fault;
use crate::issuing::{LinkKey, Offer};
use crate::records;

const POLICY: &str = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; \
                      form-action 'self'; frame-ancestors 'none'; base-uri 'none'";

pub fn routes() -> Routes {
    Routes::default()
        .routes(routes!(show, accept))
        .routes(routes!(pdf))
}

#[derive(IntoParams)]
#[into_params(parameter_in = Query)]
#[expect(dead_code, reason = "it only describes")]
struct Token {
    /// From `rightsd agreements link`.
    token: String,
}

pub struct Pages {
    key: LinkKey,
    /// The page has the archive's present name, logo and words.
    texts: Arc<Generator>,
    engine: Handlebars<'static>,
}

/// What a page says.
#[derive(Clone, Copy, PartialEq)]
enum Standing {
    Open,
    JustAccepted,
    Accepted(jiff::Timestamp),
    Superseded,
    Invalid,
    Unavailable,
}

/// An offer, with the language of its dataset.
type Opened = (Offer, Option<LanguageTag>);

impl Pages {
    pub fn new(key: LinkKey, texts: Arc<Generator>) -> Self {
        let mut engine = Handlebars::new();
        let page = engine.register_template_string("page", include_str!("page.hbs"));
        page.expect("the template is valid");
        Self { key, texts, engine }
    }

    async fn open(&self, api: &Api, token: &str) -> Result<Option<Opened>, Fault> {
        let Some(offer) = Offer::open(&api.backend, &self.key, token).await? else {
            return Ok(None);
        };
        let id = &offer.version.announced.dataset;
        let record = records::load_keys(&api.backend.database, id, &[Key::Language]).await?;
        Ok(Some((offer, record.language)))
    }

    fn page(
        &self,
        status: StatusCode,
        standing: Standing,
        opened: Option<&Opened>,
        token: &str,
        zone: &TimeZone,
    ) -> Response {
        let named = opened.and_then(|(offer, _)| {
            self.texts
                .text(&offer.version.text.as_ref()?.parse().ok()?)
                .ok()
        });
        let text = named.unwrap_or(self.texts.default_text());
        let wording = text.wording(opened.and_then(|(_, language)| language.as_ref()));
        let day = |zone: &TimeZone, at| wording.day(&zone.to_datetime(at).date().to_string());
        let notice = match standing {
            Standing::Open => String::new(),
            Standing::JustAccepted => wording.text("accept.thanks").into(),
            Standing::Accepted(at) => {
                format!("{} {}.", wording.text("accept.already"), day(zone, at))
            }
            Standing::Superseded => wording.text("accept.superseded").into(),
            Standing::Invalid => wording.text("accept.invalid").into(),
            Standing::Unavailable => wording.text("accept.unavailable").into(),
        };
        let about = |(
            Offer {
                version,
                depositor,
                is_superseded,
            },
            _,
        ): &Opened| {
            let announced = &version.announced;
            json!({
                "title": version.facts.title.as_deref().unwrap_or(announced.dataset.as_str()),
                "number": announced.number,
                // In UTC, as the version prints it.
                "day": day(&TimeZone::UTC, version.created_at),
                "changes": (announced.number > 1).then(|| wording.changes(&announced.changed)),
                "depositor": depositor,
                "token": (!is_superseded).then_some(token),
                "isOpen": matches!(standing, Standing::Open | Standing::Unavailable),
            })
        };
        let content = json!({
            "language": wording.language,
            "direction": if wording.language.is_right_to_left() { "rtl" } else { "ltr" },
            "text": wording.texts,
            "archive": text.revision.archive["name"],
            "logo": text.logo_url(),
            "notice": notice,
            "isAccepted": matches!(standing, Standing::JustAccepted | Standing::Accepted(_)),
            "offer": opened.map_or(Value::Null, about),
        });
        let html = self
            .engine
            .render("page", &content)
            .expect("the template takes any content");
        let policy = [(header::CONTENT_SECURITY_POLICY, POLICY)];
        (status, policy, Extension(Finished), Html(html)).into_response()
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Wish {
    Show,
    Accept,
    Read,
}

async fn answer(api: &Api, query: &Query, wish: Wish) -> Result<Response, ApiError> {
    let pages = api.pages.as_ref().ok_or_else(ApiError::not_found)?;
    let (token, backend) = (query.get("token").unwrap_or_default(), &api.backend);
    let page =
        |status, standing, opened| pages.page(status, standing, opened, token, &backend.time_zone);
    let unavailable = |fault: Fault, opened| {
        tracing::error!(error = %fault, "a depositor cannot read or accept an agreement");
        page(
            StatusCode::SERVICE_UNAVAILABLE,
            Standing::Unavailable,
            opened,
        )
    };
    let opened = match pages.open(api, token).await {
        Ok(Some(opened)) => opened,
        Ok(None) => return Ok(page(StatusCode::NOT_FOUND, Standing::Invalid, None)),
        Err(fault) => return Ok(unavailable(fault, None)),
    };
    let (offer, about) = (&opened.0, Some(&opened));
    let answered = match (wish, offer.accepted_at()) {
        (Wish::Show, _) if offer.is_superseded => {
            Ok(page(StatusCode::OK, Standing::Superseded, about))
        }
        _ if offer.is_superseded => Ok(page(StatusCode::CONFLICT, Standing::Superseded, about)),
        (Wish::Read, _) => {
            let pdf = offer.version.pdf.read(&backend.storage).await;
            pdf.map(|pdf| (offer.version.download_headers(), pdf).into_response())
        }
        (_, Some(at)) => Ok(page(StatusCode::OK, Standing::Accepted(at), about)),
        (Wish::Show, None) => Ok(page(StatusCode::OK, Standing::Open, about)),
        (Wish::Accept, None) => {
            let accepted = offer.accept(backend).await;
            accepted.map(|()| page(StatusCode::OK, Standing::JustAccepted, about))
        }
    };
    Ok(answered.unwrap_or_else(|fault| unavailable(fault, about)))
}

/// The page for a link. Opening it accepts nothing
#[utoipa::path(get, path = "/api/acceptance", params(Token), responses(
    (status = OK, content_type = "text/html"),
    (status = NOT_FOUND, description = "The link does not count", content_type = "text/html"),
    (status = SERVICE_UNAVAILABLE, content_type = "text/html")))]
async fn show(State(api): Shared, query: Query) -> Result<Response, ApiError> {
    answer(&api, &query, Wish::Show).await
}

/// Accepts the link's version in its depositor's name, by publishing `agreement.accepted`
#[utoipa::path(post, path = "/api/acceptance", params(Token), responses(
    (status = OK, content_type = "text/html"),
    (status = NOT_FOUND, description = "The link does not count", content_type = "text/html"),
    (status = CONFLICT, description = "There is a newer version", content_type = "text/html"),
    (status = SERVICE_UNAVAILABLE, content_type = "text/html")))]
async fn accept(State(api): Shared, query: Query) -> Result<Response, ApiError> {
    answer(&api, &query, Wish::Accept).await
}

/// The link's version
#[utoipa::path(get, path = "/api/acceptance.pdf", params(Token), responses(
    (status = OK, content_type = "application/pdf"),
    (status = NOT_FOUND, description = "The link does not count", content_type = "text/html"),
    (status = CONFLICT, description = "There is a newer version", content_type = "text/html"),
    (status = SERVICE_UNAVAILABLE, content_type = "text/html")))]
async fn pdf(State(api): Shared, query: Query) -> Result<Response, ApiError> {
    answer(&api, &query, Wish::Read).await
}
