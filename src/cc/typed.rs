//! A Creative Commons licence as people type it, such as `CC BY-NC 4.0` or its English name.

use std::collections::BTreeSet;

use super::tools::{ToolPath, Tools, jurisdiction_name};

/// Long spellings and their short forms, which are applied in this order.
const SPELLINGS: [(&str, &str); 16] = [
    ("creative commons", "cc"),
    ("attribution", "cc by"),
    ("noncommercial", "nc"),
    ("non commercial", "nc"),
    ("sharealike", "sa"),
    ("share alike", "sa"),
    ("noderivatives", "nd"),
    ("no derivatives", "nd"),
    ("no derivative works", "nd"),
    ("noderivs", "nd"),
    ("no derivs", "nd"),
    ("ccby", "cc by"),
    ("public domain dedication", ""),
    ("public domain mark", "cc mark 1.0"),
    ("cc0", "cc zero 1.0"),
    ("cc zero", "cc zero 1.0"),
];

/// Words that say nothing about which licence is meant.
const FILLERS: [&str; 7] = [
    "license",
    "licence",
    "public",
    "international",
    "unported",
    "generic",
    "universal",
];

/// The tool that `text` names, with nothing else beside it. The version must be there, because
/// the versions have different terms.
pub fn find<'a>(tools: &'a Tools, text: &str) -> Option<&'a ToolPath> {
    let given = Some(text)
        .filter(|text| text.len() < 200)
        .map(words)
        .filter(|given| has_one_set_of_conditions(given))?;
    // As a set, so that `Attribution 4.0 (CC BY 4.0)` says the same thing twice and not two things.
    let given = Some(BTreeSet::from_iter(given)).filter(|given| given.contains("cc"))?;
    let is_meant = |path: &&ToolPath| {
        let [unit, version, port] = path.parts();
        let country = jurisdiction_name(port).unwrap_or_default();
        let spellings = [port, country, &format!("{port} {country}")]
            .map(|place| format!("cc {unit} {version} {place}"));
        spellings
            .iter()
            .any(|spelling| BTreeSet::from_iter(words(spelling)) == given)
    };
    tools
        .keys()
        .filter(|path| given.contains(path.parts()[1]))
        .find(is_meant)
}

/// A name without the differences in spelling that leave it the same name.
pub fn key(name: &str) -> String {
    let plain = name
        .to_lowercase()
        .replace("licence", "license")
        .replace(is_separator, " ");
    let words = plain
        .split_whitespace()
        .map(|word| match word.strip_prefix('v') {
            Some(number) if number.starts_with(|c: char| c.is_ascii_digit()) => number,
            _ => word.trim_matches('.'),
        });
    Vec::from_iter(words.filter(|word| !["", "the", "version"].contains(word))).join(" ")
}

/// False for `CC BY-SA 4.0 / CC BY-NC 4.0`, whose words together would name a third licence.
fn has_one_set_of_conditions(words: &[String]) -> bool {
    let conditions =
        |name: &[String]| ["nc", "sa", "nd"].map(|one| name.iter().any(|word| word == one));
    let names: Vec<_> = words.split(|word| word == "by").skip(1).collect();
    names.len() < 2
        || names
            .iter()
            .all(|name| conditions(name) == conditions(words))
}

fn is_separator(c: char) -> bool {
    !c.is_alphanumeric() && !matches!(c, '.' | '+')
}

fn words(text: &str) -> Vec<String> {
    let plain = text.to_lowercase().replace(is_separator, " ");
    let short = SPELLINGS
        .iter()
        .fold(plain, |text, (long, short)| text.replace(long, short));
    let words = short.split_whitespace().map(|word| word.trim_matches('.'));
    let version = |word: &str| match word.trim_start_matches('v') {
        digit @ ("1" | "2" | "3" | "4") => format!("{digit}.0"),
        number if number.starts_with(|c: char| c.is_ascii_digit()) => number.to_owned(),
        _ => word.to_owned(),
    };
    words
        .filter(|word| !word.is_empty() && !FILLERS.contains(word))
        .map(version)
        .collect()
}
