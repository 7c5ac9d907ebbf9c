//! The licence agreement: what it prints, how it becomes a PDF, and its stored versions.
//!
//! A render goes through four steps. [`Inputs`] gathers the record and what was looked up for it.
//! [`Content`] is exactly what a [`Text`] will print of it, and its [`Fingerprint`] tells what has
//! changed. Handlebars fills the text's templates with the content, and a pool of WeasyPrint
//! processes turns the page into a PDF. A long list of files would take WeasyPrint minutes, so
//! `long_table` draws those rows itself.

mod attachment;
mod content;
pub mod diff;
mod fingerprint;
mod html;
mod inputs;
mod long_table;
pub mod metrics;
pub mod passages;
mod proof;
pub mod register;
mod renderer;
mod specimens;
mod stamp;
mod wording;

use std::collections::BTreeMap;
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::sync::Arc;

use jiff::tz::TimeZone;
use serde::Deserialize;

pub use attachment::Attachment;
pub use content::{Content, Promises, identity, identity_parts};
pub use fingerprint::{FONTS, Fingerprint, TEMPLATE};
pub use inputs::Inputs;
pub use renderer::{RENDERER, RendererSettings};
pub use stamp::{Replaced, Stamp};
pub use wording::{Revision, Text, export as export_templates};

use self::content::Policy;
pub use self::html::Medium;
use self::metrics::Stage;
use self::renderer::{Renderers, Request};
use self::wording::Common;
use crate::dataset::terms::TermKey;
use crate::dataset::{LanguageTag, License, TextName};
use crate::infra::setting::{BadSetting, List};
use crate::infra::{Fault, Severity, compute};
use crate::text::{Invalid, hint, properties};

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct AgreementSettings {
    pub templates: Option<PathBuf>,
    default_text: TextName,
    language: LanguageTag,
    disciplines: Option<PathBuf>,
    long_table_from: NonZeroUsize,
    pub default_license: String,
    hidden_terms: List<String>,
}

impl AgreementSettings {
    pub fn hidden_terms(&self) -> Vec<TermKey> {
        self.hidden_terms
            .iter()
            .map(|term| TermKey::new(term))
            .collect()
    }
}

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ArchiveSettings {
    name: String,
    address: Option<String>,
    logo: Option<PathBuf>,
    #[serde(deserialize_with = "crate::infra::setting::time_zone")]
    pub time_zone: TimeZone,
}

/// Turns datasets into agreements.
pub struct Generator {
    settings: AgreementSettings,
    policy: Policy,
    texts: BTreeMap<TextName, Arc<Text>>,
    renderers: Renderers,
}

pub struct Pdf {
    pub pdf: Vec<u8>,
    /// Whether some character of the agreement is in no installed font.
    pub missing_glyphs: bool,
    /// Why the PDF fails PDF/UA-1, each with its remedy. It claims PDF/UA-1 only if this is empty.
    pub barriers: Vec<String>,
}

impl Generator {
    /// Reads the texts and compiles their templates. Starts no renderer yet.
    pub fn new(
        settings: &AgreementSettings,
        archive: &ArchiveSettings,
        renderer: &RendererSettings,
        default_license: License,
    ) -> Result<Arc<Self>, BadSetting> {
        let common = Common {
            archive: serde_json::json!({ "name": archive.name, "address": archive.address }),
            language: settings.language.clone(),
            license: default_license,
        };
        let texts = wording::load(
            settings.templates.as_deref(),
            archive.logo.as_deref(),
            &common,
        )?;
        let disciplines = settings.disciplines.as_ref().map(|path| {
            let bad = |problem: String| {
                BadSetting::new(
                    "agreement.disciplines",
                    format!("{}: {problem}", path.display()),
                )
            };
            properties::parse(&std::fs::read(path).map_err(|error| bad(error.to_string()))?)
                .map_err(|error| bad(error.to_string()))
        });
        let generator = Self {
            settings: settings.clone(),
            policy: Policy {
                hidden_terms: settings.hidden_terms(),
                disciplines: disciplines.transpose()?.unwrap_or_default(),
                time_zone: archive.time_zone.clone(),
            },
            renderers: Renderers::new(renderer),
            texts,
        };
        let named = generator.text(&settings.default_text);
        named.map_err(|invalid| BadSetting::new("agreement.default_text", invalid.problem))?;
        if generator
            .texts()
            .all(|text| text.language_for(&settings.language).is_none())
        {
            let problem = format!(
                "no text is in `{0}`; add a folder {0}/ to agreement.templates",
                settings.language
            );
            return Err(BadSetting::new("agreement.language", problem));
        }
        Ok(Arc::new(generator))
    }

