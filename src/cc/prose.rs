//! The licence that a sentence in the metadata names.
//!
//! A sentence is understood only if every word of it is accounted for. One that also says "not",
//! "except" or anything else unknown could mean the opposite of the licence in it.

use super::named::{address, is_same};
use super::tools::ToolPath;
use super::{Catalogue, typed};
use crate::dataset::License;

/// The SPDX ids without a version that free text can be trusted to mean. Others, such as `Intel`
/// or `Fair`, are also ordinary words.
const PLAIN_IDS: [&str; 6] = ["MIT", "ISC", "Unlicense", "Zlib", "WTFPL", "CC-PDDC"];

/// The words that may stand around a licence's name without changing what it says.
const HARMLESS: &str = "\
    this these the a an is are it work works dataset data item article files \
    licensed licenced released distributed published provided made available under terms of \
    license licence see to view copy visit at for details open access";

/// A copyright notice with a word that starts so is more than a notice.
const GRANTING: [&str; 12] = [
    "attribution",
    "commercial",
    "creative",
    "free",
    "licen",
    "non",
    "only",
    "open",
    "permi",
    "public",
    "right",
    "use",
];

/// Parts of the words for each condition, in the languages that most repositories use.
const CONDITIONS: [(&str, &[&str]); 3] = [
    ("nc", &["omer", "ommer"]),
    ("nd", &["eriv", "ériv", "afgeleid", "bearbeit", "modif"]),
    (
        "sa",
        &["igual", "gelijk", "gleich", "même", "stesso", "alike"],
    ),
];

const MAX_BYTES: usize = 600;

fn is_harmless(word: &str) -> bool {
    let word = word.trim_matches(|c: char| !c.is_alphanumeric());
    word.is_empty()
        || HARMLESS
            .split(' ')
            .any(|known| known.eq_ignore_ascii_case(word))
}

/// The licence that `text` grants, which is [`License::none`] if it only reserves rights.
pub fn read(text: &str) -> Option<License> {
    if text.len() > MAX_BYTES {
        return None;
    }
    if reserves_rights(text) {
        return Some(License::none());
    }
    let after_notice = text.split_once(". ").filter(|(first, _)| is_notice(first));
    let text = after_notice.map_or(text, |(_, rest)| rest);
    let (mut mentions, mut rest) = (Vec::new(), String::new());
    for word in text.split_whitespace() {
        let bare = word.trim_matches(['(', ')', '[', ']', '<', '>', '.', ',', ';']);
        match address(bare) {
            Some(_) => mentions.push(known(bare)?),
            None => rest += &format!("{word} "),
        }
    }
    let parts = rest.split(['(', ')', '[', ']', ';']).map(str::trim);
    let parts: Vec<_> = parts.collect();
    let named = find(&rest).or_else(|| parts.iter().find_map(|part| find(part)));
    // An address tells a port, which a name often leaves out. An id tells more than an address.
    let is_exact = |named: &License| {
        mentions
            .first()
            .is_none_or(|at| is_same(at, named) && named.spdx > at.spdx)
    };
    let license = named.filter(is_exact).or(mentions.first().cloned())?;
    let agrees = |part: &str| {
        part.split_whitespace().all(is_harmless) || is_spelling_of(part, &license, Beside::ItsName)
    };
    let is_all_one = mentions.iter().all(|other| is_same(other, &license))
        && (agrees(&rest) || parts.iter().all(|part| agrees(part)));
    is_all_one.then_some(license)
}

/// What a text stands beside, which decides how much of it must be understood.
#[derive(Clone, Copy, PartialEq)]
pub enum Beside {
    /// The licence's name or address is in the same value.
    ItsName,
    AnotherValue,
}

/// Whether `text` is another way to write `license`, even if it would not name it by itself.
pub fn is_spelling_of(text: &str, license: &License, beside: Beside) -> bool {
    let named = find(text);
    let Some(path) = address(&license.url).as_ref().and_then(ToolPath::from_url) else {
        return named.is_some_and(|named| is_same(&named, license));
    };
    let [unit, version, port] = path.parts();
    let completed = |name: String| known(&format!("{name} {version} {port}"));
    let readings = Vec::from_iter(
        named
            .into_iter()
            .chain(trimmed(text).into_iter().find_map(completed)),
    );
    match readings.is_empty() {
        true => is_translated_title(text, unit, version, beside),
        false => readings.iter().any(|named| is_same(named, license)),
    }
}

