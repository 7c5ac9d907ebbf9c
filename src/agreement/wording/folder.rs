//! Reads the built-in files and an archive's folder into layers, one for each text.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::sync::LazyLock;

use include_dir::{Dir, include_dir};

use super::bad;
use crate::dataset::{LanguageTag, TextName};
use crate::infra::setting::BadSetting;
use crate::text::{hint, nearest};

static DIRECTORY: Dir<'_> = include_dir!("$CARGO_MANIFEST_DIR/templates");

pub(super) static BUILT_IN: LazyLock<Layer> = LazyLock::new(|| built_in(&DIRECTORY));

/// The built-in text `receipt`. It lies over the archive's folder, and under its `texts/receipt/`.
pub(super) static RECEIPT: LazyLock<Layer> = LazyLock::new(|| Layer {
    prefix: "texts/receipt/".into(),
    ..built_in(DIRECTORY.get_dir("texts/receipt").expect("it is built in"))
});

fn built_in(folder: &Dir<'_>) -> Layer {
    let name = |path: &Path| {
        path.file_name()
            .unwrap_or_default()
            .to_string_lossy()
            .into_owned()
    };
    let files = |folder: &Dir<'_>| {
        Files::from_iter(
            folder
                .files()
                .map(|file| (name(file.path()), file.contents().to_vec())),
        )
    };
    let language = |folder: &Dir<'_>| {
        (
            name(folder.path())
                .parse()
                .expect("the folder is a language's"),
            files(folder),
        )
    };
    Layer {
        prefix: String::new(),
        shared: files(folder),
        languages: folder
            .dirs()
            .filter(|folder| !folder.path().ends_with("texts"))
            .map(language)
            .collect(),
    }
}

pub const STYLESHEET: &str = "style.css";
pub(super) const LOGOS: [&str; 4] = ["logo.png", "logo.jpg", "logo.jpeg", "logo.svg"];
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
const MAX_DEPTH: usize = 7;
/// All of a folder is kept in memory, and stored with each revision.
pub const MAX_BYTES: u64 = 128 << 20;

/// Files by their path.
pub type Files = BTreeMap<String, Vec<u8>>;

/// The files of one folder, which take the place of those in the layers below.
#[derive(Default)]
pub(super) struct Layer {
    /// Where the layer is in the archive's folder, for messages.
    pub prefix: String,
    pub shared: Files,
    pub languages: BTreeMap<LanguageTag, Files>,
}

/// Writes the built-in set into a folder.
pub fn export(folder: &Path) -> std::io::Result<()> {
    DIRECTORY.extract(folder)
}

pub fn media_type(name: &str) -> Option<&'static str> {
    let extension = name.rsplit_once('.')?.1;
    let found = ASSET_TYPES
        .iter()
        .find(|(known, _)| extension.eq_ignore_ascii_case(known));
    found.map(|&(_, media_type)| media_type)
}

/// The layer of the folder itself, which is the text `default`, and those of its further texts.
pub(super) fn read(
    folder: Option<&Path>,
    logo: Option<&Path>,
) -> Result<BTreeMap<TextName, Layer>, BadSetting> {
    let (mut files, mut room) = (Files::new(), MAX_BYTES);
    if let Some(folder) = folder {
        gather(folder, "", &mut files, &mut room)?;
    }
    let mut texts = BTreeMap::from([
        (TextName::default(), (String::new(), Files::new())),
        (TextName::receipt(), (RECEIPT.prefix.clone(), Files::new())),
    ]);
    for (path, bytes) in files {
        let (name, rest) = match path.splitn(3, '/').collect::<Vec<_>>()[..] {
            [texts, name, rest] if texts.eq_ignore_ascii_case("texts") => {
                match name.parse().map_err(|problem| bad(&path, problem))? {
                    name if name == TextName::default() => {
                        return Err(bad(
                            &path,
                            "the folder itself is the text `default`; give this one another name",
                        ));
                    }
                    name => (name, rest),
                }
            }
            _ => (TextName::default(), &*path),
        };
        let prefix = path[..path.len() - rest.len()].to_owned();
        texts
            .entry(name)
            .or_insert((prefix, Files::new()))
            .1
            .insert(rest.into(), bytes);
    }
    if let Some(((_, files), path)) = texts.get_mut(&TextName::default()).zip(logo) {
        files.retain(|name, _| !LOGOS.iter().any(|logo| logo.eq_ignore_ascii_case(name)));
        files.extend([read_logo(path)?]);
    }
    let layer = |(name, (prefix, files))| Ok((name, Layer::new(prefix, files)?));
    texts.into_iter().map(layer).collect()
}

