//! From answers, or from a URL, to a licence.

use std::sync::{Arc, LazyLock};

use serde::{Deserialize, Serialize};

use super::classes::{self, Answers, JURISDICTION, LicenseClass};
use super::tools::{self, ToolPath, Tools};
use crate::dataset::License;
use crate::text::shorten;

/// The licence classes and legal tools. Its JSON form is what Postgres stores.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Catalogue {
    pub(super) classes: Vec<LicenseClass>,
    pub(super) tools: Tools,
}

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum Refusal {
    #[error("{0}")]
    UnknownClass(String),
    #[error("{0}")]
    BadAnswer(String),
}

impl Catalogue {
    pub fn built_in() -> Arc<Self> {
        static BUILT_IN: LazyLock<Arc<Catalogue>> =
            LazyLock::new(|| Arc::new(Catalogue::from_tools(tools::built_in())));
        BUILT_IN.clone()
    }

    pub(super) fn from_tools(tools: Tools) -> Self {
        Self {
            classes: classes::derive(&tools),
            tools,
        }
    }

    pub fn class(&self, id: &str) -> Option<&LicenseClass> {
        self.classes
            .iter()
            .find(|class| class.id.eq_ignore_ascii_case(id.trim()))
    }

    /// The classes named, in that order, with CC0 only under the first of its two names.
    pub fn offered(&self, ids: &[String]) -> Vec<&LicenseClass> {
        let mut offered: Vec<&LicenseClass> = Vec::new();
        for class in ids.iter().filter_map(|id| self.class(id)) {
            if !offered.iter().any(|other| other.is_same_as(class)) {
                offered.push(class);
            }
        }
        offered
    }

    /// The class with this id, if `ids` offers it. CC0 is found under either of its two ids.
    pub fn offered_class(&self, id: &str, ids: &[String]) -> Option<&LicenseClass> {
        let offered = self.offered(ids);
        self.class(id)
            .filter(|class| offered.iter().any(|other| other.is_same_as(class)))
    }

    pub fn issue(
        &self,
        class: &str,
        given: &Answers,
        fixed_jurisdiction: Option<&str>,
    ) -> Result<License, Refusal> {
        let list = |ids: &mut dyn Iterator<Item = &String>| {
            ids.map(|id| format!("`{id}`"))
                .collect::<Vec<_>>()
                .join(", ")
        };
        let class = self.class(class).ok_or_else(|| {
            let known = list(&mut self.classes.iter().map(|class| &class.id));
            Refusal::UnknownClass(format!(
                "`{}` is not a licence class; choose from {known}",
                shorten(class, 60)
            ))
        })?;
        if let Some(unknown) = given
            .keys()
            .find(|&id| !class.questions.iter().any(|question| question.id == *id))
        {
            let known = list(&mut class.questions.iter().map(|question| &question.id));
            return Err(Refusal::BadAnswer(format!(
                "`{}` has no question `{}`; it has [{known}]",
                class.id,
                shorten(unknown, 60)
            )));
        }
        let mut answers = Answers::new();
        for question in &class.questions {
            let answer = given.get(&question.id).map(|answer| answer.trim());
            let answer = if question.id == JURISDICTION {
                fixed_jurisdiction.or(answer).or(Some(""))
            } else {
                answer
            };
            let choice = question.choices.iter().find(|choice| {
                answer.is_some_and(|answer| answer.eq_ignore_ascii_case(&choice.id))
            });
            let choice = choice.ok_or_else(|| {
                let choices = list(&mut question.choices.iter().map(|choice| &choice.id));
                Refusal::BadAnswer(format!("answer `{}` with one of {choices}", question.id))
            })?;
            answers.insert(question.id.clone(), choice.id.clone());
        }
        let path = class
            .issued
            .iter()
            .find(|(known, _)| *known == answers)
            .map(|(_, path)| path);
        path.and_then(|path| self.license(path))
            .ok_or_else(|| Refusal::BadAnswer("no licence exists for these answers".into()))
    }

    pub(super) fn license(&self, path: &ToolPath) -> Option<License> {
        Some(path.license(self.tools.get(path)?))
    }

    /// How many classes and tools it has.
    pub fn size(&self) -> (usize, usize) {
        (self.classes.len(), self.tools.len())
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::text::Invalid;

    fn resolve(choice: serde_json::Value, port: Option<&str>) -> Result<License, Invalid> {
        Catalogue::built_in().resolve(&serde_json::from_value(choice).unwrap(), port)
    }

    #[test]
    fn every_page_of_a_licence_names_that_licence() {
        for url in [
            "http://creativecommons.org/licenses/by-sa/4.0",
            "https://www.creativecommons.org/licenses/by-sa/4.0/legalcode.nl",
            "HTTPS://CreativeCommons.org/licenses/BY-SA/4.0/deed.de?ref=chooser",
            "cc-by-sa-4.0",
        ] {
            let license = resolve(json!(url), None).unwrap();
            assert_eq!(
                license.url,
                "https://creativecommons.org/licenses/by-sa/4.0/"
            );
            assert_eq!(
                license.name.unwrap(),
                "Creative Commons Attribution-ShareAlike 4.0 International"
            );
            assert_eq!(license.spdx.unwrap(), "CC-BY-SA-4.0");
        }
        assert_eq!(
            resolve(
                json!("http://creativecommons.org/publicdomain/zero/1.0"),
                None
            ),
            Ok(License::cc0())
        );
    }

    #[test]
    fn another_url_stays_as_given_and_a_made_up_cc_one_is_refused() {
        let url = "https://creativecommons.org.example.org/licenses/by/4.0/";
        assert_eq!(
            resolve(json!(url), None),
            Ok(License {
                url: url.into(),
                name: None,
                spdx: None
            })
        );
        assert!(
            resolve(
                json!("https://creativecommons.org/licenses/by/4.0/nl/"),
                None
            )
            .is_err()
        );
        assert!(resolve(json!("accept"), None).is_err());
    }

    #[test]
    fn answers_give_the_newest_licence_of_their_jurisdiction() {
        for (commercial, derivatives, port, fixed, path, spdx) in [
            ("n", "n", "", None, "by-nc-nd/4.0", Some("CC-BY-NC-ND-4.0")),
            ("y", "sa", "fi", None, "by-sa/1.0/fi", None),
            ("n", "n", "fi", None, "by-nd-nc/1.0/fi", None),
            (
                "y",
                "y",
                "de",
                Some("us"),
                "by/3.0/us",
                Some("CC-BY-3.0-US"),
            ),
            ("y", "sa", "us", None, "by-sa/3.0/us", None),
        ] {
            let answers = json!({ "commercial": commercial, "derivatives": derivatives, "jurisdiction": port });
            let license =
                resolve(json!({ "class": "standard", "answers": answers }), fixed).unwrap();
            assert_eq!(
                license.url,
                format!("https://creativecommons.org/licenses/{path}/")
            );
            assert_eq!(license.spdx.as_deref(), spdx);
        }
        let sampling = json!({ "class": "recombo", "answers": { "sampling": "ncsamplingplus", "jurisdiction": "br" } });
        assert_eq!(
            resolve(sampling, None).unwrap().url,
            "https://creativecommons.org/licenses/nc-sampling+/1.0/"
        );
    }

    #[test]
    fn cc0_is_offered_once() {
        let catalogue = Catalogue::built_in();
        let offered = catalogue.offered(&["publicdomain".into(), "standard".into(), "zero".into()]);
        assert_eq!(
            offered.iter().map(|class| &class.id).collect::<Vec<_>>(),
            ["publicdomain", "standard"]
        );
    }
}
