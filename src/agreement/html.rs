//! Fills the Handlebars templates.

use std::borrow::Cow;
use std::collections::BTreeMap;

use base64::prelude::{BASE64_STANDARD, Engine};
use handlebars::{
    Context, Handlebars, Helper, HelperDef, HelperResult, JsonRender, JsonTruthy, Output,
    RenderContext, RenderErrorReason, Renderable,
};
use serde::Serialize;
use serde_json::{Value, json};

use super::content::{Content, FileRow, TemplateRows};
use super::register::{Attached, Particulars};
use super::templates::{STYLESHEET, TemplateSet, media_type};
use super::{Replaced, Stamp, refusal};
use crate::dataset::{FileAccess, Language};
use crate::infra::Fault;
use crate::infra::setting::BadSetting;
use crate::text::properties::Properties;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Medium {
    /// For a renderer, which has the stylesheet and the images already.
    Pdf,
    /// Like `Pdf`, but with placeholders for the rows of a long file table.
    Stencil,
    /// For a browser: the stylesheet and the images are inlined.
    Screen,
}

pub struct Pages {
    pub templates: TemplateSet,
    engines: BTreeMap<Language, Handlebars<'static>>,
}

/// The data of one agreement, as it is attached to the PDF.
#[derive(Serialize)]
struct AgreementData<'a> {
    #[serde(flatten)]
    content: &'a Content,
    files: TemplateRows<'a>,
    file_count: usize,
    archive: &'a Value,
    version: &'a str,
    created: Value,
    sample: bool,
    number: Option<i32>,
    replaces: Option<Value>,
    #[serde(skip_serializing_if = "Option::is_none")]
    register: Option<Attached>,
}

/// All that a template can name.
#[derive(Serialize)]
struct Placeholders<'a> {
    #[serde(flatten)]
    data: AgreementData<'a>,
    text: &'a Properties,
    file_access: Vec<Value>,
    logo: String,
    stylesheet: String,
}

impl Pages {
    pub fn compile(templates: TemplateSet) -> Result<Self, BadSetting> {
        let mut engines = BTreeMap::new();
        for &language in Language::ALL {
            let wording = templates.wording(language);
            let mut engine = Handlebars::new();
            engine.set_strict_mode(true);
            engine.set_prevent_indent(true);
            engine.register_escape_fn(escape);
            engine.register_helper("if", Box::new(StrictCondition { wanted: true }));
            engine.register_helper("unless", Box::new(StrictCondition { wanted: false }));
            engine.register_helper(
                "recorded",
                Box::new(Recorded {
                    absent: wording.text("not_recorded").to_owned(),
                }),
            );
            for (name, source) in &wording.templates {
                let compiled = engine.register_template_string(name, source);
                compiled.map_err(|error| {
                    BadSetting::new(
                        "agreement.templates",
                        format!("{name}.hbs ({language}): {error}"),
                    )
                })?;
            }
            engines.insert(language, engine);
        }
        Ok(Self { templates, engines })
    }

    pub fn fill(&self, content: &Content, stamp: &Stamp, medium: Medium) -> Result<String, Fault> {
        let language = content.language;
        let wording = self.templates.wording(language);
        let explain = |access| json!({ "label": wording.text(&format!("file.{access}")), "meaning": wording.text(&format!("file.{access}.meaning")) });
        let stencil_rows = stencil_rows();
        let mut texts = Cow::Borrowed(&wording.texts);
        if !content.only_sha1 {
            texts
                .to_mut()
                .insert("checksum".into(), wording.text("checksum_mixed").into());
        }
        let mut placeholders = Placeholders {
            data: self.data(content, stamp),
            text: &texts,
            file_access: FileAccess::ALL.iter().map(explain).collect(),
            logo: self.templates.logo.clone(),
            stylesheet: String::new(),
        };
        match medium {
            Medium::Pdf => {}
            Medium::Stencil => placeholders.data.files = TemplateRows(&stencil_rows),
            Medium::Screen => {
                placeholders.logo = self.data_url(&self.templates.logo);
                placeholders.stylesheet = self.inline_stylesheet();
            }
        }
        let page = self.engines[&language].render("agreement", &placeholders);
        page.map_err(|error| refusal(format!("the templates ({language}): {error}")))
    }

    pub fn attachment(&self, content: &Content, stamp: &Stamp) -> Vec<u8> {
        serde_json::to_vec(&self.data(content, stamp)).expect("content has only string keys")
    }

