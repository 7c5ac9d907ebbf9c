//! DSpace's `.cfg` files, read as Apache Commons Configuration reads them.
//!
//! They look like Java's property lists, but a comma makes a list, a repeated key adds to that
//! list, `include` reads another file in its place, and `${key}` stands for another key's value.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use regex::{Captures, Regex};

use crate::text::{decode, shorten};

/// How deep includes, and references to other keys, may be nested.
const MAX_DEPTH: usize = 20;
/// The most files that one file may lead to. A stock DSpace has about 60.
const MAX_FILES: usize = 1000;
const MAX_FILE_BYTES: u64 = 8 << 20;
/// The most references that one value may lead to.
const MAX_REFERENCES: usize = 1000;

static LINE: LazyLock<Regex> = LazyLock::new(|| {
    Regex::new(r"(?s)^((?:\\.|[^\\=:\s])*)\s*[=:]?\s*(.*)$").expect("the pattern is valid")
});
static REFERENCE: LazyLock<Regex> =
    LazyLock::new(|| Regex::new(r"\$(\$?)\{([^}]*)\}").expect("the pattern is valid"));

/// A value, and where it was found.
#[derive(Debug, Clone, PartialEq)]
pub struct Found<T> {
    pub value: T,
    /// A file with its line, such as `local.cfg:12`.
    pub origin: String,
}

impl<T> Found<T> {
    pub fn by_default(value: T) -> Self {
        Self {
            value,
            origin: "DSpace's default".into(),
        }
    }

    pub fn map<U>(self, change: impl FnOnce(T) -> U) -> Found<U> {
        Found {
            value: change(self.value),
            origin: self.origin,
        }
    }
}

/// The values of each key. They include passwords, so this is dropped once it has been read.
#[derive(Default)]
pub struct Properties(BTreeMap<String, Found<Vec<String>>>);

impl Properties {
    /// Reads `dspace.cfg` with its modules, and lays `local.cfg` over it key by key.
    pub fn read(folder: &Path) -> Result<Self, String> {
        let mut all = Self::default();
        for (name, is_needed) in [("dspace.cfg", true), ("local.cfg", false)] {
            let (path, mut own) = (folder.join(name), Self::default());
            if path.exists() {
                own.include(folder, &path, 0, &mut 0)?;
            } else if is_needed {
                let folder = folder.display();
                return Err(format!(
                    "{folder} has no {name}; name a copy of DSpace's config/"
                ));
            }
            all.0.extend(own.0);
        }
        Ok(all)
    }

    fn include(
        &mut self,
        folder: &Path,
        path: &Path,
        depth: usize,
        files: &mut usize,
    ) -> Result<(), String> {
        let name = path.strip_prefix(folder).unwrap_or(path).display();
        *files += 1;
        if depth > MAX_DEPTH || *files > MAX_FILES {
            return Err(format!(
                "{name} includes itself, or too many files; remove an `include`"
            ));
        }
        let bytes = read_file(path).map_err(|problem| format!("{name}: {problem}"))?;
        // Comments in Latin-1 are common, and DSpace reads past them too.
        let text = match decode(&bytes) {
            Err(invalid) if bytes.contains(&0) => {
                return Err(format!("{name}: {}", invalid.problem));
            }
            text => text.unwrap_or_else(|_| String::from_utf8_lossy(&bytes)),
        };
        for (number, line) in logical_lines(&text) {
            let Some((_, [key, value])) = LINE.captures(&line).map(|parts| parts.extract()) else {
                continue;
            };
            let (key, origin) = (split(key).join(","), format!("{name}:{number}"));
            let is_optional = key.eq_ignore_ascii_case("includeoptional");
            if !is_optional && !key.eq_ignore_ascii_case("include") {
                let known = self.0.entry(key).or_insert(Found {
                    value: Vec::new(),
                    origin,
                });
                known.value.extend(split(value));
                continue;
            }
            for included in split(value) {
                let included = self.expand(&included, 0, &mut 0);
                match locate(folder, path, &included) {
                    Some(found) => self.include(folder, &found, depth + 1, files)?,
                    None if is_optional => {}
                    None => {
                        let included = shorten(&included, 200);
                        return Err(format!(
                            "{origin} includes {included}, which is not there; copy it too"
                        ));
                    }
                }
            }
        }
        Ok(())
    }