/// Creative Commons writes a title in every language as one term for each condition, then the
/// version, and then its reach: `Naamsvermelding-NietCommercieel 4.0 Internationaal`.
fn is_translated_title(text: &str, unit: &str, version: &str, beside: Beside) -> bool {
    let text = text
        .to_lowercase()
        .replace(['–', '—'], "-")
        .replace("creative commons", "");
    let Some((conditions, reach)) = text.split_once(version) else {
        return false;
    };
    let separator = if conditions.contains(" - ") {
        " - "
    } else {
        "-"
    };
    let words = |text: &str| {
        text.split_whitespace()
            .filter(|word| !is_harmless(word))
            .count()
    };
    let terms: Vec<_> = conditions.split(separator).map(words).collect();
    let agrees = |(condition, stems): &(&str, &[&str])| match stems
        .iter()
        .any(|stem| conditions.contains(stem))
    {
        true => unit.contains(condition),
        false => !unit.contains(condition) || beside == Beside::ItsName,
    };
    unit.starts_with("by")
        && terms.len() == unit.split('-').count()
        && terms[0] == 1
        && terms.iter().all(|&words| words <= 5)
        && words(reach) <= 1
        && CONDITIONS.iter().all(agrees)
}

/// The licence that `text` names, with only harmless words around it.
fn find(text: &str) -> Option<License> {
    trimmed(text).iter().find_map(|name| known(name))
}

/// `text`, and what is left of it as the harmless words at its ends are dropped.
fn trimmed(text: &str) -> Vec<String> {
    let words: Vec<_> = text.split_whitespace().collect();
    let Some(first) = words.iter().position(|word| !is_harmless(word)) else {
        return Vec::new();
    };
    let last = words
        .iter()
        .rposition(|word| !is_harmless(word))
        .unwrap_or(first);
    // A name may itself start or end with a few such words, as the Open Data Commons' do.
    let ends = [(last + 1).min(words.len() - 1), last];
    let spans = (first.saturating_sub(3)..=first).flat_map(|start| ends.map(|end| start..=end));
    spans
        .map(|span| {
            words[span]
                .join(" ")
                .trim_end_matches(['.', ',', ':'])
                .to_owned()
        })
        .collect()
}

/// The licence of this name, unless that is an unknown address or an ordinary word.
fn known(name: &str) -> Option<License> {
    let license = Catalogue::built_in().named(name.trim()).ok()?;
    let is_a_word = license.spdx.as_deref().is_some_and(|id| {
        id.eq_ignore_ascii_case(name.trim())
            && !id.contains(|c: char| c.is_ascii_digit())
            && !PLAIN_IDS.contains(&id)
    });
    (license == License::none() || (license.name.is_some() && !is_a_word)).then_some(license)
}

fn reserves_rights(text: &str) -> bool {
    let lower = text.to_ascii_lowercase();
    let phrases = ["all rights reserved", "alle rechten voorbehouden"];
    let found = phrases
        .iter()
        .find_map(|phrase| lower.trim_end_matches('.').strip_suffix(phrase));
    let Some(before) = found.map(|before| &text[..before.len()]) else {
        return is_notice(text);
    };
    ["", "copyright"].contains(&&*typed::key(before)) || is_notice(before)
}

