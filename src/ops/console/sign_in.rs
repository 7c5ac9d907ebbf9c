use std::sync::Arc;

use axum::Form;
use axum::extract::{FromRequestParts, State};
use axum::http::request::Parts;
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Redirect, Response};
use serde::Deserialize;

use super::{Failed, Reply};
use crate::ops::access::{self, Bearer, Session};
use crate::ops::{Ops, Refusal, Shared};

/// Someone who has signed in, or who sends the token itself.
pub struct Operator(pub Session);

impl FromRequestParts<Arc<Ops>> for Operator {
    type Rejection = Failed;

    async fn from_request_parts(parts: &mut Parts, ops: &Arc<Ops>) -> Reply<Self> {
        if !parts.method.is_safe() {
            access::require_same_origin(&parts.headers)?;
        }
        if let Some(session) = Session::read(&parts.headers, access::token(ops)?) {
            return Ok(Self(session));
        }
        let bearer = Bearer::from_request_parts(parts, ops)
            .await
            .map_err(|_| Refusal(StatusCode::UNAUTHORIZED, String::new()))?;
        Ok(Self(Session::new(bearer.actor)))
    }
}

impl Operator {
    /// Whether a form came from one of this session's own pages.
    pub(super) fn check(&self, csrf: &str) -> Result<(), Refusal> {
        let stale = || {
            Refusal(
                StatusCode::FORBIDDEN,
                "The form is not from this session; load its page again.".into(),
            )
        };
        access::same(&self.0.csrf, csrf)
            .then_some(())
            .ok_or_else(stale)
    }
}

#[derive(Deserialize)]
pub struct Credentials {
    #[serde(default)]
    name: String,
    token: String,
}

pub async fn sign_in(
    State(ops): Shared,
    headers: HeaderMap,
    Form(given): Form<Credentials>,
) -> Reply {
    access::require_same_origin(&headers)?;
    let token = access::token(&ops)?;
    if !access::same(token, given.token.trim()) {
        return Err(Refusal(StatusCode::UNAUTHORIZED, "That is not the token.".into()).into());
    }
    Ok(home_with(Session::cookie(
        Some(&Session::signed_in_as(&given.name)),
        token,
        &headers,
    )))
}

pub async fn sign_out(_: Operator, State(ops): Shared, headers: HeaderMap) -> Reply {
    Ok(home_with(Session::cookie(
        None,
        access::token(&ops)?,
        &headers,
    )))
}

fn home_with(cookie: String) -> Response {
    ([(header::SET_COOKIE, cookie)], Redirect::to("/console")).into_response()
}
