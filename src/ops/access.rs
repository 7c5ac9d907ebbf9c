//! Who may use the console and the JSON routes: whoever has `ops.token`, and for looking only
//! whoever has `ops.read_token`.

use std::sync::Arc;

use axum::extract::FromRequestParts;
use axum::http::request::Parts;
use axum::http::{HeaderMap, Method, StatusCode, header};
use jiff::Timestamp;
use jsonwebtoken::{Algorithm, DecodingKey, EncodingKey, Header, Validation};
use secrecy::ExposeSecret;
use serde::{Deserialize, Serialize};

use super::{Ops, Refusal};
use crate::text::{non_blank, printable, sha256, shorten};

const COOKIE: &str = "rightsd_session";
const SESSION_SECONDS: i64 = 8 * 3600;

#[derive(Clone, Copy)]
pub struct Token<'a> {
    secret: &'a str,
    pub may_act: bool,
}

/// Fails if neither token is set.
pub fn tokens(ops: &Ops) -> Result<Vec<Token<'_>>, Refusal> {
    let both = [
        (&ops.settings.token, true),
        (&ops.settings.read_token, false),
    ]
    .into_iter();
    let set = both.filter_map(|(secret, may_act)| {
        Some(Token {
            secret: secret.as_ref()?.expose_secret(),
            may_act,
        })
    });
    let closed = || {
        Refusal::new(
            StatusCode::FORBIDDEN,
            "This is closed until the setting ops.token is set.",
        )
    };
    Some(Vec::from_iter(set))
        .filter(|set| !set.is_empty())
        .ok_or_else(closed)
}

pub fn token<'a>(ops: &'a Ops, given: &str) -> Result<Option<Token<'a>>, Refusal> {
    Ok(tokens(ops)?
        .into_iter()
        .find(|token| same(token.secret, given)))
}

/// Every request that changes something is a POST.
pub fn require_right(may_act: bool, method: &Method) -> Result<(), Refusal> {
    let problem = "This token is for looking only. Ask an operator, who has ops.token.";
    (may_act || method.is_safe())
        .then_some(())
        .ok_or_else(|| Refusal::new(StatusCode::FORBIDDEN, problem))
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
    pub may_act: bool,
}

impl FromRequestParts<Arc<Ops>> for Bearer {
    type Rejection = Refusal;

    async fn from_request_parts(parts: &mut Parts, ops: &Arc<Ops>) -> Result<Self, Refusal> {
        let given =
            text(&parts.headers, header::AUTHORIZATION).and_then(|value| value.split_once(' '));
        let given = given.filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"));
        let token = token(ops, given.map_or("", |(_, given)| given))?.filter(|_| given.is_some());
        let Some(Token { may_act, .. }) = token else {
            return Err(Refusal::new(
                StatusCode::UNAUTHORIZED,
                "Send ops.token as a bearer token.",
            ));
        };
        require_right(may_act, &parts.method)?;
        let actor = actor(text(&parts.headers, "x-operator"), "API");
        Ok(Self { actor, may_act })
    }
}

/// A browser that has signed in. It is kept in a signed cookie, so every worker knows it.
#[derive(Clone, Serialize, Deserialize)]
pub struct Session {
    pub actor: String,
    /// Every form carries this, and another site cannot read it. It is also the session's id.
    pub csrf: String,
    exp: i64,
    /// This follows from the token that signed the cookie, whatever the cookie says.
    #[serde(rename = "mayAct", skip_deserializing)]
    pub may_act: bool,
}

impl Session {
    pub fn new(actor: String, may_act: bool) -> Self {
        Self {
            actor,
            csrf: uuid::Uuid::new_v4().to_string(),
            exp: Timestamp::now().as_second() + SESSION_SECONDS,
            may_act,
        }
    }

    pub fn signed_in_as(name: &str, token: Token<'_>) -> Self {
        Self::new(actor(Some(name), "console"), token.may_act)
    }

    pub fn expires(&self) -> Timestamp {
        Timestamp::from_second(self.exp).unwrap_or(Timestamp::MAX)
    }

    /// The session may have been signed out, which only Postgres knows.
    fn read(headers: &HeaderMap, token: Token<'_>) -> Option<Self> {
        let cookies = headers
            .get_all(header::COOKIE)
            .iter()
            .flat_map(|value| value.as_bytes().split(|&byte| byte == b';'))
            // Another application's cookie on this host may hold any bytes.
            .filter_map(|cookie| str::from_utf8(cookie).ok());
        let key = DecodingKey::from_secret(token.secret.as_bytes()).ok()?;
        let mut values =
            cookies.filter_map(|cookie| cookie.trim().strip_prefix(COOKIE)?.strip_prefix('='));
        values
            .find_map(|value| {
                jsonwebtoken::decode::<Self>(value, &key, &Validation::new(Algorithm::HS256)).ok()
            })
            .map(|read| Self {
                may_act: token.may_act,
                ..read.claims
            })
    }

    /// The `Set-Cookie` that starts this session, or with `None` ends any.
    pub fn cookie(session: Option<(&Self, Token<'_>)>, request: &HeaderMap) -> String {
        let value = session.and_then(|(session, token)| {
            let key = EncodingKey::from_secret(token.secret.as_bytes()).ok()?;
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

/// The session in a request's cookie, whichever token it was started with.
pub fn session(ops: &Ops, headers: &HeaderMap) -> Result<Option<Session>, Refusal> {
    Ok(tokens(ops)?
        .into_iter()
        .find_map(|token| Session::read(headers, token)))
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
