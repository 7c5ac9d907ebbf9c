//! What a text lacks in one language, although it prints.

use std::collections::BTreeSet;

use super::{Text, is_built_in};
use crate::dataset::LanguageTag;

fn listed<'a>(names: impl IntoIterator<Item = &'a str>) -> String {
    Vec::from_iter(names).join(", ")
}

impl Text {
    /// Says what is missing in this language, and what rightsd does about it.
    pub fn gaps(&self, language: &LanguageTag) -> Vec<String> {
        let (origins, wording) = (
            &self.revision.languages[language].origins,
            &self.wordings[language],
        );
        let reach = &wording.reach;
        let file = |name: &String| format!("{name}.hbs");
        let files =
            |names: BTreeSet<&String>| Vec::from_iter(names.into_iter().map(file)).join(", ");
        let is_printed = |name: &&String| reach.templates.contains(*name);
        // A template that the archive wrote for one language, and left as it was for this one.
        let elsewhere = self
            .revision
            .languages
            .values()
            .flat_map(|words| &words.origins.depths);
        let is_lower = |&(name, depth): &(&String, &usize)| {
            origins.depths.get(name).is_some_and(|own| own < depth)
                && !origins.borrowed_templates.contains(name)
        };
        let left = elsewhere.filter(is_lower).map(|(name, _)| name);
        let is_used = |name: &String| {
            self.wordings
                .values()
                .any(|other| other.reach.templates.contains(name))
        };
        let completion = &wording.completion;
        let acceptance = match completion.corrects_acceptance {
            true => {
                "the articles do not test these cases, so rightsd prints its own paragraph on \
                 acceptance in them"
            }
            false => {
                "the articles do not test these cases, in which the depositor has not accepted \
                 them by depositing"
            }
        };
        let gaps = [
            (
                "these are printed in another language",
                files(
                    origins
                        .borrowed_templates
                        .iter()
                        .filter(is_printed)
                        .collect(),
                ),
            ),
            (
                "texts.properties lacks these, which are printed in another language",
                listed(origins.borrowed_texts.iter().map(String::as_str)),
            ),
            (
                "terms.properties lacks these, which are labelled in another language",
                listed(origins.borrowed_terms.iter().map(String::as_str)),
            ),
            (
                "this text has its own version of these in another language, and not in this one",
                files(left.filter(is_printed).collect()),
            ),
            (
                "these are included somewhere, and do not exist",
                files(reach.absent.iter().collect()),
            ),
            (
                "no template includes these",
                files(
                    origins
                        .of_own_layer()
                        .map(|(name, _)| name)
                        .filter(|name| !is_built_in(name) && !is_used(name))
                        .collect(),
                ),
            ),
            (
                "no template has a place for these, so rightsd adds them where a record needs them",
                listed(completion.added.iter().copied()),
            ),
            (acceptance, listed(completion.ignored_cases.iter().copied())),
        ];
        let gaps = gaps.into_iter().filter(|(_, names)| !names.is_empty());
        gaps.map(|(gap, names)| format!("{gap}: {names}")).collect()
    }

    pub fn borrows_articles(&self, language: &LanguageTag) -> bool {
        let printed = &self.wordings[language].reach.templates;
        !self.revision.languages[language]
            .origins
            .borrowed_templates
            .is_disjoint(printed)
    }

    /// Whether the articles may say that a depositor accepted them, whatever the record says.
    pub fn ignores_acceptance(&self) -> bool {
        self.wordings
            .values()
            .any(|wording| !wording.completion.ignored_cases.is_empty())
    }
}
