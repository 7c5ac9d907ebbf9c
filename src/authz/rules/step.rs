//! The lines of an explanation.

use serde::Serialize;

/// One fact that a rule looked at.
#[derive(Debug, Clone, PartialEq, Serialize, utoipa::ToSchema)]
pub struct Step {
    #[serde(rename = "holds")]
    pub is_true: bool,
    pub fact: String,
    /// The groups by which the user comes to have a grant, after the user. `fact` has them too.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub chain: Vec<String>,
}

impl Step {
    pub(super) fn in_words(chain: &[String]) -> String {
        match chain {
            [] => String::new(),
            chain => format!(": {}", chain.join(" → ")),
        }
    }

    /// The fact without its chain of groups, for a page that draws the chain itself.
    pub fn fact_without_chain(&self) -> String {
        self.fact.replacen(&Self::in_words(&self.chain), "", 1)
    }
}

impl std::fmt::Display for Step {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(
            f,
            "{}: {}",
            if self.is_true { "found" } else { "missing" },
            self.fact
        )
    }
}
