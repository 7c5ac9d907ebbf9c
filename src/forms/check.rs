//! What a form says about a dataset's metadata: labels for its terms, and where it departs from it.

use std::collections::HashMap;

use serde::{Deserialize, Serialize};

use super::model::{Configuration, Field};
use super::pattern::Pattern;
use crate::dataset::Metadata;
use crate::dataset::terms::TermKey;
use crate::text::shorten;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, utoipa::ToSchema)]
pub struct Finding {
    pub term: String,
    pub rule: Rule,
    pub message: String,
    /// The day from which the finding no longer applies.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub until: Option<jiff::civil::Date>,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "camelCase")]
pub enum Rule {
    UnknownForm,
    Required,
    NotRepeatable,
    Regex,
    TypeBind,
    ClosedList,
    UnknownLanguage,
    EmbargoOnlyInMetadata,
    RightsNotUnderstood,
    DefaultLicenseOnOldDeposit,
    AgreementOutdated,
    AcceptedTextDiffers,
}

pub type Labels = HashMap<TermKey, String>;

/// Whether the form shows the field for a dataset of this type.
fn is_shown(field: &Field, metadata: &Metadata) -> bool {
    let types = field.type_bind.as_deref().unwrap_or_default();
    let given = || metadata.values(field.type_bind_field.as_deref().unwrap_or("dc.type"));
    types.is_empty() || (given().iter()).any(|value| types.iter().any(|bound| bound == value))
}

/// The first label for each term, among the fields that the form shows for this dataset.
pub fn labels(configuration: &Configuration, form: &str, metadata: &Metadata) -> Option<Labels> {
    let (mut labels, fields) = (HashMap::new(), configuration.fields(form)?);
    for field in fields.iter().filter(|field| is_shown(field, metadata)) {
        for term in field.terms() {
            let label = term.label.as_ref().map_or_else(
                || field.label.clone(),
                |qualifier| format!("{} ({qualifier})", field.label),
            );
            labels.entry(TermKey::new(&term.metadata)).or_insert(label);
        }
    }
    Some(labels)
}

/// Checks the metadata against a form. Returns `None` if the configuration has no such form.
pub fn findings(
    configuration: &Configuration,
    form: &str,
    metadata: &Metadata,
) -> Option<Vec<Finding>> {
    let given: HashMap<_, _> = metadata
        .terms()
        .into_iter()
        .map(|term| (term.key, term.values))
        .collect();
    let values = |term: &str| {
        given
            .get(&TermKey::new(term))
            .map_or(&[][..], Vec::as_slice)
    };
    let fields = configuration.fields(form)?;
    let (active, unbound): (Vec<_>, Vec<_>) =
        fields.iter().partition(|field| is_shown(field, metadata));
    // Several fields may fill one term, and a value need only suit one of them.
    let mut inputs: HashMap<TermKey, Vec<&Field>> = HashMap::new();
    for field in &active {
        field.terms().iter().for_each(|term| {
            inputs
                .entry(TermKey::new(&term.metadata))
                .or_default()
                .push(field)
        });
    }

    let mut findings = Vec::new();
    let mut find = |term: &str, rule, message: String| {
        findings.push(Finding {
            term: term.to_owned(),
            rule,
            message,
            until: None,
        })
    };
    for field in &active {
        // A relationship can satisfy a required field, but records do not list relationships.
        let required = field.mandatory == Some(true)
            && field.is_for_submitter()
            && field
                .group
                .as_ref()
                .is_none_or(|group| group.iter().any(|term| !values(term).is_empty()))
            && field.selectable_relationship.is_none();
        if let Some(first) = field.terms().first().filter(|_| {
            required
                && field
                    .terms()
                    .iter()
                    .all(|term| values(&term.metadata).is_empty())
        }) {
            find(
                &first.metadata,
                Rule::Required,
                format!("`{}` is required", field.label),
            );
        }
    }
    for term in metadata.terms() {
        let Some(fields) = inputs.get(&term.key) else {
            if let Some(field) = unbound.iter().find(|field| {
                field
                    .terms()
                    .iter()
                    .any(|own| TermKey::new(&own.metadata) == term.key)
            }) {
                find(
                    term.name,
                    Rule::TypeBind,
                    format!("`{}` is not for a dataset of this type", field.label),
                );
            }
            continue;
        };
        if term.values.len() > fields.len()
            && fields.iter().all(|field| field.repeatable != Some(true))
        {
            find(
                term.name,
                Rule::NotRepeatable,
                format!(
                    "`{}` takes one value, and has {}",
                    fields[0].label,
                    term.values.len()
                ),
            );
        }
        let tests: Vec<_> = fields
            .iter()
            .map(|field| ValueTest::new(configuration, field, &term.key))
            .collect();
        for value in term.values {
            let objections: Option<Vec<_>> =
                tests.iter().map(|test| test.objection(value)).collect();
            if let Some((rule, problem)) =
                objections.and_then(|objections| objections.into_iter().next())
            {
                find(
                    term.name,
                    rule,
                    format!("`{}` {problem}", shorten(value, 80)),
                );
            }
        }
    }
    Some(findings)
}

pub fn unknown_form(form: &str) -> Finding {
    Finding {
        term: "form".into(),
        rule: Rule::UnknownForm,
        message: format!("no form is named `{}`", shorten(form, 80)),
        until: None,
    }
}

/// What one field asks of each value of a term.
struct ValueTest<'a> {
    pattern: Option<(&'a str, Pattern)>,
    closed_list: Option<(&'a str, &'a [super::Pair])>,
}

impl<'a> ValueTest<'a> {
    fn new(configuration: &'a Configuration, field: &'a Field, key: &TermKey) -> Self {
        let closed = field
            .terms()
            .iter()
            .find(|term| term.closed == Some(true) && TermKey::new(&term.metadata) == *key);
        let list =
            closed.and_then(|term| configuration.lists.get_key_value(term.authority.as_ref()?));
        Self {
            pattern: field
                .input
                .regex
                .as_deref()
                .and_then(|regex| Some((regex, Pattern::new(regex).ok()?))),
            closed_list: list.map(|(name, pairs)| (name.as_str(), pairs.as_slice())),
        }
    }

    fn objection(&self, value: &str) -> Option<(Rule, String)> {
        if let Some((name, _)) = self
            .closed_list
            .filter(|(_, pairs)| !pairs.iter().any(|pair| pair.value == value))
        {
            return Some((Rule::ClosedList, format!("is not in the list `{name}`")));
        }
        let (regex, pattern) = self.pattern.as_ref()?;
        match pattern.matches(value) {
            Some(true) => None,
            Some(false) => Some((Rule::Regex, format!("does not match {regex}"))),
            None => Some((
                Rule::Regex,
                format!("takes too long to hold against {regex}"),
            )),
        }
    }
}
