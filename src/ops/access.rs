//! Who may use the console and the JSON routes: whoever has `ops.token`.

use std::sync::Arc;

use axum::extract::FromRequestParts;
use axum::http::request::Parts;
use axum::http::{HeaderMap, StatusCode, header};
use jsonwebtoken::{Algorithm, DecodingKey, EncodingKey, Header, Validation};
use secrecy::ExposeSecret;
use serde::{Deserialize, Serialize};

use super::{Ops, Refusal};
use crate::text::{non_blank, printable, sha256, shorten};

const COOKIE: &str = "rightsd_session";
const SESSION_SECONDS: i64 = 8 * 3600;

pub fn token(ops: &Ops) -> Result<&str, Refusal> {
    let closed = || {
        Refusal::new(
            StatusCode::FORBIDDEN,
            "This is closed until the setting ops.token is set.",
        )
    };
    ops.token
        .as_ref()
        .map(ExposeSecret::expose_secret)
        .ok_or_else(closed)
}

/// Compares a secret by its digest, so that the time taken tells nothing about it.
pub fn same(secret: &str, given: &str) -> bool {
    sha256(secret) == sha256(given)
}

fn text(headers: &HeaderMap, name: impl header::AsHeaderName) -> Option<&str> {
    str::from_utf8(headers.get(name)?.as_bytes()).ok()
}

/// What the log of replays calls someone. All operators share one token, so the name is not
/// verified.
fn actor(name: Option<&str>, through: &str) -> String {
    format!(
        "{} ({through})",
        printable(&shorten(name.and_then(non_blank).unwrap_or("someone"), 80))
    )
}

/// A caller with the token itself. No browser sends that unasked, so such a request cannot be
/// forged.
pub struct Bearer {
    pub actor: String,
}

impl FromRequestParts<Arc<Ops>> for Bearer {
    type Rejection = Refusal;

    async fn from_request_parts(parts: &mut Parts, ops: &Arc<Ops>) -> Result<Self, Refusal> {
        let token = token(ops)?;
        match text(&parts.headers, header::AUTHORIZATION).and_then(|value| value.split_once(' ')) {
            Some((scheme, given))
                if scheme.eq_ignore_ascii_case("bearer") && same(token, given) =>
            {
                Ok(Self {
                    actor: actor(text(&parts.headers, "x-operator"), "API"),
                })
            }
            _ => Err(Refusal::new(
                StatusCode::UNAUTHORIZED,
                "Send ops.token as a bearer token.",
            )),
        }
    }
}

/// A browser that has signed in. It is kept in a signed cookie, so every worker knows it.
#[derive(Serialize, Deserialize)]
pub struct Session {
    pub actor: String,
    /// Every form carries this, and another site cannot read it.
    pub csrf: String,
    exp: i64,
}

impl Session {
    pub fn new(actor: String) -> Self {
        Self {
            actor,
            csrf: uuid::Uuid::new_v4().to_string(),
            exp: jiff::Timestamp::now().as_second() + SESSION_SECONDS,
        }
    }

    pub fn signed_in_as(name: &str) -> Self {
        Self::new(actor(Some(name), "console"))
    }

    pub fn read(headers: &HeaderMap, token: &str) -> Option<Self> {
        let cookies = headers
            .get_all(header::COOKIE)
            .iter()
            .flat_map(|value| value.as_bytes().split(|&byte| byte == b';'))
            // Another application's cookie on this host may hold any bytes.
            .filter_map(|cookie| str::from_utf8(cookie).ok());
        let key = DecodingKey::from_secret(token.as_bytes()).ok()?;
        let mut values =
            cookies.filter_map(|cookie| cookie.trim().strip_prefix(COOKIE)?.strip_prefix('='));
        values
            .find_map(|value| {
                jsonwebtoken::decode(value, &key, &Validation::new(Algorithm::HS256)).ok()
            })
            .map(|token| token.claims)
    }

    /// The `Set-Cookie` that starts this session, or with `None` ends any.
    pub fn cookie(session: Option<&Self>, token: &str, request: &HeaderMap) -> String {
        let key = EncodingKey::from_secret(token.as_bytes()).ok();
        let value = session.zip(key).and_then(|(session, key)| {
            jsonwebtoken::encode(&Header::default(), session, &key).ok()
        });
        let age = if value.is_some() { SESSION_SECONDS } else { 0 };
        let secure = if text(request, "x-forwarded-proto") == Some("https") {
            "; Secure"
        } else {
            ""
        };
        format!(
            "{COOKIE}={}; Path=/console; Max-Age={age}; HttpOnly; SameSite=Strict{secure}",
            value.unwrap_or_default()
        )
    }
}

/// Refuses what a browser says it sends for a page of another origin.
pub fn require_same_origin(headers: &HeaderMap) -> Result<(), Refusal> {
    let same = match (
        text(headers, "sec-fetch-site"),
        text(headers, header::ORIGIN),
    ) {
        (Some(site), _) => site == "same-origin",
        (None, Some(origin)) => {
            origin.split_once("://").map(|(_, host)| host) == text(headers, header::HOST)
        }
        (None, None) => true,
    };
    if same {
        Ok(())
    } else {
        Err(Refusal::new(
            StatusCode::FORBIDDEN,
            "The request comes from another site.",
        ))
    }
}
