//! The template set: the built-in files, with an archive's own in their place.

use std::collections::{BTreeMap, HashMap};
use std::path::Path;
use std::sync::Arc;

use include_dir::{Dir, include_dir};
use serde_json::json;

use super::ArchiveSettings;
use crate::dataset::Language;
use crate::dataset::terms::TermKey;
use crate::infra::setting::BadSetting;
use crate::text::properties::{self, Properties};
use crate::text::{decode, hint, sha256};

static BUILT_IN: Dir<'_> = include_dir!("$CARGO_MANIFEST_DIR/templates");

pub const STYLESHEET: &str = "style.css";
const LOGOS: [&str; 4] = ["logo.png", "logo.jpg", "logo.jpeg", "logo.svg"];
const ASSET_TYPES: [(&str, &str); 9] = [
    ("css", "text/css"),
    ("svg", "image/svg+xml"),
    ("png", "image/png"),
    ("jpg", "image/jpeg"),
    ("jpeg", "image/jpeg"),
    ("ttf", "font/ttf"),
    ("otf", "font/otf"),
    ("woff", "font/woff"),
    ("woff2", "font/woff2"),
];

/// Files by their path in the set.
pub type Files = BTreeMap<String, Vec<u8>>;

pub struct TemplateSet {
    /// All that a renderer may read.
    pub assets: Arc<Files>,
    pub logo: String,
    pub version: String,
    pub archive: serde_json::Value,
    pub customised: bool,
    wordings: BTreeMap<Language, Wording>,
}

/// The part of the set that one language uses.
pub struct Wording {
    /// Handlebars sources by name.
    pub templates: BTreeMap<String, String>,
    /// Whether the archive's own articles may say that every depositor accepted them.
    pub ignores_acceptance: bool,
    pub texts: Properties,
    pub terms: HashMap<TermKey, String>,
    /// A digest of everything in the set that affects this language's agreements.
    pub digest: String,
}

impl Wording {
    /// Overrides are laid over the built-in texts, so a key that the code asks for is always there.
    pub fn text(&self, key: &str) -> &str {
        &self.texts[key]
    }
}

/// Writes the built-in set into a folder.
pub fn export(folder: &Path) -> std::io::Result<()> {
    BUILT_IN.extract(folder)
}

pub fn media_type(name: &str) -> Option<&'static str> {
    let extension = name.rsplit_once('.')?.1;
    ASSET_TYPES
        .iter()
        .find(|(known, _)| extension.eq_ignore_ascii_case(known))
        .map(|&(_, media_type)| media_type)
}

fn bad(name: &str, problem: impl std::fmt::Display) -> BadSetting {
    BadSetting::new("agreement.templates", format!("{name}: {problem}"))
}

impl TemplateSet {
    pub fn load(folder: Option<&Path>, archive: &ArchiveSettings) -> Result<Self, BadSetting> {
        let built_in: Files = (BUILT_IN.files().chain(BUILT_IN.dirs().flat_map(Dir::files)))
            .map(|file| {
                (
                    file.path().to_string_lossy().into_owned(),
                    file.contents().to_vec(),
                )
            })
            .collect();
        let mut own = Files::new();
        if let Some(folder) = folder {
            read_folder(folder, "", &built_in, &mut own)?;
        }
        if let Some(path) = &archive.logo {
            own.retain(|name, _| !LOGOS.contains(&name.as_str()));
            own.extend([read_logo(path)?]);
        }
        let logo = LOGOS
            .into_iter()
            .find(|&name| own.contains_key(name))
            .unwrap_or("logo.svg")
            .to_owned();
        let customised = !own.is_empty();
        let layers = Layers([built_in, own]);

        let mut assets: Files = layers
            .names()
            .filter(|name| media_type(name).is_some())
            .map(|name| (name.clone(), layers.bytes(name).to_vec()))
            .collect();
        assets.insert(STYLESHEET.into(), layers.text(STYLESHEET)?.into());
        let version = layers.text("version.txt")?.trim().to_owned();
        if version.is_empty() {
            return Err(bad(
                "version.txt",
                "it is empty; write the licence's version in it",
            ));
        }
        let archive = json!({ "name": archive.name, "address": archive.address });
        let digests: BTreeMap<_, _> = assets
            .iter()
            .map(|(name, bytes)| (name, sha256(bytes)))
            .collect();
        let shared = json!([digests, version, archive]);
        let wordings = Language::ALL
            .iter()
            .map(|&language| Ok((language, layers.wording(language, &shared)?)));
        let wordings = wordings.collect::<Result<_, BadSetting>>()?;
        Ok(Self {
            assets: Arc::new(assets),
            logo,
            version,
            archive,
            customised,
            wordings,
        })
    }

