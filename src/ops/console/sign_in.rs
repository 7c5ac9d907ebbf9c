use std::sync::Arc;

use axum::Form;
use axum::extract::{FromRequestParts, State};
use axum::http::request::Parts;
use axum::http::{HeaderMap, StatusCode, Uri, header};
use axum::response::{IntoResponse, Redirect, Response};
use serde::Deserialize;

use super::page::sign_in_page;
use super::{Failed, Reply};
use crate::ops::access::{self, Bearer, Session};
use crate::ops::given::Given;
use crate::ops::{Ops, Refusal, Shared};

/// Someone who has signed in, or who sends the token itself.
pub struct Operator {
    pub session: Session,
    pub ops: Arc<Ops>,
}

impl FromRequestParts<Arc<Ops>> for Operator {
    type Rejection = Failed;

    async fn from_request_parts(parts: &mut Parts, ops: &Arc<Ops>) -> Reply<Self> {
        if !parts.method.is_safe() {
            access::require_same_origin(&parts.headers)?;
        }
        if let Some(session) = Session::read(&parts.headers, access::token(ops)?) {
            return Ok(Self {
                session,
                ops: ops.clone(),
            });
        }
        let bearer = Bearer::from_request_parts(parts, ops)
            .await
            .map_err(|_| Refusal::new(StatusCode::UNAUTHORIZED, String::new()))?;
        Ok(Self {
            session: Session::new(bearer.actor),
            ops: ops.clone(),
        })
    }
}

impl Operator {
    /// Whether a form came from one of this session's own pages.
    pub(super) fn check(&self, form: &Given) -> Result<(), Refusal> {
        let stale = || {
            Refusal::new(
                StatusCode::FORBIDDEN,
                "The form is not from this session; load its page again.",
            )
        };
        access::same(&self.session.csrf, form.get("csrf").unwrap_or_default())
            .then_some(())
            .ok_or_else(stale)
    }
}

#[derive(Deserialize)]
pub struct Credentials {
    #[serde(default)]
    name: String,
    token: String,
    /// The page that was asked for, such as one that an alert links to.
    #[serde(default)]
    wanted: String,
}

pub async fn sign_in(
    State(ops): Shared,
    headers: HeaderMap,
    Form(given): Form<Credentials>,
) -> Reply {
    access::require_same_origin(&headers)?;
    let token = access::token(&ops)?;
    if !access::same(token, given.token.trim()) {
        return Ok(sign_in_page("That is not the token.", Some(&given.wanted)));
    }
    let cookie = Session::cookie(Some(&Session::signed_in_as(&given.name)), token, &headers);
    let is_ours = given.wanted.starts_with("/console/") && given.wanted.parse::<Uri>().is_ok();
    Ok(redirect(
        if is_ours { &given.wanted } else { "/console" },
        cookie,
    ))
}

pub async fn sign_out(_: Operator, State(ops): Shared, headers: HeaderMap) -> Reply {
    Ok(redirect(
        "/console",
        Session::cookie(None, access::token(&ops)?, &headers),
    ))
}

fn redirect(to: &str, cookie: String) -> Response {
    ([(header::SET_COOKIE, cookie)], Redirect::to(to)).into_response()
}
