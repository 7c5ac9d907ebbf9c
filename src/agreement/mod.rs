//! The licence agreement: what it prints, how it becomes a PDF, and its stored versions.
//!
//! A render goes through four steps. [`Inputs`] gathers the record and what was looked up for it.
//! [`Content`] is exactly what will be printed, and its [`Fingerprint`] decides whether that is a
//! new version. Handlebars fills the templates with the content, and a pool of WeasyPrint
//! processes turns the page into a PDF. A long list of files would take WeasyPrint minutes, so
//! `long_table` draws those rows itself.

mod attachment;
mod content;
pub mod diff;
mod fingerprint;
mod former_templates;
mod html;
mod inputs;
mod long_table;
pub mod metrics;
pub mod register;
mod renderer;
mod specimens;
mod stamp;
mod templates;

use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::sync::Arc;

use jiff::tz::TimeZone;
use serde::Deserialize;

pub use attachment::Attachment;
pub use content::Content;
pub use fingerprint::Fingerprint;
pub use inputs::Inputs;
pub use renderer::{RENDERER, RendererSettings};
pub use stamp::{Replaced, Stamp};
pub use templates::export as export_templates;

use self::content::Policy;
use self::html::{Medium, Pages};
use self::metrics::Stage;
use self::renderer::{Renderers, Request};
use self::templates::TemplateSet;
use crate::dataset::terms::TermKey;
use crate::dataset::{CompleteRecord, Language, LanguageTag, License};
use crate::infra::setting::{BadSetting, List};
use crate::infra::{Fault, Severity, compute};
use crate::text::properties;

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct AgreementSettings {
    templates: Option<PathBuf>,
    language: Language,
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
    pages: Pages,
    renderers: Renderers,
}

pub struct Pdf {
    pub pdf: Vec<u8>,
    /// Whether some character of the agreement is in no installed font.
    pub missing_glyphs: bool,
    /// Why the PDF fails PDF/UA-1, each with its remedy. It claims PDF/UA-1 only if this is empty.
    pub barriers: Vec<String>,
}

/// What printing made-up agreements has shown.
#[derive(Default)]
pub struct Trial {
    pub missing_glyphs: bool,
    pub barriers: std::collections::BTreeSet<String>,
}

impl Generator {
    /// Reads the template set and tries every branch of it. Starts no renderer yet.
    pub fn new(
        settings: &AgreementSettings,
        archive: &ArchiveSettings,
        renderer: &RendererSettings,
        default_license: License,
    ) -> Result<Arc<Self>, BadSetting> {
        let templates = TemplateSet::load(settings.templates.as_deref(), archive)?;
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
                default_license,
                hidden_terms: settings.hidden_terms(),
                disciplines: disciplines.transpose()?.unwrap_or_default(),
                time_zone: archive.time_zone.clone(),
            },
            renderers: Renderers::new(renderer, templates.assets.clone()),
            pages: Pages::compile(templates)?,
        };
        if settings.templates.is_some() {
            for (inputs, stamp) in specimens::every_branch() {
                let page = generator
                    .pages
                    .fill(&generator.content(&inputs), &stamp, Medium::Pdf);
                page.map_err(|fault| BadSetting::new("agreement.templates", fault.message))?;
            }
        }
        Ok(Arc::new(generator))
    }

    pub fn language_of(&self, dataset: &CompleteRecord) -> Language {
        let asked = dataset.language.as_ref().and_then(LanguageTag::supported);
        asked.unwrap_or(self.settings.language)
    }

    pub fn content(&self, inputs: &Inputs) -> Content {
        let language = self.language_of(&inputs.dataset);
        Content::new(
            inputs,
            language,
            self.pages.templates.wording(language),
            &self.policy,
        )
    }

    pub fn fingerprint(&self, content: &Content) -> Fingerprint {
        Fingerprint::new(
            content,
            &self.pages.templates.wording(content.language).digest,
        )
    }

    /// A digest that tells this template set from any other. It covers every language.
    pub fn templates_digest(&self) -> String {
        let of = |&language| self.pages.templates.wording(language).digest.as_str();
        crate::text::sha256(Language::ALL.iter().map(of).collect::<String>())
    }

    /// The agreement as one HTML page that lists every file and needs no other resource.
    pub fn html(&self, content: &Content, stamp: Stamp) -> Result<String, Fault> {
        self.pages.fill(content, &stamp, Medium::Screen)
    }

    pub async fn pdf(self: &Arc<Self>, content: Content, stamp: Stamp) -> Result<Pdf, Fault> {
        let printed = self.print(content, stamp).await?;
        if printed.missing_glyphs {
            tracing::warn!(
                "no installed font has some of the agreement's characters; they show as \u{fffd}"
            );
        }
        Ok(printed)
    }

    async fn print(self: &Arc<Self>, content: Content, stamp: Stamp) -> Result<Pdf, Fault> {
        let stencil = content.files.len() >= self.settings.long_table_from.get();
        let generator = self.clone();
        let (content, request) = compute(move || {
            let _timer = Stage::Template.timer();
            let html = generator.pages.fill(
                &content,
                &stamp,
                if stencil {
                    Medium::Stencil
                } else {
                    Medium::Pdf
                },
            )?;
            let data = generator.pages.attachment(&content, &stamp);
            Ok::<_, Fault>((
                content,
                Request {
                    html,
                    data,
                    stencil,
                },
            ))
        })
        .await?;
        let rendered = self.renderers.render(request).await?;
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

    /// Prints a made-up agreement in several scripts, in each language, and with a long file list.
    pub async fn render_trial(self: &Arc<Self>) -> Result<Trial, Fault> {
        self.print_specimens(Language::ALL).await
    }

    /// Prints both kinds of file table. They rest on private parts of WeasyPrint, which any release
    /// may change.
    pub async fn rehearse(self: &Arc<Self>) -> Result<(), Fault> {
        self.print_specimens(&[self.settings.language])
            .await
            .map(drop)
    }

    /// Prints a made-up agreement with one file in each language, and then one with a long table.
    async fn print_specimens(self: &Arc<Self>, languages: &[Language]) -> Result<Trial, Fault> {
        let short = languages.iter().map(|&language| (language, 1));
        let long = (self.settings.language, self.settings.long_table_from.get());
        let mut trial = Trial::default();
        for (language, files) in short.chain([long]).filter(|&(_, files)| files <= 10_000) {
            let (inputs, stamp) = specimens::in_many_scripts(language, files);
            let printed = self.print(self.content(&inputs), stamp).await?;
            trial.missing_glyphs |= printed.missing_glyphs;
            trial.barriers.extend(printed.barriers);
        }
        self.renderers.forget_renders().await;
        Ok(trial)
    }

    /// Whether the articles may say that a depositor accepted them, whatever the record says.
    pub fn ignores_acceptance(&self) -> bool {
        Language::ALL
            .iter()
            .any(|&language| self.pages.templates.wording(language).ignores_acceptance)
    }

    /// How many PDFs can be rendered at the same time.
    pub fn processes(&self) -> usize {
        self.renderers.usage().1
    }

    /// Whether the archive has put anything in the place of the built-in set.
    pub fn is_customised(&self) -> bool {
        self.pages.templates.customised
    }
}

/// The permanent fault for a render that would fail again.
fn refusal(problem: impl std::fmt::Display) -> Fault {
    RENDERER.fault(Severity::Permanent, problem)
}

fn is_whole_pdf(bytes: &[u8]) -> bool {
    bytes.starts_with(b"%PDF-") && bytes.trim_ascii_end().ends_with(b"%%EOF")
}
