//! The archive's legal texts, ready to be filled in.
//!
//! A *text* is a named layer of files over the archive's folder, which lies over the built-in
//! files. Laying them over each other gives a [`Revision`], which is stored under its digest. A
//! [`Text`] is a revision with its templates compiled, one [`Wording`] for each language.

mod complete;
mod folder;
mod gaps;
mod helpers;
mod reach;
mod revision;

use std::collections::{BTreeMap, HashMap};
use std::path::Path;
use std::sync::Arc;

use handlebars::Handlebars;

use self::complete::{Completion, PAGE};
use self::folder::{BUILT_IN, Layer, RECEIPT};
pub use self::folder::{Files, MAX_BYTES, STYLESHEET, export, media_type};
pub use self::helpers::visible;
use self::reach::Reach;
use self::revision::Words;
pub use self::revision::{Common, Revision};
use crate::dataset::terms::TermKey;
use crate::dataset::{LanguageTag, TextName};
use crate::infra::setting::BadSetting;
use crate::text::properties::Properties;
use crate::text::{nearest, sha256};

pub struct Text {
    pub name: TextName,
    pub digest: String,
    pub revision: Revision,
    pub layout: Arc<Layout>,
    /// Whether the archive has put anything in the place of the built-in files.
    pub is_customised: bool,
    wordings: BTreeMap<LanguageTag, Wording>,
}

/// The stylesheet, images and fonts: all that a renderer may read.
pub struct Layout {
    pub digest: String,
    pub assets: Files,
    pub logo: String,
}

/// A text in one language.
pub struct Wording {
    pub language: LanguageTag,
    pub texts: Properties,
    pub terms: HashMap<TermKey, String>,
    reach: Reach,
    engine: Handlebars<'static>,
    writes_long_dates: bool,
    completion: Completion,
}

fn bad(name: &str, problem: impl std::fmt::Display) -> BadSetting {
    BadSetting::new("agreement.templates", format!("{name}: {problem}"))
}

fn built_in_templates() -> impl Iterator<Item = &'static str> {
    let files = BUILT_IN
        .languages
        .values()
        .chain([&BUILT_IN.shared])
        .flat_map(Files::keys);
    files.filter_map(|name| name.strip_suffix(".hbs"))
}

fn is_built_in(template: &str) -> bool {
    built_in_templates().any(|name| name == template)
}

/// Reads every text in the archive's folder. There is always a `default` and a `receipt`.
pub fn load(
    folder: Option<&Path>,
    logo: Option<&Path>,
    common: &Common,
) -> Result<BTreeMap<TextName, Arc<Text>>, BadSetting> {
    let layers = folder::read(folder, logo)?;
    let text = |(name, own): (&TextName, &Layer)| {
        let mut stack = vec![&layers[&TextName::default()]];
        let is_customised = !stack[0].is_empty() || !own.is_empty();
        stack.extend((*name == TextName::receipt()).then_some(&*RECEIPT));
        stack.extend((*name != TextName::default()).then_some(own));
        let revision = Revision::new(&stack, common)?;
        let digest = sha256(revision.to_json());
        let mut text = Text::new(name.clone(), digest, revision, None)?;
        text.is_customised = is_customised;
        Ok((name.clone(), Arc::new(text)))
    };
    layers.iter().map(text).collect()
}

impl Revision {
    /// The bytes that are stored, and that the digest is made of.
    pub fn to_json(&self) -> Vec<u8> {
        serde_json::to_vec(self).expect("a revision has only string keys")
    }
}

impl Text {
    /// A layout is no part of the legal words, so the `current` one lies over the revision's own.
    pub fn new(
        name: TextName,
        digest: String,
        revision: Revision,
        current: Option<&Layout>,
    ) -> Result<Self, BadSetting> {
        let mut assets = revision.assets();
        assets.extend(current.iter().flat_map(|layout| layout.assets.clone()));
        let digests: BTreeMap<_, _> = assets
            .iter()
            .map(|(name, bytes)| (name, sha256(bytes)))
            .collect();
        let layout = Layout {
            digest: sha256(serde_json::json!(digests).to_string()),
            logo: current
                .map_or(&revision.logo, |layout| &layout.logo)
                .clone(),
            assets,
        };
        let wording =
            |(tag, words): (&LanguageTag, _)| Ok((tag.clone(), Wording::new(tag, words)?));
        let wordings = revision
            .languages
            .iter()
            .map(wording)
            .collect::<Result<_, BadSetting>>()?;
        Ok(Self {
            name,
            digest,
            revision,
            layout: layout.into(),
            is_customised: true,
            wordings,
        })
    }