/// Whether `text` only says who holds the copyright, as `© 2020 The Authors` does.
fn is_notice(text: &str) -> bool {
    let text = text
        .replace("(c)", "©")
        .replace("(C)", "©")
        .replace("(s)", "s");
    let is_marked = text.starts_with('©')
        || (text.to_lowercase().starts_with("copyright")
            && text.contains(|c: char| c == '©' || c.is_ascii_digit()));
    let words = text
        .trim_end_matches(['.', ' '])
        .split([' ', ',', '©', '&', '-']);
    let words = Vec::from_iter(words.filter(|word| !word.is_empty()));
    let is_name = |word: &&str| {
        let (lower, mut letters) = (word.to_lowercase(), word.chars());
        let is_capitalised = letters.next().is_some_and(char::is_uppercase)
            && (letters.as_str() == "." || letters.all(char::is_lowercase));
        let is_year = word.len() == 4 && word.parse::<u16>().is_ok();
        let joins = [
            "copyright",
            "by",
            "the",
            "of",
            "and",
            "authors",
            "van",
            "de",
        ]
        .contains(&&*lower);
        joins
            || is_year
            || (is_capitalised && !GRANTING.iter().any(|start| lower.starts_with(start)))
    };
    is_marked && words.len() <= 10 && words.iter().all(is_name)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sentence_is_understood_only_if_all_of_it_is() {
        let meant = |text: &str| read(text).map(|license| license.spdx.unwrap_or(license.url));
        for (text, id) in [
            (
                "Creative Commons Attribution-ShareAlike 4.0 International (https://creativecommons.org/licenses/by-sa/4.0/)",
                "CC-BY-SA-4.0",
            ),
            (
                "Naamsvermelding-NietCommercieel 4.0 Internationaal (CC BY-NC 4.0)",
                "CC-BY-NC-4.0",
            ),
            (
                "Namensnennung - Nicht-kommerziell 4.0 International (CC BY-NC 4.0)",
                "CC-BY-NC-4.0",
            ),
            (
                "This work is licensed under a Creative Commons Attribution 4.0 License.",
                "CC-BY-4.0",
            ),
            ("© 2020 The Authors. Released under CC0.", "CC0-1.0"),
            (
                "CC BY, see https://creativecommons.org/licenses/by/4.0/.",
                "CC-BY-4.0",
            ),
            (
                "Available under the Open Government Licence v3.0",
                "OGL-UK-3.0",
            ),
            ("Licensed under the MIT License", "MIT"),
            (
                "Open Data Commons Open Database License v1.0 (ODbL-1.0)",
                "ODbL-1.0",
            ),
            ("All rights reserved.", "none"),
            ("Copyright 2020 Anna Vos. All Rights Reserved", "none"),
            ("© Vos", "none"),
            ("(c) 2019-2020 A. van Dam & The Author(s).", "none"),
            (
                "© 2020 The Authors. Attribution 4.0 International",
                "CC-BY-4.0",
            ),
            ("Copyright (c) 2020 Anna Vos. BSD-3-Clause.", "BSD-3-Clause"),
            (
                "GPL-3.0-or-later (https://www.gnu.org/licenses/gpl-3.0.html)",
                "GPL-3.0-or-later",
            ),
            (
                "CC BY 3.0 (https://creativecommons.org/licenses/by/3.0/nl/)",
                "CC-BY-3.0-NL",
            ),
        ] {
            assert_eq!(meant(text).as_deref(), Some(id), "{text}");
        }
        for text in [
            "CC BY",
            "Intel",
            "Not licensed under CC BY 4.0",
            "CC BY 4.0, except the photographs",
            "CC BY 4.0 (photographs excluded)",
            "CC BY 4.0 from 2030",
            "Metadata (CC0)",
            "Data: CC BY 4.0; code: MIT",
            "Attribution-NonCommercial 4.0 (CC BY 4.0)",
            "Naamsvermelding-NietCommercieel 4.0 Internationaal (CC BY 4.0)",
            "CC BY-NC (https://creativecommons.org/licenses/by/4.0/)",
            "© Vos, CC BY",
            "Copyright free",
            "© 2020 Vos (ODbL)",
            "© Crown Copyright 2020, OGL",
            "© 2020 Universität Wien. Namensnennung 4.0 International",
            "Copyright 2020 Vos. Some Rights Reserved",
            "© 2020 作者。本数据可自由使用",
            "© 2020 Non-Commercial Use Only. CC BY 4.0",
            "Namensnennung-Nicht kommerziell 4.0 International (CC BY-SA 4.0)",
            "Free for teaching, otherwise all rights reserved",
            "https://example.org/licence",
            "https://creativecommons.org/licenses/by/5.0/",
        ] {
            assert_eq!(meant(text), None, "{text}");
        }
    }
}