    fn data<'a>(&'a self, content: &'a Content, stamp: &Stamp) -> AgreementData<'a> {
        let time = |format| stamp.created.strftime(format).to_string();
        let particulars = stamp
            .register
            .as_ref()
            .map(|attached| &attached.particulars);
        let texts = &self.templates.wording(content.language).texts;
        let replaces = |(Replaced { number, created }, particulars): (_, &Particulars)| {
            // A later release may have stored a key that has no words here.
            let in_words =
                |key: &String| texts.get(&format!("changed.{key}")).unwrap_or(key).clone();
            let words: Vec<_> = particulars.changed.iter().map(in_words).collect();
            json!({
                "number": number,
                // In UTC, as that version prints it.
                "day": created.strftime("%Y-%m-%d").to_string(),
                "changed": particulars.changed,
                "changes": words.join(", "),
            })
        };
        AgreementData {
            content,
            files: TemplateRows(&content.files),
            file_count: content.files.len(),
            archive: &self.templates.archive,
            version: &self.templates.version,
            created: json!({ "text": time("%Y-%m-%d %H:%M:%S"), "iso": time("%Y-%m-%dT%H:%M:%SZ") }),
            sample: stamp.sample,
            number: particulars.map(|particulars| particulars.number),
            replaces: stamp.replaces.zip(particulars).map(replaces),
            register: stamp.register.clone(),
        }
    }

    fn data_url(&self, asset: &str) -> String {
        let encoded = BASE64_STANDARD.encode(&self.templates.assets[asset]);
        format!(
            "data:{};base64,{encoded}",
            media_type(asset).unwrap_or_default()
        )
    }

    fn inline_stylesheet(&self) -> String {
        let mut css = String::from_utf8_lossy(&self.templates.assets[STYLESHEET]).into_owned();
        for asset in self.templates.assets.keys() {
            for quote in ["", "\"", "'"] {
                let reference = format!("url({quote}{asset}{quote})");
                if css.contains(&reference) {
                    css = css.replace(&reference, &format!("url({})", self.data_url(asset)));
                }
            }
        }
        format!("<style>\n{css}</style>")
    }
}

/// How a character of users' text is printed. The PDF's attachment keeps it as it was given.
pub(super) fn visible(c: char) -> char {
    let is_noncharacter = matches!(c, '\u{fdd0}'..='\u{fdef}') || u32::from(c) & 0xfffe == 0xfffe;
    match c {
        '\n' | '\r' | '\t' => c,
        '\u{b}' | '\u{c}' | '\u{85}' | '\u{2028}' | '\u{2029}' => '\n',
        // The same invisible joiner, in the spelling that PDF/UA allows.
        '\u{feff}' => '\u{2060}',
        // What a private-use character means depends on the font, which the record does not name.
        '\u{e000}'..='\u{f8ff}' | '\u{f0000}'.. => char::REPLACEMENT_CHARACTER,
        _ if c.is_control() || is_noncharacter => char::REPLACEMENT_CHARACTER,
        _ => c,
    }
}

fn escape(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    for c in text.chars() {
        match c {
            '&' => escaped.push_str("&amp;"),
            '<' => escaped.push_str("&lt;"),
            '>' => escaped.push_str("&gt;"),
            '"' => escaped.push_str("&quot;"),
            '\'' => escaped.push_str("&#39;"),
            other => escaped.push(visible(other)),
        }
    }
    escaped
}

fn resolved<'a>(helper: &'a Helper<'_>) -> Result<&'a Value, RenderErrorReason> {
    match helper.param(0) {
        Some(parameter) if !parameter.is_value_missing() => Ok(parameter.value()),
        parameter => Err(RenderErrorReason::MissingVariable(
            parameter.and_then(|p| p.relative_path().cloned()),
        )),
    }
}

/// Handlebars' own `if` takes a mistyped name for false, which would silently drop a clause.
struct StrictCondition {
    wanted: bool,
}

impl HelperDef for StrictCondition {
    fn call<'reg: 'rc, 'rc>(
        &self,
        helper: &Helper<'rc>,
        engine: &'reg Handlebars<'reg>,
        context: &'rc Context,
        render: &mut RenderContext<'reg, 'rc>,
        out: &mut dyn Output,
    ) -> HelperResult {
        let holds = resolved(helper)?.is_truthy(false) == self.wanted;
        let branch = if holds {
            helper.template()
        } else {
            helper.inverse()
        };
        branch.map_or(Ok(()), |branch| branch.render(engine, context, render, out))
    }
}

/// `{{recorded x}}` prints `x`, or says that it is not recorded.
struct Recorded {
    absent: String,
}

impl HelperDef for Recorded {
    fn call<'reg: 'rc, 'rc>(
        &self,
        helper: &Helper<'rc>,
        _: &'reg Handlebars<'reg>,
        _: &'rc Context,
        _: &mut RenderContext<'reg, 'rc>,
        out: &mut dyn Output,
    ) -> HelperResult {
        match resolved(helper)? {
            Value::Null => out.write(&format!("<i>{}</i>", escape(&self.absent)))?,
            value => out.write(&escape(&value.render()))?,
        }
        Ok(())
    }
}

/// The rows that the templates get in place of a long list. The renderer knows them by their text.
fn stencil_rows() -> Vec<FileRow> {
    vec![
        FileRow {
            path: "rightsd-path".into(),
            checksum: "rightsd-sha1".into(),
            access: "rightsd-access".into()
        };
        2
    ]
}
