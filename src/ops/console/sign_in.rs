//! Signing in and out. `operator` tells who a request is from.

use std::time::Duration;

use axum::Form;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode, Uri, header};
use axum::response::{IntoResponse, Redirect};
use serde_json::json;

use super::page::{Unsent, page, refusal_page, sign_in_page};
use super::{Failed, Operator, Reply, letter};
use crate::admin::sessions;
use crate::infra::Dependency;
use crate::infra::health::within;
use crate::ops::Shared;
use crate::ops::access::{self, Session};
use crate::ops::given::Given;

const PATIENCE: Duration = Duration::from_secs(4);

pub async fn sign_in(State(ops): Shared, headers: HeaderMap, Form(form): Form<Given>) -> Reply {
    access::require_same_origin(&headers)?;
    let field = |name| form.get(name).unwrap_or_default();
    // This is the page that was asked for, such as one that an alert links to.
    let wanted = form.get("wanted").filter(|it| {
        (it.starts_with("/console/") || it.starts_with("/console?")) && it.parse::<Uri>().is_ok()
    });
    let unsent = wanted.and_then(|wanted| Unsent::new(wanted, &form));
    let Some(token) =
        access::token(&ops, field("token").trim())?.filter(|_| form.get("token").is_some())
    else {
        return Ok(sign_in_page("That is not the token.", wanted, unsent));
    };
    let session = Session::signed_in_as(field("name"), token);
    let cookie = [(
        header::SET_COOKIE,
        Session::cookie(Some((&session, token)), &headers),
    )];
    let operator = Operator {
        session,
        ops: ops.clone(),
    };
    if let Some(unsent) = unsent {
        let keeping = async {
            access::require_right(token.may_act, &axum::http::Method::POST)?;
            let kept = tokio::time::timeout(
                PATIENCE,
                letter::keep_draft(&operator, unsent.letter, &unsent.payload),
            );
            kept.await
                .map_err(|_| Dependency::POSTGRES.unavailable("it does not answer"))?
        };
        if let Err(Failed(refusal)) = keeping.await {
            return Ok((
                cookie,
                refusal_page(refusal, Some(&operator.session), Some(unsent)),
            )
                .into_response());
        }
    }
    Ok((cookie, Redirect::to(wanted.unwrap_or("/console"))).into_response())
}

/// Ends the session on every process. The browser loses its cookie even if that fails.
pub async fn sign_out(State(ops): Shared, headers: HeaderMap) -> Reply {
    access::require_same_origin(&headers)?;
    let session = access::session(&ops, &headers)?;
    let session = session.ok_or_else(Failed::not_signed_in)?;
    let (cookie, expires) = (
        [(header::SET_COOKIE, Session::cookie(None, &headers))],
        session.expires(),
    );
    let end = async move || {
        within(
            PATIENCE,
            Dependency::POSTGRES,
            sessions::end(&ops.sessions, &session.csrf, expires),
        )
        .await
    };
    let Err(fault) = end().await else {
        return Ok((cookie, Redirect::to("/console")).into_response());
    };
    tokio::spawn(async move {
        while end().await.is_err() && jiff::Timestamp::now() < expires {
            tokio::time::sleep(Duration::from_secs(1)).await;
        }
    });
    let message = format!(
        "This browser is signed out, but that could not be stored ({fault}). This process keeps \
         trying. Until it succeeds, a copy of the session's cookie still works, at most until {expires}."
    );
    let page = page("sign-in", "Sign in", None, json!({ "message": message }));
    Ok((StatusCode::SERVICE_UNAVAILABLE, cookie, page).into_response())
}
