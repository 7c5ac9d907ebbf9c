use axum::Json;
use axum::body::to_bytes;
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use utoipa::ToSchema;

use crate::admin::Error;
use crate::admin::finding::Choices;
use crate::infra::{Fault, Severity};

/// Why a request was not carried out. The console shows it as a page, and the JSON routes as JSON.
#[derive(Debug, Clone, thiserror::Error)]
#[error("{message}")]
pub struct Refusal {
    pub(super) status: StatusCode,
    pub(super) message: String,
    pub(super) choices: Option<Box<Choices>>,
}

#[derive(Serialize, ToSchema)]
#[schema(as = Refusal)]
pub struct RefusalBody {
    error: String,
    /// What may have been meant, if that is unclear.
    #[serde(skip_serializing_if = "Option::is_none")]
    choices: Option<Box<Choices>>,
}

impl Refusal {
    pub(super) fn new(status: StatusCode, message: impl Into<String>) -> Self {
        Self {
            status,
            message: message.into(),
            choices: None,
        }
    }

    pub(super) fn bad_request(problem: impl Into<String>) -> Self {
        Self::new(StatusCode::BAD_REQUEST, problem)
    }

    pub(super) fn not_found(problem: impl Into<String>) -> Self {
        Self::new(StatusCode::NOT_FOUND, problem)
    }

    /// Turns the plain-text rejection of an axum extractor into a refusal. Other responses pass.
    pub(super) async fn unless_rejected(response: Response) -> Result<Response, Self> {
        let kind = response.headers().get(CONTENT_TYPE);
        if !kind.is_some_and(|kind| kind.as_bytes().starts_with(b"text/plain")) {
            return Ok(response);
        }
        let status = response.status();
        let problem = to_bytes(response.into_body(), usize::MAX).await;
        Err(Self::new(
            status,
            String::from_utf8_lossy(&problem.unwrap_or_default()),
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
        Self::new(status, fault.to_string())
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
            Error::Unclear(choices) => {
                let refusal = Self::new(StatusCode::CONFLICT, &choices.problem);
                return Self {
                    choices: Some(choices.into()),
                    ..refusal
                };
            }
            Error::Fault(fault) => return fault.into(),
        };
        Self::new(status, error.to_string())
    }
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        let body = RefusalBody {
            error: self.message,
            choices: self.choices,
        };
        (self.status, Json(body)).into_response()
    }
}
