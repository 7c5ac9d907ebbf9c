//! Tries the texts on made-up datasets, for a lawyer's proof and at a worker's start.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::specimens::{self, Specimen};
use super::{Generator, Text};
use crate::dataset::LanguageTag;
use crate::infra::Fault;

/// What filling in every branch of a text in one language has shown.
pub struct Proof {
    /// Why some branch cannot be printed.
    pub errors: BTreeSet<String>,
    /// Together these show every passage, and each shows one that no earlier specimen has.
    pub specimens: Vec<Specimen>,
}

/// What printing made-up agreements has shown.
#[derive(Default)]
pub struct Trial {
    pub missing_glyphs: bool,
    pub barriers: BTreeSet<String>,
}

impl Generator {
    pub fn proof(&self, text: &Text, language: &LanguageTag) -> Proof {
        let (mut errors, mut seen) = (BTreeMap::new(), BTreeSet::new());
        let (mut specimens, created) = (specimens::every_branch(language), jiff::Timestamp::now());
        specimens.retain_mut(
            |Specimen {
                 name,
                 inputs,
                 stamp,
             }| {
                stamp.created = created;
                let known = seen.len();
                match text.passages(&self.content(text, inputs), stamp) {
                    Ok(passages) => seen.extend(passages.into_iter().map(|passage| passage.words)),
                    Err(fault) => drop(errors.entry(fault.message).or_insert(name.clone())),
                }
                seen.len() > known || name.ends_with("first-version")
            },
        );
        let in_case = |(error, case)| format!("{error}, in a case such as {case}");
        Proof {
            errors: errors.into_iter().map(in_case).collect(),
            specimens,
        }
    }

    /// Prints a made-up agreement in several scripts, in each language of each text.
    pub async fn render_trial(self: &Arc<Self>) -> Result<Trial, Fault> {
        let mut trial = Trial::default();
        for text in self.texts() {
            self.print_specimens(text, text.languages(), &mut trial)
                .await?;
        }
        Ok(trial)
    }

    /// Prints both kinds of file table. They rest on private parts of WeasyPrint, which any release
    /// may change.
    pub async fn rehearse(self: &Arc<Self>) -> Result<(), Fault> {
        let text = self.default_text();
        let language = [&text.revision.default_language];
        self.print_specimens(text, language, &mut Trial::default())
            .await
    }

    /// Prints an agreement with one file in each language, and then one with a long table.
    async fn print_specimens(
        self: &Arc<Self>,
        text: &Arc<Text>,
        languages: impl IntoIterator<Item = &LanguageTag>,
        trial: &mut Trial,
    ) -> Result<(), Fault> {
        let mut wanted = Vec::from_iter(languages.into_iter().map(|language| (language, 1)));
        let long = self.settings.long_table_from.get();
        wanted.extend((long <= 10_000).then_some((&text.revision.default_language, long)));
        for (language, files) in wanted {
            let Specimen { inputs, stamp, .. } = specimens::in_many_scripts(language, files);
            let printed = self.print(text, self.content(text, &inputs), stamp).await?;
            trial.missing_glyphs |= printed.missing_glyphs;
            trial.barriers.extend(printed.barriers);
        }
        self.renderers.forget_renders().await;
        Ok(())
    }
}
