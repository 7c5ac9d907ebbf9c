//! The questions that lead to a licence. No file of Creative Commons' holds them any more.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::tools::{ToolPath, Tools, jurisdiction_name};

pub const JURISDICTION: &str = "jurisdiction";

/// For each question's id, the id of the choice.
pub type Answers = BTreeMap<String, String>;

/// The classes that `tools` give rise to, each with the tool for every set of answers.
pub fn derive(tools: &Tools) -> Vec<LicenseClass> {
    let commercial = question(
        "commercial",
        "Allow commercial uses of your work?",
        "Whether others may use the work to make money without asking you first.",
        [
            (
                "y",
                "Yes",
                "Others may use the work for any purpose, commercial ones included.",
            ),
            (
                "n",
                "No",
                "Others need your separate permission for any commercial use.",
            ),
        ],
    );
    let derivatives = question(
        "derivatives",
        "Allow modifications of your work?",
        "Whether others may pass on changed versions of the work.",
        [
            (
                "y",
                "Yes",
                "Others may share adaptations under terms of their own choice.",
            ),
            (
                "sa",
                "ShareAlike",
                "Others may share adaptations only under this licence or a compatible one.",
            ),
            ("n", "No", "Others may share the work only unchanged."),
        ],
    );
    let sampling = question(
        "sampling",
        "Which kind of sampling do you allow?",
        "Creative Commons has retired these licences and advises against new use.",
        [
            (
                "sampling",
                "Sampling",
                "Others may rework parts of the work, except in advertising.",
            ),
            (
                "samplingplus",
                "Sampling Plus",
                "As Sampling, and the whole work may be shared non-commercially.",
            ),
            (
                "ncsamplingplus",
                "Noncommercial Sampling Plus",
                "Parts and the whole may be used non-commercially only.",
            ),
        ],
    );
    let classes = [
        (
            "standard",
            "Creative Commons",
            vec![commercial, derivatives, jurisdiction(tools, "by")],
        ),
        ("zero", "CC0", vec![]),
        ("publicdomain", "Public Domain", vec![]),
        ("mark", "Public Domain Mark", vec![]),
        (
            "recombo",
            "Sampling",
            vec![sampling, jurisdiction(tools, "sampling+")],
        ),
    ];
    let class = |(id, name, questions): (&str, &str, _)| {
        let mut class = LicenseClass {
            id: id.into(),
            name: name.into(),
            questions,
            issued: Vec::new(),
        };
        let issue = |answers: Answers| tool_for(tools, id, &answers).map(|tool| (answers, tool));
        class.issued = class.all_answers().into_iter().filter_map(issue).collect();
        class
    };
    classes.map(class).into()
}

fn question<const N: usize>(
    id: &str,
    label: &str,
    description: &str,
    choices: [(&str, &str, &str); N],
) -> Question {
    let choice = |(id, label, description): (&str, &str, &str)| Choice {
        id: id.into(),
        label: label.into(),
        description: Some(description.into()),
    };
    Question {
        id: id.into(),
        label: label.into(),
        description: Some(description.into()),
        choices: choices.map(choice).into(),
    }
}

/// The question that offers each jurisdiction with a port (a national version) of `unit`.
fn jurisdiction(tools: &Tools, unit: &str) -> Question {
    let mut question = question(
        JURISDICTION,
        "Jurisdiction of your licence",
        "The international licence suits nearly everyone. A port is an older version, adapted to \
         one country's law.",
        [(
            "",
            "International",
            "Written to work under every country's law.",
        )],
    );
    let ports = tools
        .keys()
        .map(ToolPath::parts)
        .filter(|[of, _, port]| *of == unit && !port.is_empty());
    let ports: BTreeSet<_> = ports
        .map(|[_, _, port]| (jurisdiction_name(port).unwrap_or(port), port))
        .collect();
    question
        .choices
        .extend(ports.into_iter().map(|(name, port)| Choice {
            id: port.into(),
            label: name.into(),
            description: None,
        }));
    question
}

pub fn tool_for(tools: &Tools, class: &str, answers: &Answers) -> Option<ToolPath> {
    let answer = |question| answers.get(question).map_or("", String::as_str);
    let port = answer(JURISDICTION);
    match class {
        "zero" | "publicdomain" => newest(tools, &["zero"], ""),
        "mark" => newest(tools, &["mark"], ""),
        "recombo" => {
            let unit = answer("sampling").replace("plus", "+").replace("nc", "nc-");
            newest(tools, &[&unit], port).or_else(|| newest(tools, &[&unit], ""))
        }
        "standard" => {
            let units: &[&str] = match (answer("commercial"), answer("derivatives")) {
                ("y", "y") => &["by"],
                ("y", "sa") => &["by-sa"],
                ("y", "n") => &["by-nd"],
                ("n", "y") => &["by-nc"],
                ("n", "sa") => &["by-nc-sa"],
                // Version 1.0 spells it the other way round.
                ("n", "n") => &["by-nc-nd", "by-nd-nc"],
                _ => &[],
            };
            newest(tools, units, port)
        }
        _ => None,
    }
}

fn newest(tools: &Tools, units: &[&str], jurisdiction: &str) -> Option<ToolPath> {
    let number = |path: &&ToolPath| {
        path.parts()[1]
            .split('.')
            .map(|part| part.parse::<u32>().ok())
            .collect::<Vec<_>>()
    };
    let matching = |path: &&ToolPath| matches!(path.parts(), [unit, _, port] if port == jurisdiction && units.contains(&unit));
    tools.keys().filter(matching).max_by_key(number).cloned()
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct LicenseClass {
    pub id: String,
    pub name: String,
    pub questions: Vec<Question>,
    pub(super) issued: Vec<(Answers, ToolPath)>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Question {
    pub id: String,
    pub label: String,
    pub description: Option<String>,
    pub choices: Vec<Choice>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, utoipa::ToSchema)]
pub struct Choice {
    pub id: String,
    pub label: String,
    pub description: Option<String>,
}

impl LicenseClass {
    /// Every way of answering the questions.
    pub(super) fn all_answers(&self) -> Vec<Answers> {
        self.questions
            .iter()
            .fold(vec![Answers::new()], |so_far, question| {
                let extended = |answers: &Answers, choice: &Choice| {
                    answers
                        .clone()
                        .into_iter()
                        .chain([(question.id.clone(), choice.id.clone())])
                        .collect()
                };
                so_far
                    .iter()
                    .flat_map(|answers| {
                        question
                            .choices
                            .iter()
                            .map(|choice| extended(answers, choice))
                    })
                    .collect()
            })
    }

    /// The questions that a caller must answer: all but the jurisdiction, if that is fixed.
    pub fn open_questions(
        &self,
        fixed_jurisdiction: Option<&str>,
    ) -> impl Iterator<Item = &Question> {
        self.questions
            .iter()
            .filter(move |question| question.id != JURISDICTION || fixed_jurisdiction.is_none())
    }

    pub(super) fn is_cc0(&self) -> bool {
        ["zero", "publicdomain"].contains(&self.id.as_str())
    }

    /// Whether the two are the same class. CC0 has two ids, `zero` and `publicdomain`.
    pub(super) fn is_same_as(&self, other: &Self) -> bool {
        self.id == other.id || (self.is_cc0() && other.is_cc0())
    }
}
