//! The pages' templates, and the helpers that they can use.

use std::sync::LazyLock;

use handlebars::{
    Context, Handlebars, Helper, HelperDef, RenderContext, RenderError, ScopedJson,
    handlebars_helper,
};
use include_dir::{Dir, include_dir};
use jiff::Timestamp;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use regex::Regex;
use serde_json::Value;

use crate::admin::naming::with_names;
use crate::text::{shorten, with_commas};

static TEMPLATES: Dir<'_> = include_dir!("$CARGO_MANIFEST_DIR/src/ops/console/pages");

/// A pointer to a command in a message that the commands print too. A page has a link instead.
static POINTER: LazyLock<Regex> = LazyLock::new(|| {
    Regex::new(r" \(see `rightsd [a-z ]+`\)|; see `rightsd [a-z ]+`").expect("it is a constant")
});

/// `{{named text}}` writes a text for people: with names in place of its ids, and without commands.
struct Named;

impl HelperDef for Named {
    fn call_inner<'reg: 'rc, 'rc>(
        &self,
        helper: &Helper<'rc>,
        _: &'reg Handlebars<'reg>,
        page: &'rc Context,
        _: &mut RenderContext<'reg, 'rc>,
    ) -> Result<ScopedJson<'rc>, RenderError> {
        let text = helper.param(0).and_then(|text| text.value().as_str());
        let text = POINTER.replace_all(text.unwrap_or_default(), "");
        let text = text.replace("with --reset-version", "and reset the version");
        let name = |id: &str| page.data()["names"][id].as_str();
        Ok(ScopedJson::Derived(
            with_names(&text, name, |name, _| name.into()).into(),
        ))
    }
}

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

pub static PAGES: LazyLock<Handlebars<'static>> = LazyLock::new(|| {
    let mut pages = Handlebars::new();
    pages.set_prevent_indent(true);
    pages.register_helper("named", Box::new(Named));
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