    pub fn wording(&self, language: Language) -> &Wording {
        &self.wordings[&language]
    }
}

fn read_logo(path: &Path) -> Result<(String, Vec<u8>), BadSetting> {
    let bad =
        |problem: String| BadSetting::new("archive.logo", format!("{}: {problem}", path.display()));
    let name = format!(
        "logo.{}",
        path.extension()
            .unwrap_or_default()
            .to_string_lossy()
            .to_lowercase()
    );
    if !LOGOS.contains(&name.as_str()) {
        return Err(bad("give a PNG, JPEG or SVG file".into()));
    }
    Ok((
        name,
        std::fs::read(path).map_err(|error| bad(error.to_string()))?,
    ))
}

/// Reads an archive's files. One that replaces nothing is most likely misnamed, and is refused.
fn read_folder(
    folder: &Path,
    prefix: &str,
    built_in: &Files,
    own: &mut Files,
) -> Result<(), BadSetting> {
    let unreadable = |error| bad(&folder.display().to_string(), error);
    for entry in std::fs::read_dir(folder).map_err(unreadable)? {
        let entry = entry.map_err(unreadable)?;
        let file_name = entry.file_name().to_string_lossy().into_owned();
        let name = format!("{prefix}{file_name}");
        let name = built_in
            .keys()
            .find(|known| known.eq_ignore_ascii_case(&name))
            .cloned()
            .unwrap_or(name);
        let name = LOGOS
            .iter()
            .find(|logo| logo.eq_ignore_ascii_case(&name))
            .map_or(name, |&logo| logo.into());
        if file_name.starts_with('.') || file_name.ends_with(".md") || file_name.ends_with('~') {
            continue;
        }
        if entry.path().is_dir() && name.matches('/').count() < 4 {
            read_folder(&entry.path(), &format!("{name}/"), built_in, own)?;
        } else if built_in.contains_key(&name)
            || media_type(&name).is_some_and(|kind| kind != "text/css")
        {
            let bytes = std::fs::read(entry.path()).map_err(|error| bad(&name, error))?;
            own.insert(name, bytes);
        } else {
            let hint = hint(&name, built_in.keys().map(String::as_str));
            return Err(bad(&name, format!("the set has no such file; {hint}")));
        }
    }
    Ok(())
}

/// The built-in files, then the archive's.
struct Layers([Files; 2]);

impl Layers {
    fn names(&self) -> impl Iterator<Item = &String> {
        self.0.iter().flat_map(Files::keys)
    }

    fn bytes(&self, name: &str) -> &[u8] {
        self.0
            .iter()
            .rev()
            .find_map(|files| files.get(name))
            .map_or(&[], Vec::as_slice)
    }

    /// The same text however an editor saved it, so that saving again makes no new versions.
    fn text(&self, name: &str) -> Result<String, BadSetting> {
        let text = decode(self.bytes(name)).map_err(|invalid| bad(name, invalid.problem))?;
        Ok(text.replace("\r\n", "\n"))
    }

    fn properties(&self, name: &str) -> Result<Vec<(String, String)>, BadSetting> {
        let layers = self
            .0
            .iter()
            .filter_map(|files| files.get(name))
            .map(|bytes| properties::parse(bytes));
        let layers = layers
            .collect::<Result<Vec<_>, _>>()
            .map_err(|invalid| bad(name, invalid.problem))?;
        Ok(layers
            .into_iter()
            .flatten()
            .filter(|(_, value)| !value.is_empty())
            .collect())
    }

    fn wording(
        &self,
        language: Language,
        shared: &serde_json::Value,
    ) -> Result<Wording, BadSetting> {
        let mut templates = BTreeMap::new();
        for name in self.names() {
            let local = name.strip_prefix(&format!("{language}/")).unwrap_or(name);
            if let Some(template) = local
                .strip_suffix(".hbs")
                .filter(|template| !template.contains('/'))
            {
                templates.insert(template.to_owned(), self.text(name)?);
            }
        }
        let ignores_acceptance = super::former_templates::adapt(&mut templates);
        let texts: Properties = self
            .properties(&format!("{language}/texts.properties"))?
            .into_iter()
            .collect();
        let labels = self.properties(&format!("{language}/terms.properties"))?;
        let terms: BTreeMap<_, _> = labels
            .into_iter()
            .map(|(term, label)| (TermKey::new(&term), label))
            .collect();
        let named_terms: Vec<_> = terms
            .iter()
            .map(|(key, label)| (key.name(), label))
            .collect();
        let digest = sha256(json!([shared, templates, texts, named_terms]).to_string());
        Ok(Wording {
            templates,
            ignores_acceptance,
            texts,
            terms: terms.into_iter().collect(),
            digest,
        })
    }
}
