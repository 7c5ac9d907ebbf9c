//! One state of a text: all that decides an agreement's words besides its record.
//!
//! A revision is stored in the register, so a new field needs a default.

use std::collections::{BTreeMap, BTreeSet};

use base64::prelude::{BASE64_STANDARD, Engine};
use serde::{Deserialize, Serialize};

use super::bad;
use super::folder::{BUILT_IN, Files, LOGOS, Layer, STYLESHEET, media_type};
use crate::dataset::terms::TermKey;
use crate::dataset::{LanguageTag, License};
use crate::infra::setting::BadSetting;
use crate::text::decode;
use crate::text::properties::{self, Properties};

/// The key of the texts that says how days are written. No language inherits it from another.
pub(super) const DATES: &str = "dates";

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Revision {
    /// What `version.txt` says.
    pub version: String,
    pub archive: serde_json::Value,
    pub default_language: LanguageTag,
    pub default_license: License,
    pub languages: BTreeMap<LanguageTag, Words>,
    pub(super) logo: String,
    /// The stylesheet, the images and the fonts, in Base64.
    assets: BTreeMap<String, String>,
}

/// The files of one language, after every layer and fallback has been applied.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Words {
    pub(super) templates: BTreeMap<String, String>,
    pub(super) texts: Properties,
    pub(super) terms: Properties,
    /// Whether the articles are in a place where an earlier release could have them too.
    pub(super) may_be_older: bool,
    #[serde(skip)]
    pub(super) origins: Origins,
}

/// Where a language's words came from. Only a text that was just read from its folder knows.
#[derive(Debug, Clone, Default)]
pub(super) struct Origins {
    /// The path of each of the archive's own templates.
    pub paths: BTreeMap<String, String>,
    /// The layer that each template is from.
    pub depths: BTreeMap<String, usize>,
    /// The depth of the text's own layer.
    own_depth: usize,
    /// The templates, and the keys of the two other files, that another language had to supply.
    pub borrowed_templates: BTreeSet<String>,
    pub borrowed_texts: BTreeSet<String>,
    pub borrowed_terms: BTreeSet<String>,
}

impl Origins {
    /// The templates in the text's own folder, with their paths. The others may be for another text.
    pub fn of_own_layer(&self) -> impl Iterator<Item = (&String, &String)> {
        self.paths
            .iter()
            .filter(|(name, _)| self.depths[*name] == self.own_depth)
    }
}

/// The settings that are part of every text's words.
pub struct Common {
    pub archive: serde_json::Value,
    pub language: LanguageTag,
    pub license: License,
}

impl Revision {
    /// `layers` lie over the built-in files. The first is the archive's folder, and any others are the text's own.
    pub(super) fn new(layers: &[&Layer], common: &Common) -> Result<Self, BadSetting> {
        let all = [&[&*BUILT_IN], layers].concat();
        let shared = |name: &str| {
            let found = all
                .iter()
                .rev()
                .find_map(|layer| Some((&layer.prefix, layer.shared.get(name)?)));
            found.map_or(Ok(String::new()), |(prefix, bytes)| {
                text_of(&format!("{prefix}{name}"), bytes)
            })
        };
        let version = shared("version.txt")?.trim().to_owned();
        if version.is_empty() {
            return Err(bad(
                "version.txt",
                "it is empty; write the licence's version in it",
            ));
        }
        let files = all
            .iter()
            .flat_map(|layer| &layer.shared)
            .filter(|(name, _)| media_type(name).is_some());
        let mut assets: BTreeMap<_, _> = files
            .map(|(name, bytes)| (name.clone(), BASE64_STANDARD.encode(bytes)))
            .collect();
        assets.insert(
            STYLESHEET.into(),
            BASE64_STANDARD.encode(shared(STYLESHEET)?),
        );
        let logo_of = |layer: &&Layer| {
            LOGOS
                .into_iter()
                .find(|&name| layer.shared.contains_key(name))
        };

        // A further text with articles of its own exists only in their languages. In another, its
        // depositor would get the articles of a different text.
        let has_articles = |files: &Files| files.keys().any(|name| name.ends_with(".hbs"));
        let own = &layers[1..];
        let is_written = |tag: &&LanguageTag| {
            own.iter()
                .flat_map(|layer| layer.for_language(tag))
                .any(|(_, files)| has_articles(files))
        };
        let mut tags = BTreeSet::from_iter(
            own.iter()
                .flat_map(|layer| layer.languages.keys())
                .filter(is_written),
        );
        if tags.is_empty() {
            tags.extend(all.iter().flat_map(|layer| layer.languages.keys()));
        }
        let preferred = [
            common.language.with_fallbacks(),
            vec![LanguageTag::english()],
        ]
        .concat();
        let default_language = preferred
            .iter()
            .chain(tags.iter().copied())
            .find(|tag| tags.contains(tag));
        let words =
            |&tag: &&LanguageTag| Ok((tag.clone(), Words::new(&all, tag, &common.language)?));
        Ok(Self {
            version,
            archive: common.archive.clone(),
            default_language: default_language.unwrap_or(&common.language).clone(),
            default_license: common.license.clone(),
            languages: tags.iter().map(words).collect::<Result<_, BadSetting>>()?,
            logo: all
                .iter()
                .rev()
                .find_map(logo_of)
                .unwrap_or_default()
                .into(),
            assets,
        })
    }