fn gather(
    folder: &Path,
    prefix: &str,
    files: &mut Files,
    room: &mut u64,
) -> Result<(), BadSetting> {
    let unreadable = |error| bad(&folder.display().to_string(), error);
    for entry in std::fs::read_dir(folder).map_err(unreadable)? {
        let entry = entry.map_err(unreadable)?;
        let name = entry.file_name().to_string_lossy().into_owned();
        if is_passed_over(&name) {
            continue;
        }
        let path = format!("{prefix}{name}");
        let about = std::fs::metadata(entry.path()).map_err(|error| bad(&path, error))?;
        if about.is_dir() && path.matches('/').count() < MAX_DEPTH {
            gather(&entry.path(), &format!("{path}/"), files, room)?;
            continue;
        }
        let too_much = || {
            bad(
                &path,
                format!(
                    "the folder has over {} MiB; install large fonts instead",
                    MAX_BYTES >> 20
                ),
            )
        };
        *room = room.checked_sub(about.len()).ok_or_else(too_much)?;
        let bytes = std::fs::read(entry.path()).map_err(|error| bad(&path, error))?;
        files.insert(path, bytes);
    }
    Ok(())
}

/// Whether a file is one that editors, file managers and the makers of fonts leave in a folder.
fn is_passed_over(name: &str) -> bool {
    let name = name.to_lowercase();
    let is_note = name.ends_with(".txt") && nearest(&name, ["version.txt"]).is_none();
    is_note
        || name.starts_with('.')
        || [".md", "~", "thumbs.db", "desktop.ini"]
            .iter()
            .any(|ending| name.ends_with(ending))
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

impl Layer {
    /// A file that can have no use is most likely misnamed, and is refused.
    fn new(prefix: String, files: Files) -> Result<Self, BadSetting> {
        let english = &BUILT_IN.languages[&LanguageTag::english()];
        let known = || {
            (english
                .keys()
                .chain(BUILT_IN.shared.keys())
                .map(String::as_str))
            .chain(LOGOS)
        };
        let spelling = |name: &str| match known().find(|known| known.eq_ignore_ascii_case(name)) {
            Some(known) => known.to_owned(),
            None if name.to_ascii_lowercase().ends_with(".hbs") => {
                format!("{}.hbs", &name[..name.len() - 4])
            }
            None => name.to_owned(),
        };
        // Folders such as `inc` and `my-parts` have the form of a language tag too.
        let is_language = |&(folder, name): &(&str, &str)| {
            let mut parts = folder.split(['-', '_']).map(str::len);
            english.contains_key(&spelling(name))
                || (parts.next() == Some(2) && parts.all(|length| length <= 4))
        };
        let folders = files.keys().filter_map(|path| path.split_once('/'));
        let of_words = folders.filter(|(_, name)| media_type(name).is_none());
        let languages: BTreeSet<_> = of_words
            .filter(is_language)
            .map(|(folder, _)| folder.to_owned())
            .collect();

        let mut layer = Self {
            prefix,
            ..Self::default()
        };
        for (path, bytes) in files {
            let refuse = |problem: String| bad(&format!("{}{path}", layer.prefix), problem);
            let is_asset = media_type(&path).is_some_and(|kind| kind != "text/css");
            let in_language = path
                .split_once('/')
                .filter(|(folder, _)| languages.contains(*folder) && !is_asset);
            let name = spelling(in_language.map_or(&path, |(_, name)| name));
            let is_usable = match in_language {
                Some(_) if english.contains_key(&name) || name.ends_with(".hbs") => true,
                Some(_) if BUILT_IN.shared.contains_key(&name) => {
                    return Err(refuse(
                        "a text has one of these for all its languages; move it up".into(),
                    ));
                }
                Some(_) => false,
                None if english.contains_key(&name) => {
                    return Err(refuse(format!(
                        "it belongs to one language; move it to a folder such as en/{name}"
                    )));
                }
                None => is_asset || BUILT_IN.shared.contains_key(&name) || name.ends_with(".hbs"),
            };
            if !is_usable {
                return Err(refuse(format!(
                    "a text has no such file; {}",
                    hint(&name, known())
                )));
            }
            let files = match in_language {
                None => &mut layer.shared,
                Some((folder, _)) => {
                    let tag = folder
                        .parse()
                        .ok()
                        .filter(|tag: &LanguageTag| tag.locale().is_some());
                    let no_tag = || {
                        refuse("its folder is no language tag; name it like `de` or `fr-BE`".into())
                    };
                    layer.languages.entry(tag.ok_or_else(no_tag)?).or_default()
                }
            };
            if files.insert(name, bytes).is_some() {
                return Err(refuse(
                    "another file has this name in another spelling; remove one".into(),
                ));
            }
        }
        Ok(layer)
    }

    pub fn is_empty(&self) -> bool {
        self.shared.is_empty() && self.languages.is_empty()
    }

    /// The layer's files for a language, from the least specific folder to the most.
    pub fn for_language(&self, language: &LanguageTag) -> Vec<(String, &Files)> {
        let folder = |tag| Some((format!("{}{tag}/", self.prefix), self.languages.get(&tag)?));
        language
            .with_fallbacks()
            .into_iter()
            .rev()
            .filter_map(folder)
            .collect()
    }
}
