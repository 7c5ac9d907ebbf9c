//! Fills the templates, and gives every refusal a page with the navigation on it.

use std::time::Duration;

use axum::Extension;
use axum::extract::{Request, State};
use axum::http::StatusCode;
use axum::http::header::REFRESH;
use axum::middleware::Next;
use axum::response::{Html, IntoResponse, Response};
use serde::Serialize;
use serde_json::{Value, json};
use url::form_urlencoded;

use super::Operator;
use super::templates::PAGES;
use crate::admin::naming::Names;
use crate::names::{Kind, Named};
use crate::ops::access::{self, Session};
use crate::ops::given::Given;
use crate::ops::{MAX_BODY, Refusal, Shared};

/// After this long a page is shown with ids in place of names.
const WAIT_FOR_NAMES: Duration = Duration::from_secs(5);

/// Each section's link and name, and the pages that belong to it.
const SECTIONS: [(&str, &str, &[&str]); 7] = [
    ("", "Now", &["overview"]),
    ("/letters", "Dead letters", &["letters", "letter", "batch"]),
    (
        "/datasets",
        "Datasets",
        &["datasets", "dataset", "diff", "item"],
    ),
    (
        "/permissions",
        "Permissions",
        &["permissions", "principal", "history"],
    ),
    ("/audit", "Audit", &["audit"]),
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

/// Makes a browser load the page again after so many seconds.
pub fn refreshing(mut page: Response, seconds: Option<u16>) -> Response {
    page.headers_mut()
        .extend(seconds.map(|seconds| (REFRESH, seconds.into())));
    page
}

/// A refusal that is to become a page.
#[derive(Clone)]
pub struct Failed(pub Refusal);

impl Failed {
    pub fn not_signed_in() -> Self {
        Self(Refusal::new(StatusCode::UNAUTHORIZED, ""))
    }
}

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

/// A correction that has been typed, in a request that was refused. The refusal's page keeps it.
#[derive(Serialize)]
pub struct Unsent {
    pub letter: i64,
    pub payload: String,
}

impl Unsent {
    pub fn new(path: &str, form: &Given) -> Option<Self> {
        Some(Self {
            letter: path.strip_prefix("/console/letters/")?.parse().ok()?,
            payload: form.get("payload")?.into(),
        })
    }
}

/// Renders the form for signing in. `wanted` is the page to go to afterwards.
pub fn sign_in_page(message: &str, wanted: Option<&str>, unsent: Option<Unsent>) -> Response {
    let content = json!({ "message": message, "wanted": wanted, "unsent": unsent });
    (
        StatusCode::UNAUTHORIZED,
        page("sign-in", "Sign in", None, content),
    )
        .into_response()
}

pub fn refusal_page(
    Refusal {
        status, message, ..
    }: Refusal,
    session: Option<&Session>,
    unsent: Option<Unsent>,
) -> Response {
    let content = json!({ "message": message, "unsent": unsent });
    let title = status.canonical_reason().unwrap_or_default();
    (status, page("refusal", title, session, content)).into_response()
}

pub async fn refusal_as_page(State(ops): Shared, mut request: Request, next: Next) -> Response {
    let session = access::session(&ops, request.headers()).ok().flatten();
    let (uri, is_safe, mut unsent) = (request.uri().clone(), request.method().is_safe(), None);
    // A form from another site must not put its text before an operator.
    if !is_safe
        && uri.path().starts_with("/console/letters/")
        && access::require_same_origin(request.headers()).is_ok()
    {
        let (parts, body) = request.into_parts();
        let Ok(body) = axum::body::to_bytes(body, MAX_BODY).await else {
            let too_long = Refusal::new(
                StatusCode::PAYLOAD_TOO_LARGE,
                "The form is too long. Go back for your text.",
            );
            return refusal_page(too_long, session.as_ref(), None);
        };
        unsent = Unsent::new(
            uri.path(),
            &Vec::from_iter(form_urlencoded::parse(&body).into_owned()).into(),
        );
        request = Request::from_parts(parts, body.into());
    }
    let mut response = next.run(request).await;
    let nowhere = || Refusal::not_found("There is no such page.");
    let refusal = match response.extensions_mut().remove() {
        Some(Failed(refusal)) => refusal,
        None if response.status() == StatusCode::METHOD_NOT_ALLOWED => nowhere(),
        None => match Refusal::unless_rejected(response).await {
            Ok(response) => return response,
            Err(refusal) if refusal.message.starts_with("Invalid URL") => nowhere(),
            Err(refusal) => refusal,
        },
    };
    if refusal.status != StatusCode::UNAUTHORIZED {
        return refusal_page(refusal, session.as_ref(), unsent);
    }
    let wanted = uri.path_and_query().filter(|_| is_safe || unsent.is_some());
    sign_in_page(
        &refusal.message,
        wanted.map(|wanted| wanted.as_str()),
        unsent,
    )
}