    /// A revision's `texts.properties` in one language, over the built-in ones.
    pub(in crate::agreement) fn texts(
        revision: Option<&Self>,
        language: &LanguageTag,
    ) -> Properties {
        let mut texts = Words::built_in(language).texts;
        let own = revision.and_then(|revision| revision.languages.get(language));
        texts.extend(own.into_iter().flat_map(|own| own.texts.clone()));
        texts
    }

    pub(super) fn assets(&self) -> Files {
        let decoded =
            |(name, text): (&String, _)| Some((name.clone(), BASE64_STANDARD.decode(text).ok()?));
        self.assets.iter().filter_map(decoded).collect()
    }
}

impl Words {
    fn new(
        layers: &[&Layer],
        language: &LanguageTag,
        default: &LanguageTag,
    ) -> Result<Self, BadSetting> {
        let mut words = Self::default();
        words.origins.own_depth = layers.len() - 1;
        let is_built_in = !BUILT_IN.for_language(language).is_empty();
        for fallback in [&LanguageTag::english(), default]
            .into_iter()
            .filter(|_| !is_built_in)
        {
            for (depth, layer) in layers.iter().enumerate() {
                for (folder, files) in layer.for_language(fallback) {
                    words.lay(&folder, files, depth, true)?;
                }
            }
        }
        if !is_built_in {
            words.texts.insert(DATES.into(), "long".into());
            words.origins.borrowed_texts.remove(DATES);
        }
        for (depth, layer) in layers.iter().enumerate() {
            words.lay(&layer.prefix, &layer.shared, depth, false)?;
            for (folder, files) in layer.for_language(language) {
                words.lay(&folder, files, depth, false)?;
            }
        }
        Ok(words)
    }

    /// The built-in words, which supply whatever a later release needs and a revision lacks.
    pub(super) fn built_in(language: &LanguageTag) -> Self {
        Self::new(&[&BUILT_IN], language, language).expect("the built-in files are valid")
    }

    /// Lays one folder's files over these words. The built-in layer has the depth 0.
    fn lay(
        &mut self,
        folder: &str,
        files: &Files,
        depth: usize,
        is_borrowed: bool,
    ) -> Result<(), BadSetting> {
        let origins = &mut self.origins;
        let note = |borrowed: &mut BTreeSet<String>, key: &str| match is_borrowed {
            true => borrowed.insert(key.into()),
            false => borrowed.remove(key),
        };
        for (name, bytes) in files {
            let path = format!("{folder}{name}");
            if let Some(template) = name.strip_suffix(".hbs") {
                self.templates
                    .insert(template.into(), text_of(&path, bytes)?);
                note(&mut origins.borrowed_templates, template);
                origins.depths.insert(template.into(), depth);
                if template == "body" {
                    self.may_be_older = ["en/", "nl/"].contains(&folder);
                }
                match depth {
                    0 => origins.paths.remove(template),
                    _ => origins.paths.insert(template.into(), path),
                };
            } else if name.ends_with(".properties") {
                let entries =
                    properties::parse(bytes).map_err(|invalid| bad(&path, invalid.problem))?;
                for (key, value) in entries.into_iter().filter(|(_, value)| !value.is_empty()) {
                    if name == "terms.properties" {
                        let term = TermKey::new(&key);
                        note(&mut origins.borrowed_terms, term.name());
                        self.terms.insert(term.name().into(), value);
                    } else {
                        note(&mut origins.borrowed_texts, &key);
                        self.texts.insert(key, value);
                    }
                }
            }
        }
        Ok(())
    }
}

/// The same text however an editor saved it, so that saving again makes no new revision.
fn text_of(path: &str, bytes: &[u8]) -> Result<String, BadSetting> {
    let text = decode(bytes).map_err(|invalid| bad(path, invalid.problem))?;
    Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
}
