//! What differs between the prints of two versions.
//!
//! A fingerprint has one digest for what each key of the record prints as, and that of the text's
//! revision. It leaves out the time of the render. Fingerprints are stored, so computing one
//! differently would make every later version name changes that did not happen.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::Content;

/// The entry for the wording. The other entries are named after the record's keys.
pub const TEMPLATE: &str = "template";

/// An entry that is present only if the PDF shows placeholders for characters that no font had.
pub const FONTS: &str = "fonts";

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Fingerprint(BTreeMap<String, String>);

impl Fingerprint {
    pub fn new(content: &Content, revision: &str) -> Self {
        let keys = content
            .digests()
            .into_iter()
            .map(|(key, digest)| (key.to_string(), digest));
        Self(
            keys.chain([(TEMPLATE.to_owned(), revision.to_owned())])
                .collect(),
        )
    }

    /// The fingerprint of content read back from a PDF, which does not name its wording.
    pub(super) fn of_printed(content: &Content) -> Self {
        Self::new(content, "unknown")
    }

    /// Whether the PDF shows placeholders for characters that no font had.
    pub fn lacks_fonts(&self) -> bool {
        self.0.contains_key(FONTS)
    }

    /// The record's keys that print differently than in `earlier`.
    pub fn changed_keys(&self, earlier: &Self) -> Vec<String> {
        let mut changed = self.changed_since(Some(earlier));
        changed.retain(|key| key != TEMPLATE);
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

    /// The changes of a version whose wording is unknown: `template` only if no key changed.
    pub(super) fn changed_in_print(&self, earlier: Option<&Self>) -> Vec<String> {
        match earlier.map(|earlier| self.changed_keys(earlier)) {
            None => self.changed_since(None),
            Some(keys) if keys.is_empty() => vec![TEMPLATE.into()],
            Some(keys) => keys,
        }
    }

    /// The entries that differ from `earlier`; every entry if there is nothing earlier.
    pub fn changed_since(&self, earlier: Option<&Self>) -> Vec<String> {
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
        assert_eq!(of("a").changed_since(None), ["files", "template"]);
        assert!(of("a").changed_keys(&of("a")).is_empty());
        assert_eq!(of("b").changed_keys(&of("a")), ["files"]);
    }

    #[test]
    fn a_key_that_is_no_longer_printed_is_a_change() {
        let mut with_handle = of("a");
        with_handle.0.insert("handle".into(), "h".into());
        assert_eq!(of("a").changed_keys(&with_handle), ["handle"]);
    }

    #[test]
    fn missing_characters_make_one_more_version_once_a_font_has_them() {
        let with_boxes = of("a").after_render(&["files".into()], true).unwrap();
        assert!(with_boxes.lacks_fonts() && of("a").changed_keys(&with_boxes).is_empty());
        let reasons = [FONTS.to_owned()];
        assert_eq!(of("a").after_render(&reasons, true), None);
        assert_eq!(of("a").after_render(&reasons, false), Some(of("a")));
    }
}
