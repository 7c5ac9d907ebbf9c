//! What an item's metadata says about embargoes and licences.

use std::collections::HashMap;

use super::AuditSettings;
use crate::dataset::Metadata;
use crate::dataset::terms::TermKey;
use crate::text::{Clock, Day, Moment, shorten};

/// The level of access in OpenAIRE's and COAR's vocabularies or in plain words, without its spaces.
const EMBARGOED: [&str; 5] = [
    "embargoedaccess",
    "embargoaccess",
    "embargoed",
    "embargo",
    "c_f1cf",
];
const RESTRICTED: [&str; 6] = [
    "restrictedaccess",
    "restricted",
    "closedaccess",
    "closed",
    "c_16ec",
    "c_14cb",
];
const OPEN: [&str; 3] = ["openaccess", "open", "c_abf2"];

const MAX_REMEMBERED: usize = 10_000;

/// A statement that the files are closed.
pub struct Closure {
    /// The term and its value.
    pub quoted: String,
    pub until: Option<Moment>,
    /// Whether it says "embargoed" and not until when. Sites often leave that after the embargo.
    pub may_be_over: bool,
}

/// A value's last word. Of an address or a URN, that is what follows its last slash.
fn level(value: &str) -> String {
    let last = value
        .trim_end_matches('/')
        .rsplit('/')
        .next()
        .unwrap_or_default();
    last.to_lowercase().replace([' ', '-', '.'], "")
}

/// A day in any spelling. A month or a year counts from its start.
fn moment(value: &str) -> Option<Moment> {
    let value = value
        .rsplit_once("embargoEnd/")
        .map_or(value, |(_, day)| day);
    let forever = value
        .eq_ignore_ascii_case("forever")
        .then_some(Moment::Never);
    forever.or_else(|| {
        ["", "-01", "-01-01"]
            .iter()
            .find_map(|rest| format!("{value}{rest}").parse().ok())
            .or_else(|| Day::earliest(value).map(Moment::Day))
    })
}

pub fn closure(metadata: &Metadata, settings: &AuditSettings, clock: &Clock) -> Option<Closure> {
    let (mut ends, mut levels) = (Vec::new(), Vec::new());
    for term in metadata.terms() {
        let name = term.name.to_lowercase();
        let is_own = settings
            .embargo_terms
            .iter()
            .any(|own| TermKey::new(own) == term.key);
        let is_of_embargo = is_own
            || ((name.contains("embargo") || name.contains("lift")) && !name.contains("start"));
        let is_of_access = ["right", "access", "embargo"]
            .iter()
            .any(|part| name.contains(part));
        for value in term.values {
            let quoted = || format!("{} is `{}`", term.name, shorten(value, 100));
            let is_end = is_of_embargo || value.contains("embargoEnd/");
            // DSpace also gives the day of accession as the day on which an item is available.
            if is_end || name.ends_with("available") {
                ends.extend(
                    moment(value)
                        .filter(|end| is_end || !end.has_come(clock))
                        .map(|end| (end, quoted())),
                );
            }
            if is_of_access && !name.contains("metadata") {
                levels.push((level(value), quoted()));
            }
        }
    }
    let says = |words: &[&str]| {
        levels
            .iter()
            .find(|(level, _)| words.contains(&level.as_str()))
    };
    let closure = |quoted: &String, until, may_be_over| Closure {
        quoted: quoted.clone(),
        until,
        may_be_over,
    };
    match ends.iter().max_by_key(|(end, _)| end.day()) {
        Some((end, quoted)) if !end.has_come(clock) => Some(closure(quoted, Some(*end), false)),
        Some(_) => None,
        None if says(&OPEN).is_some() => None,
        None => match says(&RESTRICTED) {
            Some((_, quoted)) => Some(closure(quoted, None, false)),
            None => says(&EMBARGOED).map(|(_, quoted)| closure(quoted, None, true)),
        },
    }
}

/// Reading a sentence about rights is slow, and a site's items share a few of them.
#[derive(Default)]
pub struct Licences(HashMap<String, Option<String>>);

impl Licences {
    /// Says which two licences the metadata names, if it names two.
    pub fn conflict(&mut self, metadata: &Metadata, settings: &AuditSettings) -> Option<String> {
        let stated = settings.licenses.statements_in(metadata);
        if stated
            .terms()
            .iter()
            .map(|term| term.values.len())
            .sum::<usize>()
            < 2
        {
            return None;
        }
        if self.0.len() >= MAX_REMEMBERED {
            self.0.clear();
        }
        let read = || settings.licenses.conflict_in(&stated);
        self.0
            .entry(format!("{stated:?}"))
            .or_insert_with(read)
            .clone()
    }
}
