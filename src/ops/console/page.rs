use std::sync::LazyLock;

use axum::http::StatusCode;
use axum::response::{Html, IntoResponse, Response};
use handlebars::{Handlebars, handlebars_helper};
use jiff::Timestamp;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Value, json};

use super::sign_in::Operator;
use crate::ops::Refusal;
use crate::text::shorten;

handlebars_helper!(url: |text: str| utf8_percent_encode(text, NON_ALPHANUMERIC).to_string());
handlebars_helper!(brief: |text: str| shorten(text, 240).into_owned());
handlebars_helper!(time: |text: str| text.parse::<Timestamp>().map(|at| at.strftime("%Y-%m-%d %H:%M:%S").to_string()).unwrap_or_default());

static PAGES: LazyLock<Handlebars<'static>> = LazyLock::new(|| {
    let mut pages = Handlebars::new();
    pages.set_strict_mode(true);
    pages.set_prevent_indent(true);
    pages.register_helper("url", Box::new(url));
    pages.register_helper("brief", Box::new(brief));
    pages.register_helper("time", Box::new(time));
    macro_rules! register {
        ($($name:literal),+) => {
            $(pages.register_template_string($name, include_str!(concat!("pages/", $name, ".hbs"))).expect("the pages are constants");)+
        };
    }
    register!(
        "layout", "actions", "sign-in", "refusal", "overview", "letters", "letter", "dataset",
        "findings"
    );
    pages
});

pub fn page(name: &str, title: &str, operator: Option<&Operator>, mut content: Value) -> Response {
    (content["page"], content["title"], content["session"]) = (
        name.into(),
        title.into(),
        json!(operator.map(|operator| &operator.0)),
    );
    match PAGES.render("layout", &content) {
        Ok(html) => Html(html).into_response(),
        Err(error) => (StatusCode::INTERNAL_SERVER_ERROR, error.to_string()).into_response(),
    }
}

/// A refusal as a page.
pub struct Failed(Refusal);

impl<R: Into<Refusal>> From<R> for Failed {
    fn from(refusal: R) -> Self {
        Self(refusal.into())
    }
}

impl IntoResponse for Failed {
    fn into_response(self) -> Response {
        let Refusal(status, message) = self.0;
        let (name, title) = if status == StatusCode::UNAUTHORIZED {
            ("sign-in", "Sign in")
        } else {
            ("refusal", status.canonical_reason().unwrap_or_default())
        };
        (
            status,
            page(name, title, None, json!({ "message": message })),
        )
            .into_response()
    }
}
