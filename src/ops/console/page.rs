//! Fills the templates, and gives every refusal a page with the navigation on it.

use std::time::Duration;

use axum::Extension;
use axum::extract::{Request, State};
use axum::http::StatusCode;
use axum::middleware::Next;
use axum::response::{Html, IntoResponse, Response};
use serde_json::{Value, json};

use super::Operator;
use super::templates::PAGES;
use crate::admin::naming::Names;
use crate::names::{Kind, Named};
use crate::ops::access::{self, Session};
use crate::ops::given::Given;
use crate::ops::{Refusal, Shared};

/// After this long a page is shown with ids in place of names.
const WAIT_FOR_NAMES: Duration = Duration::from_secs(5);

/// Each section's link and name, and the pages that belong to it.
const SECTIONS: [(&str, &str, &[&str]); 6] = [
    ("", "Now", &["overview"]),
    ("/letters", "Dead letters", &["letters", "letter", "batch"]),
    (
        "/datasets",
        "Datasets",
        &["datasets", "dataset", "diff", "item"],
    ),
    ("/permissions", "Permissions", &["permissions", "principal"]),
    ("/dspace", "DSpace", &["dspace"]),
    ("/findings", "Form findings", &["findings"]),
];

pub fn page(name: &str, title: &str, session: Option<&Session>, mut content: Value) -> Response {
    let section = |(path, label, pages): (_, _, &[&str])| {
        let is_current = pages.contains(&name);
        json!({ "path": path, "label": label, "current": is_current })
    };
    content["sections"] = SECTIONS.map(section).into();
    content["session"] = json!(session);
    (content["page"], content["heading"]) = (name.into(), title.into());
    match PAGES.render("layout", &content) {
        Ok(html) => Html(html).into_response(),
        Err(error) => (StatusCode::INTERNAL_SERVER_ERROR, error.to_string()).into_response(),
    }
}

impl Operator {
    /// Looks up the names of all that `content` mentions, unless it has `names` already.
    pub async fn page(&self, name: &str, title: &str, mut content: Value) -> Response {
        if content.get("names").is_none() {
            let names = Names::within(&self.ops.environment, &content);
            let names = tokio::time::timeout(WAIT_FOR_NAMES, names).await;
            content["names"] = json!(names.ok().and_then(Result::ok));
        }
        page(name, title, Some(&self.session), content)
    }

    /// A form as it was filled in, with its result or with what is wrong.
    pub async fn form_page(
        &self,
        name: &str,
        title: &str,
        given: &Given,
        mut content: Value,
        result: Result<Value, Refusal>,
    ) -> Response {
        let status = result
            .as_ref()
            .map_or_else(|refusal| refusal.status, |_| StatusCode::OK);
        content["given"] = json!(given);
        match result {
            Ok(result) => content["result"] = result,
            Err(Refusal {
                message, choices, ..
            }) => {
                content["message"] = message.into();
                content["choices"] = json!(choices.map(|choices| {
                    let link = |it: &Named| {
                        // A file that is chosen takes the place of the item and the path.
                        let rest = if it.kind == Kind::File {
                            given.without("path").without("dataset")
                        } else {
                            given.clone()
                        };
                        json!({ "it": it, "link": rest.with(choices.field, &it.id).query() })
                    };
                    Value::from_iter(choices.matches.iter().map(link))
                }));
            }
        }
        (status, self.page(name, title, content).await).into_response()
    }
}

/// A refusal that is to become a page.
#[derive(Clone)]
pub struct Failed(Refusal);

impl<R: Into<Refusal>> From<R> for Failed {
    fn from(refusal: R) -> Self {
        Self(refusal.into())
    }
}

impl IntoResponse for Failed {
    fn into_response(self) -> Response {
        (self.0.status, Extension(self)).into_response()
    }
}

/// Renders the form for signing in. `wanted` is the page to go to afterwards.
pub fn sign_in_page(message: &str, wanted: Option<&str>) -> Response {
    let content = json!({ "message": message, "wanted": wanted });
    (
        StatusCode::UNAUTHORIZED,
        page("sign-in", "Sign in", None, content),
    )
        .into_response()
}

pub async fn refusal_as_page(State(ops): Shared, request: Request, next: Next) -> Response {
    let session = access::token(&ops)
        .ok()
        .and_then(|token| Session::read(request.headers(), token));
    let wanted = request.uri().path_and_query().map(ToString::to_string);
    let wanted = wanted.filter(|_| request.method().is_safe());
    let mut response = next.run(request).await;
    let Refusal {
        status, message, ..
    } = match response.extensions_mut().remove() {
        Some(Failed(refusal)) => refusal,
        None => match Refusal::unless_rejected(response).await {
            Ok(response) => return response,
            Err(refusal) => refusal,
        },
    };
    if status == StatusCode::UNAUTHORIZED {
        return sign_in_page(&message, wanted.as_deref());
    }
    let title = status.canonical_reason().unwrap_or_default();
    let content = json!({ "message": message });
    (status, page("refusal", title, session.as_ref(), content)).into_response()
}