    /// Replaces each `${key}` by that key's first value. One that cannot be replaced stays.
    fn expand(&self, text: &str, depth: usize, references: &mut usize) -> String {
        let replace = |found: &Captures<'_>| {
            *references += 1;
            let is_within_limits = depth < MAX_DEPTH && *references <= MAX_REFERENCES;
            match self.0.get(&found[2]).and_then(|known| known.value.first()) {
                _ if !found[1].is_empty() => found[0][1..].to_owned(),
                Some(value) if is_within_limits => self.expand(value, depth + 1, references),
                _ => found[0].to_owned(),
            }
        };
        REFERENCE.replace_all(text, replace).into_owned()
    }

    /// The key's values that are not blank. Fails if one depends on something outside the files.
    pub fn list(&self, key: &str) -> Result<Found<Vec<String>>, String> {
        let Some(Found { value, origin }) = self.0.get(key) else {
            return Ok(Found::by_default(Vec::new()));
        };
        let mut values = Vec::from_iter(value.iter().map(|value| self.expand(value, 0, &mut 0)));
        values.retain(|value| !value.is_empty());
        match values.iter().find_map(|value| REFERENCE.find(value)) {
            Some(unknown) => Err(format!(
                "{origin}: {key} depends on {}, which these files do not define; write its value there",
                shorten(unknown.as_str(), 80)
            )),
            None => Ok(Found {
                value: values,
                origin: origin.clone(),
            }),
        }
    }

    /// The key's first value, which is the one that DSpace goes by. It is empty if there is none.
    pub fn text(&self, key: &str) -> Result<Found<String>, String> {
        Ok(self
            .list(key)?
            .map(|values| values.into_iter().next().unwrap_or_default()))
    }

    pub fn flag(&self, key: &str, default: bool) -> Result<Found<bool>, String> {
        let Found { value, origin } = self.text(key)?;
        let value = match value.to_lowercase().as_str() {
            "" => return Ok(Found::by_default(default)),
            "true" | "t" | "yes" | "y" | "on" | "1" => true,
            "false" | "f" | "no" | "n" | "off" | "0" => false,
            other => {
                let other = shorten(other, 80);
                return Err(format!("{origin}: {key} is `{other}`; write true or false"));
            }
        };
        Ok(Found { value, origin })
    }

    /// What follows `prefix`, for each key that starts with it.
    pub fn keys_after<'a>(&'a self, prefix: &'a str) -> impl Iterator<Item = &'a str> {
        self.0
            .keys()
            .filter_map(move |key| key.strip_prefix(prefix))
    }
}

pub(super) fn read_file(path: &Path) -> Result<Vec<u8>, String> {
    match std::fs::metadata(path).map_err(|error| error.to_string())? {
        about if !about.is_file() => Err("it is no file".into()),
        about if about.len() > MAX_FILE_BYTES => Err(format!(
            "it has over {} MiB; shorten it",
            MAX_FILE_BYTES >> 20
        )),
        _ => std::fs::read(path).map_err(|error| error.to_string()),
    }
}

/// Finds an included file. A path into DSpace's own `config/` means that file in the copy.
fn locate(folder: &Path, including: &Path, name: &str) -> Option<PathBuf> {
    let in_copy = name
        .rsplit_once("/config/")
        .map(|(_, rest)| folder.join(rest));
    let beside = including.parent().map(|parent| parent.join(name));
    [in_copy, beside, Some(folder.join(name))]
        .into_iter()
        .flatten()
        .find(|path| path.is_file())
}

/// Joins the lines that end in a backslash, and gives each result with its first line's number.
fn logical_lines(text: &str) -> Vec<(usize, String)> {
    let (text, mut lines) = (text.replace("\r\n", "\n"), Vec::<(usize, String)>::new());
    let mut goes_on = false;
    for (number, line) in (1..).zip(text.split(['\n', '\r']).map(str::trim)) {
        if line.is_empty() || line.starts_with(['#', '!']) {
            continue;
        }
        let backslashes = line.len() - line.trim_end_matches('\\').len();
        let own = &line[..line.len() - backslashes % 2];
        match lines.last_mut().filter(|_| goes_on) {
            Some((_, joined)) => joined.push_str(own),
            None => lines.push((number, own.into())),
        }
        goes_on = backslashes % 2 == 1;
    }
    lines
}

