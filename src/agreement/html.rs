//! Gives a text's templates their placeholders.

use std::borrow::Cow;
use std::collections::BTreeSet;

use base64::prelude::{BASE64_STANDARD, Engine};
use serde::Serialize;
use serde_json::{Value, json};

use super::content::{Content, FileRow, TemplateRows};
use super::passages::{self, Amendment, Passage};
use super::register::Attached;
use super::wording::{Layout, STYLESHEET, Text, media_type};
use super::{Replaced, Stamp, refusal};
use crate::dataset::FileAccess;
use crate::infra::Fault;
use crate::text::properties::Properties;
use crate::text::shorten;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Medium {
    /// For a renderer, which has the stylesheet and the images already.
    Pdf,
    /// Like `Pdf`, but with placeholders for the rows of a long file table.
    Stencil,
    /// For a browser: the stylesheet and the images are inlined.
    Screen,
    /// For comparing words: the file table has only the rows that show some new label.
    Words,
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

impl Text {
    pub fn fill(&self, content: &Content, stamp: &Stamp, medium: Medium) -> Result<String, Fault> {
        let wording = self.wording(Some(&content.language));
        let explain = |access| {
            let [label, meaning] =
                ["", ".meaning"].map(|part| wording.text(&format!("file.{access}{part}")));
            json!({ "label": label, "meaning": meaning })
        };
        let mut texts = Cow::Borrowed(&wording.texts);
        if !content.only_sha1 {
            texts
                .to_mut()
                .insert("checksum".into(), wording.text("checksum_mixed").into());
        }
        let other_rows = match medium {
            Medium::Stencil => Some(stencil_rows()),
            Medium::Words => Some(content.files_with_distinct_labels()),
            Medium::Pdf | Medium::Screen => None,
        };
        let mut placeholders = Placeholders {
            data: self.data(content, stamp),
            text: &texts,
            file_access: FileAccess::ALL.iter().map(explain).collect(),
            logo: self.layout.logo.clone(),
            stylesheet: String::new(),
        };
        if let Some(rows) = &other_rows {
            placeholders.data.files = TemplateRows(rows);
        }
        if medium == Medium::Screen {
            placeholders.logo = self.logo_url();
            placeholders.stylesheet = inline_stylesheet(&self.layout);
        }
        let (name, language) = (&self.name, &wording.language);
        wording
            .fill(&placeholders)
            .map_err(|error| refusal(format!("the text {name} ({language}): {error}")))
    }

    pub fn logo_url(&self) -> String {
        data_url(&self.layout, &self.layout.logo)
    }

    pub fn passages(&self, content: &Content, stamp: &Stamp) -> Result<Vec<Passage>, Fault> {
        Ok(passages::of(&self.fill(content, stamp, Medium::Words)?))
    }

    pub(super) fn attachment(&self, content: &Content, stamp: &Stamp) -> Vec<u8> {
        serde_json::to_vec(&self.data(content, stamp)).expect("content has only string keys")
    }

    fn data<'a>(&'a self, content: &'a Content, stamp: &Stamp) -> AgreementData<'a> {
        let time = |format| stamp.created.strftime(format).to_string();
        let wording = self.wording(Some(&content.language));
        let replaces = |Replaced {
                            number,
                            created,
                            changed,
                            amendments,
                        }: &Replaced| {
            json!({
                "number": number,
                // In UTC, as that version prints it.
                "day": created.strftime("%Y-%m-%d").to_string(),
                "changed": changed,
                "changes": wording.changes(changed).join(", "),
                "passages": places(amendments.as_deref().unwrap_or_default()),
                "amendments": amendments,
            })
        };
        AgreementData {
            content,
            files: TemplateRows(&content.files),
            file_count: content.files.len(),
            archive: &self.revision.archive,
            version: &self.revision.version,
            created: json!({ "text": time("%Y-%m-%d %H:%M:%S"), "iso": time("%Y-%m-%dT%H:%M:%SZ") }),
            sample: stamp.sample,
            number: stamp.number,
            replaces: stamp.replaces.as_ref().map(replaces),
            register: stamp.register.clone(),
        }
    }
}

/// Where a reader finds the amendments: each heading once, or the start of a passage without one.
fn places(amendments: &[Amendment]) -> Vec<String> {
    let place = |Amendment {
                     heading,
                     before,
                     after,
                 }: &Amendment| {
        Some(shorten(heading.as_ref().or(after.as_ref()).or(before.as_ref())?, 80).into_owned())
    };
    let mut seen = BTreeSet::new();
    amendments
        .iter()
        .filter_map(place)
        .filter(|place| seen.insert(place.clone()))
        .collect()
}

fn data_url(layout: &Layout, asset: &str) -> String {
    let encoded = BASE64_STANDARD.encode(&layout.assets[asset]);
    format!(
        "data:{};base64,{encoded}",
        media_type(asset).unwrap_or_default()
    )
}

fn inline_stylesheet(layout: &Layout) -> String {
    let mut css = String::from_utf8_lossy(&layout.assets[STYLESHEET]).into_owned();
    for asset in layout.assets.keys() {
        for quote in ["", "\"", "'"] {
            let reference = format!("url({quote}{asset}{quote})");
            if css.contains(&reference) {
                css = css.replace(&reference, &format!("url({})", data_url(layout, asset)));
            }
        }
    }
    format!("<style>\n{css}</style>")
}

/// The rows that the templates get in place of a long list. The renderer knows them by their text.
fn stencil_rows() -> Vec<FileRow> {
    let [path, checksum, access] = ["path", "sha1", "access"].map(|cell| format!("rightsd-{cell}"));
    vec![
        FileRow {
            path,
            checksum,
            access
        };
        2
    ]
}
