use axum::Json;
use axum::body::to_bytes;
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use utoipa::ToSchema;

use crate::admin::Error;
use crate::infra::{Fault, Severity};

/// Why a request was not carried out. The console shows it as a page, and the JSON routes as JSON.
#[derive(Debug, Clone, thiserror::Error)]
#[error("{1}")]
pub struct Refusal(pub(super) StatusCode, pub(super) String);

#[derive(Serialize, ToSchema)]
#[schema(as = Refusal)]
pub struct RefusalBody {
    error: String,
}

impl Refusal {
    pub(super) fn bad_request(problem: impl Into<String>) -> Self {
        Self(StatusCode::BAD_REQUEST, problem.into())
    }

    pub(super) fn not_found(problem: impl Into<String>) -> Self {
        Self(StatusCode::NOT_FOUND, problem.into())
    }

    /// Turns the plain-text rejection of an axum extractor into a refusal. Other responses pass.
    pub(super) async fn unless_rejected(response: Response) -> Result<Response, Self> {
        let kind = response.headers().get(CONTENT_TYPE);
        if !kind.is_some_and(|kind| kind.as_bytes().starts_with(b"text/plain")) {
            return Ok(response);
        }
        let status = response.status();
        let problem = to_bytes(response.into_body(), usize::MAX).await;
        Err(Self(
            status,
            String::from_utf8_lossy(&problem.unwrap_or_default()).into(),
        ))
    }
}

impl From<Fault> for Refusal {
    fn from(fault: Fault) -> Self {
        let status = match fault.severity {
            Severity::Foreign
            | Severity::Unavailable
            | Severity::Transient
            | Severity::TimedOut
            | Severity::Busy => StatusCode::SERVICE_UNAVAILABLE,
            Severity::NotFound => StatusCode::NOT_FOUND,
            Severity::Permanent => StatusCode::INTERNAL_SERVER_ERROR,
        };
        Self(status, fault.to_string())
    }
}

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        let status = match error {
            Error::Invalid(_) | Error::NoSelection | Error::NoReason => StatusCode::BAD_REQUEST,
            Error::NotFound(_) => StatusCode::NOT_FOUND,
            Error::Conflict(_) => StatusCode::CONFLICT,
            Error::Dspace(_) => StatusCode::SERVICE_UNAVAILABLE,
            Error::File(_) => StatusCode::INTERNAL_SERVER_ERROR,
            Error::Fault(fault) => return fault.into(),
        };
        Self(status, error.to_string())
    }
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        (self.0, Json(RefusalBody { error: self.1 })).into_response()
    }
}