    /// The language in which this text serves someone who asks for `asked`, if it has one.
    pub fn language_for(&self, asked: &LanguageTag) -> Option<LanguageTag> {
        asked
            .with_fallbacks()
            .into_iter()
            .find(|tag| self.wordings.contains_key(tag))
    }

    /// The wording for a record's language, or else in the text's default language.
    pub fn wording(&self, asked: Option<&LanguageTag>) -> &Wording {
        let language = asked.and_then(|asked| self.language_for(asked));
        &self.wordings[language.as_ref().unwrap_or(&self.revision.default_language)]
    }

    /// Whether the archive has written this text's legal words, and not only changed their looks.
    pub fn has_own_articles(&self) -> bool {
        let differs = |(tag, words): (&LanguageTag, &Words)| {
            let Some(files) = BUILT_IN.languages.get(tag) else {
                return !words.origins.borrowed_templates.contains("body");
            };
            let is_changed = |(name, source): (&String, &String)| {
                files
                    .get(&format!("{name}.hbs"))
                    .is_some_and(|built_in| built_in != source.as_bytes())
            };
            words.templates.iter().any(is_changed)
                || !self.wordings[tag].reach.templates.contains("body")
        };
        self.name != TextName::default() || self.revision.languages.iter().any(differs)
    }

    pub fn languages(&self) -> impl Iterator<Item = &LanguageTag> {
        self.wordings.keys()
    }
}

impl Wording {
    fn new(language: &LanguageTag, own: &Words) -> Result<Self, BadSetting> {
        let Words {
            mut templates,
            mut texts,
            ..
        } = Words::built_in(language);
        templates.extend(own.templates.clone());
        texts.extend(own.texts.clone());
        let path = |name: &str| {
            own.origins
                .paths
                .get(name)
                .cloned()
                .unwrap_or(format!("{language}/{name}.hbs"))
        };
        let writes_long_dates = match texts[revision::DATES].trim() {
            "iso" => false,
            "long" => true,
            _ => {
                return Err(bad(
                    &format!("{language}/texts.properties"),
                    "`dates` is `iso` or `long`",
                ));
            }
        };
        let mut engine = helpers::engine(
            language,
            writes_long_dates.then_some(language),
            &texts["not_recorded"],
        );
        for (name, source) in &templates {
            engine
                .register_template_string(name, source)
                .map_err(|error| bad(&path(name), error))?;
        }
        for name in own.origins.paths.keys() {
            if let Some(circle) = Reach::of(&engine, name, &[]).circle {
                return Err(bad(
                    &path(&circle),
                    "it includes itself, or too many partials in a row",
                ));
            }
        }
        let reach = Reach::of(&engine, PAGE, &[]);
        for (name, path) in own
            .origins
            .of_own_layer()
            .filter(|(name, _)| !reach.templates.contains(*name))
        {
            if let Some(meant) = nearest(name, built_in_templates()).filter(|meant| meant != name) {
                let meant = path.replace(name, meant);
                return Err(bad(
                    path,
                    format!("no template includes it; did you mean {meant}?"),
                ));
            }
        }
        Ok(Self {
            language: language.clone(),
            completion: complete::complete(&mut engine, own.may_be_older),
            reach: Reach::of(&engine, PAGE, &[]),
            terms: own
                .terms
                .iter()
                .map(|(term, label)| (TermKey::new(term), label.clone()))
                .collect(),
            texts,
            engine,
            writes_long_dates,
        })
    }

    /// Whether some template uses this placeholder or helper.
    pub fn prints(&self, name: &str) -> bool {
        self.reach.uses(name)
    }

    /// An archive's texts lie over the built-in ones, so a key that the code asks for is there.
    pub fn text(&self, key: &str) -> &str {
        &self.texts[key]
    }

    /// Says in words which keys have changed. A later release may have stored one that has none.
    pub fn changes<'a>(&'a self, keys: &'a [String]) -> Vec<&'a str> {
        let in_words = |key: &'a String| {
            self.texts
                .get(&format!("changed.{key}"))
                .unwrap_or(key)
                .as_str()
        };
        keys.iter().map(in_words).collect()
    }

    /// A day as this wording's tables write it.
    pub fn day(&self, iso: &str) -> String {
        helpers::day_in(self.writes_long_dates.then_some(&self.language), iso)
    }

    pub fn fill(
        &self,
        placeholders: &impl serde::Serialize,
    ) -> Result<String, handlebars::RenderError> {
        let page = self.engine.render(PAGE, placeholders)?;
        // The first release's templates take it that every DOI has a link.
        let page = page.replace(r#" (<a href=""></a>)"#, "");
        Ok(match self.language.is_right_to_left() {
            true => page.replacen("<html", r#"<html dir="rtl""#, 1),
            false => page,
        })
    }
}
