//! Whether a render makes a new version.
//!
//! A fingerprint has one digest for what each key of the record prints as, and one for the
//! template set. It leaves out the time of the render. Fingerprints are stored, so computing one
//! differently would give every dataset a new version at its next event.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::Content;

/// The entry for the template set. The other entries are named after the record's keys.
const TEMPLATE: &str = "template";

/// An entry that is present only if the PDF shows placeholders for characters that no font had.
const FONTS: &str = "fonts";

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Fingerprint(BTreeMap<String, String>);

impl Fingerprint {
    pub(super) fn new(content: &Content, template_digest: &str) -> Self {
        let keys = content
            .digests()
            .into_iter()
            .map(|(key, digest)| (key.to_string(), digest));
        Self(
            keys.chain([(TEMPLATE.to_owned(), template_digest.to_owned())])
                .collect(),
        )
    }

    /// The fingerprint of content read back from a PDF, which does not name its template set.
    pub(super) fn of_printed(content: &Content) -> Self {
        Self::new(content, "unknown")
    }

    /// The entries that differ from `latest`; empty if there is no reason to render. Content that
    /// lacked a font is rendered again, in case one has been installed since.
    pub fn reasons_to_render(&self, latest: Option<&Self>) -> Vec<String> {
        let changed = self.changed_since(latest);
        if changed.is_empty() && latest.is_some_and(|latest| latest.0.contains_key(FONTS)) {
            return vec![FONTS.into()];
        }
        changed
    }

    /// The fingerprint of the finished PDF. Returns `None` if the only reason to render was missing
    /// fonts, and they are still missing.
    pub fn after_render(mut self, reasons: &[String], missing_glyphs: bool) -> Option<Self> {
        if missing_glyphs {
            self.0.insert(FONTS.into(), "missing".into());
        }
        (!missing_glyphs || reasons != [FONTS]).then_some(self)
    }

    pub fn has_templates_of(&self, other: &Self) -> bool {
        self.0.get(TEMPLATE) == other.0.get(TEMPLATE)
    }

    /// Whether the two print the same record, whatever their template sets.
    pub fn has_record_of(&self, other: &Self) -> bool {
        self.distance_to(other) == 0
    }

    /// How many of the record's keys the two print differently.
    pub fn distance_to(&self, other: &Self) -> usize {
        self.changed_since(Some(other))
            .iter()
            .filter(|&key| key != TEMPLATE)
            .count()
    }

    /// The changes of a version whose template set is unknown: `template` only if no key changed.
    pub(super) fn changed_in_print(&self, earlier: Option<&Self>) -> Vec<String> {
        match earlier {
            Some(earlier) if self.has_record_of(earlier) => vec![TEMPLATE.into()],
            _ => {
                let mut changed = self.changed_since(earlier);
                changed.retain(|key| earlier.is_none() || key != TEMPLATE);
                changed
            }
        }
    }

    /// The entries that differ from `earlier`; every entry if there is nothing earlier.
    fn changed_since(&self, earlier: Option<&Self>) -> Vec<String> {
        let before = |key: &str| earlier.and_then(|earlier| earlier.0.get(key));
        // Some entries are there only while the record has their key, so one may have gone.
        let keys: BTreeSet<_> = earlier
            .into_iter()
            .chain([self])
            .flat_map(|either| either.0.keys())
            .collect();
        let differs = |key: &&String| *key != FONTS && self.0.get(*key) != before(key);
        keys.into_iter().filter(differs).cloned().collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn of(files: &str) -> Fingerprint {
        Fingerprint(
            [
                ("files".into(), files.into()),
                (TEMPLATE.into(), "t".into()),
            ]
            .into(),
        )
    }

    #[test]
    fn the_first_version_changes_everything_and_a_later_one_what_differs() {
        assert_eq!(of("a").reasons_to_render(None), ["files", "template"]);
        assert!(of("a").reasons_to_render(Some(&of("a"))).is_empty());
        assert_eq!(of("b").reasons_to_render(Some(&of("a"))), ["files"]);
    }

    #[test]
    fn a_key_that_is_no_longer_printed_is_a_change() {
        let mut with_handle = of("a");
        with_handle.0.insert("handle".into(), "h".into());
        assert_eq!(of("a").reasons_to_render(Some(&with_handle)), ["handle"]);
    }

    #[test]
    fn missing_characters_make_one_more_version_once_a_font_has_them() {
        let with_boxes = of("a").after_render(&["files".into()], true).unwrap();
        let reasons = of("a").reasons_to_render(Some(&with_boxes));
        assert_eq!(reasons, ["fonts"]);
        assert_eq!(of("a").after_render(&reasons, true), None);
        assert_eq!(of("a").after_render(&reasons, false), Some(of("a")));
    }
}
