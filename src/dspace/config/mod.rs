//! What rightsd takes from a copy of DSpace's `config/`, besides its own settings' values.

mod properties;
pub mod relations;

use std::path::Path;

use self::properties::read_file;
pub use self::properties::{Found, Properties};
use self::relations::Relations;
use crate::text::{decode, sha256};

const VIRTUAL_METADATA: &str = "spring/api/virtual-metadata.xml";

/// The default is what a stock DSpace has, as far as that is the same in every version.
#[derive(Debug, Default)]
pub struct SiteConfig {
    /// The deposit licences before DSpace fills them in, one or two readings of each file.
    pub(super) licences: Vec<String>,
    pub(super) hidden_terms: Vec<String>,
    pub(super) relations: Relations,
    /// A digest of the three above, which decide what records have.
    pub(super) digest: String,
    /// Whether submitters and authors may download files that no policy opens to them.
    pub authors_download: bool,
    /// The terms in which the site gives an embargo's end.
    pub embargo_terms: Vec<String>,
    /// The names of the groups that people get by their address or by their way of logging in.
    pub special_groups: Vec<String>,
    /// What was read, as an operator wants to see it.
    pub summary: Vec<(String, Found<String>)>,
}

impl SiteConfig {
    pub fn read(folder: &Path, properties: &Properties) -> Result<Self, String> {
        let mut config = Self::default();
        let bypass = "core.authorization.bitstream.author.bypass-restrictions";
        let found = properties.flag(bypass, false)?;
        config.authors_download = found.value;
        config.note("authors may download", found.map(|is_on| is_on.to_string()));

        for term in properties.keys_after("metadata.hide.") {
            // CLARIN-DSpace also has the value `submitter`, which hides a term from all others.
            let key = format!("metadata.hide.{term}");
            if properties
                .flag(&key, true)
                .map_or(true, |is_hidden| is_hidden.value)
            {
                let found = properties.text(&key)?;
                config.hidden_terms.push(term.into());
                config.note("hidden term", found.map(|_| term.into()));
            }
        }
        if folder.join(VIRTUAL_METADATA).exists() {
            let parse =
                |bytes: Vec<u8>| Relations::parse(&bytes).map_err(|invalid| invalid.problem);
            let relations = read_file(&folder.join(VIRTUAL_METADATA)).and_then(parse);
            config.relations =
                relations.map_err(|problem| format!("{VIRTUAL_METADATA}: {problem}"))?;
            let value = format!("{} relations", config.relations.0.len());
            config.note(
                "linked entities",
                Found {
                    value,
                    origin: VIRTUAL_METADATA.into(),
                },
            );
        }
        for key in ["embargo.field.terms", "embargo.field.lift"] {
            let found = properties.text(key)?;
            if !["", "SCHEMA.ELEMENT.QUALIFIER"].contains(&found.value.as_str()) {
                config.embargo_terms.push(found.value.clone());
                config.note("term for embargoes", found);
            }
        }
        for found in special_groups(properties) {
            config.special_groups.push(found.value.clone());
            config.note("group without members", found);
        }
        config.read_licences(folder)?;
        config.digest = sha256(format!(
            "{:?}",
            (&config.licences, &config.hidden_terms, &config.relations)
        ));
        Ok(config)
    }

    fn note(&mut self, name: &str, found: Found<String>) {
        self.summary.push((name.into(), found));
    }

    /// Reads every `.license` file, since a site may keep its former licences beside the present.
    fn read_licences(&mut self, folder: &Path) -> Result<(), String> {
        let entries = std::fs::read_dir(folder)
            .map_err(|error| error.to_string())?
            .flatten();
        let mut names =
            Vec::from_iter(entries.filter_map(|entry| entry.file_name().into_string().ok()));
        names.retain(|name| name.to_lowercase().ends_with(".license"));
        names.sort();
        for name in names {
            let bytes =
                read_file(&folder.join(&name)).map_err(|problem| format!("{name}: {problem}"))?;
            // DSpace takes the bytes for UTF-8 and keeps a byte-order mark. An editor may have saved
            // the copy in another way, so that reading is tried too.
            let readings = [Some(String::from_utf8_lossy(&bytes)), decode(&bytes).ok()];
            let readings = readings
                .into_iter()
                .flatten()
                .filter(|text| !text.contains('\0'));
            let mut readings = Vec::from_iter(readings.map(|text| by_lines(&text)));
            readings.dedup();
            let lines = readings
                .last()
                .ok_or_else(|| format!("{name}: it is no text; save it as UTF-8"))?
                .lines();
            self.note(
                "deposit licence",
                Found {
                    value: format!("{} lines", lines.count()),
                    origin: name,
                },
            );
            self.licences.extend(readings);
        }
        Ok(())
    }
}

/// A group's name is the end of its key for addresses, and otherwise the value. One that depends on
/// the environment is left out, which can only cause a false alarm.
fn special_groups(properties: &Properties) -> Vec<Found<String>> {
    let mut groups = Vec::new();
    for key in properties.keys_after("authentication-") {
        let Ok(Found { value, origin }) = properties.list(&format!("authentication-{key}")) else {
            continue;
        };
        let names = match key.strip_prefix("ip.") {
            Some(name) => vec![name.to_owned()],
            None if key.contains(".groupmap.") && !key.ends_with(".attribute") => Vec::from_iter(
                value
                    .last()
                    .and_then(|last| last.rsplit(':').next())
                    .map(Into::into),
            ),
            None if key.ends_with(".specialgroup") || key.contains(".role.") => value,
            None => continue,
        };
        groups.extend(names.into_iter().map(|value| Found {
            value,
            origin: origin.clone(),
        }));
    }
    groups
}

/// DSpace reads a licence line by line, and ends each line with a line feed.
fn by_lines(text: &str) -> String {
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    text.lines().flat_map(|line| [line, "\n"]).collect()
}
