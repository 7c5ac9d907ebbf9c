//! Fills the templates, and gives every refusal a page with the navigation on it.

use std::sync::LazyLock;

use axum::Extension;
use axum::extract::{Request, State};
use axum::http::StatusCode;
use axum::middleware::Next;
use axum::response::{Html, IntoResponse, Response};
use handlebars::{Handlebars, handlebars_helper};
use include_dir::{Dir, include_dir};
use jiff::Timestamp;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Value, json};

use super::Operator;
use crate::ops::access::{self, Session};
use crate::ops::given::Given;
use crate::ops::{Refusal, Shared};
use crate::text::shorten;

static TEMPLATES: Dir<'_> = include_dir!("$CARGO_MANIFEST_DIR/src/ops/console/pages");

/// Each section's link and name, and the pages that belong to it.
const SECTIONS: [(&str, &str, &[&str]); 6] = [
    ("", "Now", &["overview"]),
    ("/letters", "Dead letters", &["letters", "letter", "batch"]),
    ("/datasets", "Datasets", &["datasets", "dataset", "diff"]),
    ("/permissions", "Permissions", &["permissions"]),
    ("/dspace", "DSpace", &["dspace"]),
    ("/findings", "Form findings", &["findings"]),
];

handlebars_helper!(url: |text: str| utf8_percent_encode(text, NON_ALPHANUMERIC).to_string());
handlebars_helper!(brief: |text: Json| {
    shorten(text.as_str().unwrap_or_default(), 240).into_owned()
});
handlebars_helper!(time: |text: Json| {
    instant(text).map(|at| at.strftime("%Y-%m-%d %H:%M:%S").to_string()).unwrap_or_default()
});
handlebars_helper!(distance: |text: Json| {
    let length = instant(text).map(|at| at.duration_until(Timestamp::now()).as_secs_f64());
    length.map(period).unwrap_or_default()
});
handlebars_helper!(seconds: |count: f64| period(count));
handlebars_helper!(number: |count: i64| with_commas(count));
handlebars_helper!(counted: |count: i64, noun: str| {
    format!("{} {noun}{}", with_commas(count), if count == 1 { "" } else { "s" })
});

fn instant(text: &Value) -> Option<Timestamp> {
    text.as_str()?.parse().ok()
}

fn period(length: f64) -> String {
    match length.abs() as u64 {
        short @ ..120 => format!("{short} s"),
        medium @ ..7200 => format!("{} min", medium / 60),
        long @ ..172_800 => format!("{} h", long / 3600),
        very_long => format!("{} days", very_long / 86_400),
    }
}

fn with_commas(count: i64) -> String {
    match count {
        ..1000 => count.to_string(),
        _ => format!("{},{:03}", with_commas(count / 1000), count % 1000),
    }
}

static PAGES: LazyLock<Handlebars<'static>> = LazyLock::new(|| {
    let mut pages = Handlebars::new();
    pages.set_prevent_indent(true);
    pages.register_helper("url", Box::new(url));
    pages.register_helper("brief", Box::new(brief));
    pages.register_helper("time", Box::new(time));
    pages.register_helper("distance", Box::new(distance));
    pages.register_helper("seconds", Box::new(seconds));
    pages.register_helper("figure", Box::new(number));
    pages.register_helper("counted", Box::new(counted));
    for file in TEMPLATES.files() {
        let name = file
            .path()
            .file_stem()
            .unwrap_or_default()
            .to_string_lossy();
        let template = file.contents_utf8().unwrap_or_default();
        pages
            .register_template_string(&name, template)
            .expect("the pages are constants");
    }
    pages
});

pub fn page(name: &str, title: &str, operator: Option<&Operator>, mut content: Value) -> Response {
    let section = |(path, label, pages): (_, _, &[&str])| {
        let is_current = pages.contains(&name);
        json!({ "path": path, "label": label, "current": is_current })
    };
    content["sections"] = SECTIONS.map(section).into();
    content["session"] = json!(operator.map(|operator| &operator.0));
    (content["page"], content["heading"]) = (name.into(), title.into());
    match PAGES.render("layout", &content) {
        Ok(html) => Html(html).into_response(),
        Err(error) => (StatusCode::INTERNAL_SERVER_ERROR, error.to_string()).into_response(),
    }
}

/// A form as it was filled in, with its result or with what is wrong.
pub fn form_page(
    name: &str,
    title: &str,
    operator: &Operator,
    mut content: Value,
    result: Result<Value, Refusal>,
) -> Response {
    let status = result
        .as_ref()
        .map_or_else(|refusal| refusal.0, |_| StatusCode::OK);
    match result {
        Ok(result) => content["result"] = result,
        Err(Refusal(_, message)) => content["message"] = message.into(),
    }
    (status, page(name, title, Some(operator), content)).into_response()
}

/// The links between the pages of a list.
pub fn pager(given: &Given, count: usize, size: usize) -> Result<Value, Refusal> {
    let (current, pages) = (given.page()?, count.div_ceil(size).max(1));
    let link = |page: usize| (page != current).then(|| given.with("page", page).query());
    Ok(json!({
        "shown": pages > 1 || current > 1,
        "current": current,
        "pages": pages,
        "first": link(1),
        "previous": link((current - 1).clamp(1, pages)),
        "next": link((current + 1).min(pages)).filter(|_| current < pages),
        "last": link(pages),
    }))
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
        (self.0.0, Extension(self)).into_response()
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
    let Refusal(status, message) = match response.extensions_mut().remove() {
        Some(Failed(refusal)) => refusal,
        None => match Refusal::unless_rejected(response).await {
            Ok(response) => return response,
            Err(refusal) => refusal,
        },
    };
    if status == StatusCode::UNAUTHORIZED {
        return sign_in_page(&message, wanted.as_deref());
    }
    let (title, operator) = (
        status.canonical_reason().unwrap_or_default(),
        session.map(Operator),
    );
    let content = json!({ "message": message });
    (status, page("refusal", title, operator.as_ref(), content)).into_response()
}
