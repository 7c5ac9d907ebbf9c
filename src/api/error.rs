//! Refusals, in the body that DSpace gives them.

use std::time::Duration;

use axum::Json;
use axum::extract::Request;
use axum::http::{HeaderValue, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use utoipa::ToSchema;

use crate::infra::{Fault, Severity};

const DEADLINE: Duration = Duration::from_secs(10);
const TAKE_POSTS: [&str; 3] = ["/api/acceptance", "/api/cc/details", "/api/authz/filter"];

#[derive(Debug, Clone)]
pub struct ApiError {
    status: StatusCode,
    message: String,
    /// The error means only that rightsd does not know, so the gateway asks DSpace instead.
    pub is_for_lack_of_knowledge: bool,
}

impl ApiError {
    fn new(status: StatusCode, message: impl Into<String>) -> Self {
        Self {
            status,
            message: message.into(),
            is_for_lack_of_knowledge: false,
        }
    }

    pub fn or_ask_dspace(self) -> Self {
        Self {
            is_for_lack_of_knowledge: true,
            ..self
        }
    }

    pub fn unknown() -> Self {
        Self::not_found().or_ask_dspace()
    }

    pub fn undecided(doubt: &str) -> Self {
        let message =
            format!("rightsd cannot answer, because {doubt}; set dspace.url, or ask DSpace");
        Self::new(StatusCode::SERVICE_UNAVAILABLE, message)
    }

    pub fn looped() -> Self {
        Self::new(
            StatusCode::LOOP_DETECTED,
            "This request has been through rightsd before",
        )
    }

    pub fn dspace_is_away(fault: Fault) -> Self {
        tracing::warn!(error = fault.message, "cannot ask DSpace");
        Self::unavailable("DSpace did not answer")
    }

    pub fn bad_request(message: impl Into<String>) -> Self {
        Self::new(StatusCode::BAD_REQUEST, message)
    }

    pub fn unauthorized() -> Self {
        Self::new(StatusCode::UNAUTHORIZED, "Authentication is required")
    }

    pub fn forbidden() -> Self {
        Self::new(StatusCode::FORBIDDEN, "Access is denied")
    }

    pub fn not_found() -> Self {
        Self::new(StatusCode::NOT_FOUND, "The resource was not found")
    }

    pub fn method_not_allowed() -> Self {
        Self::new(
            StatusCode::METHOD_NOT_ALLOWED,
            "This method is not supported here",
        )
    }

    pub fn unavailable(what: &str) -> Self {
        Self::new(
            StatusCode::SERVICE_UNAVAILABLE,
            format!("{what}; try again shortly"),
        )
    }
}

impl From<Fault> for ApiError {
    fn from(fault: Fault) -> Self {
        // The health checks log an outage once.
        if fault.severity != Severity::Unavailable {
            tracing::error!(error = %fault, "a request failed");
        }
        Self::unavailable("The database did not answer").or_ask_dspace()
    }
}

impl IntoResponse for ApiError {
    fn into_response(self) -> Response {
        (self.status, axum::Extension(self)).into_response()
    }
}

#[derive(Serialize, ToSchema)]
#[schema(as = Error)]
pub struct ErrorBody<'a> {
    #[schema(format = DateTime)]
    timestamp: String,
    status: u16,
    error: &'a str,
    message: &'a str,
    path: String,
}

/// Marks a reply whose body stays as it is: a page, or DSpace's own reply.
#[derive(Clone)]
pub struct Finished;

/// Gives every refusal its body, those of the framework too, and every request a deadline.
pub async fn in_dspace_form(request: Request, next: Next) -> Response {
    let path = request.uri().path().to_owned();
    let answered = tokio::time::timeout(DEADLINE, next.run(request)).await;
    let mut response = answered
        .unwrap_or_else(|_| ApiError::unavailable("The answer took too long").into_response());
    let (status, takes_posts) = (response.status(), TAKE_POSTS.contains(&&*path));
    let is_finished = response.extensions().get::<Finished>().is_some();
    if !is_finished && (status.is_client_error() || status.is_server_error()) {
        let error = status.canonical_reason().unwrap_or_default();
        let message = response
            .extensions()
            .get::<ApiError>()
            .map_or(error, |refusal| &refusal.message);
        let timestamp = jiff::Timestamp::now()
            .strftime("%Y-%m-%dT%H:%M:%S%.3f+00:00")
            .to_string();
        let body = ErrorBody {
            timestamp,
            status: status.as_u16(),
            error,
            message,
            path,
        };
        response = (status, Json(body)).into_response();
    }
    let advice = match status {
        _ if is_finished => None,
        StatusCode::UNAUTHORIZED => Some((header::WWW_AUTHENTICATE, "Bearer")),
        // For the other routes, the router adds this header.
        StatusCode::METHOD_NOT_ALLOWED if !takes_posts => Some((header::ALLOW, "GET, HEAD")),
        StatusCode::SERVICE_UNAVAILABLE => Some((header::RETRY_AFTER, "2")),
        _ => None,
    };
    // An answer is about one caller at one moment, and its address may be a secret link.
    let always = [
        (header::CACHE_CONTROL, "no-store"),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::REFERRER_POLICY, "no-referrer"),
    ];
    response.headers_mut().extend(
        advice
            .into_iter()
            .chain(always)
            .map(|(name, value)| (name, HeaderValue::from_static(value))),
    );
    response
}