    /// Fails if some branch of the archive's own templates cannot be filled in.
    pub fn try_every_branch(&self) -> Result<(), BadSetting> {
        let own = self.texts().filter(|_| self.settings.templates.is_some());
        let mut proofs =
            own.flat_map(|text| text.languages().map(|language| self.proof(text, language)));
        let error = proofs.find_map(|proof| proof.errors.into_iter().next());
        error.map_or(Ok(()), |error| {
            Err(BadSetting::new("agreement.templates", error))
        })
    }

    pub fn texts(&self) -> impl Iterator<Item = &Arc<Text>> {
        self.texts.values()
    }

    /// The current revision of a text.
    pub fn text(&self, name: &TextName) -> Result<&Arc<Text>, Invalid> {
        self.texts.get(name).ok_or_else(|| {
            let hint = hint(name.as_str(), self.texts.keys().map(TextName::as_str));
            Invalid::new(
                "data.text",
                format!("agreement.templates has no text named `{name}`; {hint}"),
            )
        })
    }

    /// The text of a new dataset that names none.
    pub fn default_text(&self) -> &Arc<Text> {
        &self.texts[&self.settings.default_text]
    }

    pub fn content(&self, text: &Text, inputs: &Inputs) -> Content {
        let wording = text.wording(inputs.dataset.language.as_ref());
        Content::new(
            inputs,
            wording,
            &text.revision.default_license,
            &self.policy,
        )
    }

    pub async fn pdf(
        &self,
        text: &Arc<Text>,
        content: Content,
        stamp: Stamp,
    ) -> Result<Pdf, Fault> {
        let printed = self.print(text, content, stamp).await?;
        if printed.missing_glyphs {
            tracing::warn!(
                "no installed font has some of the agreement's characters; they show as \u{fffd}"
            );
        }
        Ok(printed)
    }

    async fn print(&self, text: &Arc<Text>, content: Content, stamp: Stamp) -> Result<Pdf, Fault> {
        let stencil = content.files.len() >= self.settings.long_table_from.get();
        let (text, register) = (text.clone(), stamp.register.as_ref());
        let is_bulk = register.is_some_and(|attached| attached.particulars.bulk);
        let (content, request) = compute(move || {
            let _timer = Stage::Template.timer();
            let html = text.fill(
                &content,
                &stamp,
                if stencil {
                    Medium::Stencil
                } else {
                    Medium::Pdf
                },
            )?;
            let data = text.attachment(&content, &stamp);
            Ok::<_, Fault>((
                content,
                Request {
                    layout: text.layout.clone(),
                    html,
                    data,
                    stencil,
                },
            ))
        })
        .await?;
        let rendered = self.renderers.render(request, is_bulk).await?;
        let Some(stencil) = rendered.stencil else {
            return Ok(Pdf {
                pdf: rendered.pdf,
                missing_glyphs: rendered.missing_glyphs,
                barriers: rendered.barriers,
            });
        };
        compute(move || {
            let _timer = Stage::LongTable.timer();
            let (pdf, missing_glyphs) = long_table::fill(&rendered.pdf, &stencil, &content.files)
                .map_err(|error| refusal(format!("{error:#}")))?;
            Ok(Pdf {
                pdf,
                missing_glyphs: missing_glyphs || rendered.missing_glyphs,
                barriers: rendered.barriers,
            })
        })
        .await
    }

    /// Fails unless a renderer runs or can be started. Gives WeasyPrint's version, or `busy`
    /// while all renderers are at work.
    pub async fn probe(&self) -> Result<String, Fault> {
        self.renderers.probe().await
    }

    /// How many PDFs can be rendered at the same time.
    pub fn processes(&self) -> usize {
        self.renderers.usage().1
    }
}

/// The permanent fault for a render that would fail again.
fn refusal(problem: impl std::fmt::Display) -> Fault {
    RENDERER.fault(Severity::Permanent, problem)
}

fn is_whole_pdf(bytes: &[u8]) -> bool {
    bytes.starts_with(b"%PDF-") && bytes.trim_ascii_end().ends_with(b"%%EOF")
}