/// Cuts a value at its commas, and reads its escapes.
fn split(value: &str) -> Vec<String> {
    let (mut parts, mut part, mut rest) = (Vec::new(), String::new(), value.chars());
    while let Some(character) = rest.next() {
        match character {
            ',' => parts.push(std::mem::take(&mut part)),
            '\\' => match rest.next() {
                Some('n') => part.push('\n'),
                Some('r') => part.push('\r'),
                Some('t') => part.push('\t'),
                Some('u') => {
                    let digits = String::from_iter(rest.by_ref().take(4));
                    let code = u32::from_str_radix(&digits, 16)
                        .ok()
                        .and_then(char::from_u32);
                    part.push(code.unwrap_or(char::REPLACEMENT_CHARACTER));
                }
                Some(plain @ (',' | ':' | '#' | '=' | '!' | '\\' | '\'' | '"' | ' ')) => {
                    part.push(plain)
                }
                other => part.extend(['\\'].into_iter().chain(other)),
            },
            _ => part.push(character),
        }
    }
    parts.push(part);
    parts.iter().map(|part| part.trim().into()).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(files: &[(&str, &[u8])]) -> Result<Properties, String> {
        let folder = tempfile::tempdir().unwrap();
        std::fs::create_dir(folder.path().join("modules")).unwrap();
        for (name, bytes) in files {
            std::fs::write(folder.path().join(name), bytes).unwrap();
        }
        Properties::read(folder.path())
    }

    #[test]
    fn the_files_are_read_as_dspace_reads_them() {
        let main = b"dspace.dir = /dspace\r\n# caf\xe9\r\nmodule_dir: modules\r\nover = a\r\n\
            list = a\\, b, \\\r\n  # no part of it\r\n  c\\u00e9\r\ntwice true\r\n\
            include = ${module_dir}/a.cfg\r\nINCLUDE = ${dspace.dir}/config/modules/b.cfg\r\n\
            includeoptional = absent.cfg\r\nlate = ${over}/x";
        let all = read(&[
            ("dspace.cfg", main),
            ("modules/a.cfg", b"twice = false\nlist = d"),
            ("modules/b.cfg", b"\n\nk\\=ey=Off"),
            ("local.cfg", "\u{feff}over = b, c".as_bytes()),
        ])
        .unwrap();
        assert_eq!(all.list("list").unwrap().value, ["a, b", "cé", "d"]);
        assert_eq!(all.list("over").unwrap().value, ["b", "c"]);
        assert_eq!(all.text("late").unwrap().value, "b/x");
        assert!(all.flag("twice", false).unwrap().value);
        let Found { value, origin } = all.flag("k=ey", true).unwrap();
        assert_eq!((value, &*origin), (false, "modules/b.cfg:3"));
        assert_eq!(all.flag("absent", true), Ok(Found::by_default(true)));
    }

    #[test]
    fn what_cannot_be_known_is_refused_with_its_place() {
        for (text, problem) in [
            (
                "k = ${env:SWITCH}",
                "dspace.cfg:1: k depends on ${env:SWITCH}",
            ),
            ("\nk = ${k}${k}${k}${k}", "dspace.cfg:2: k depends on ${k}"),
            (
                "k = true # on",
                "dspace.cfg:1: k is `true # on`; write true or false",
            ),
            (
                "include = gone.cfg",
                "dspace.cfg:1 includes gone.cfg, which is not there",
            ),
            ("include = dspace.cfg", "dspace.cfg includes itself"),
        ] {
            let found =
                read(&[("dspace.cfg", text.as_bytes())]).and_then(|all| all.flag("k", true));
            assert!(
                found.as_ref().unwrap_err().starts_with(problem),
                "{found:?}"
            );
        }
    }
}
