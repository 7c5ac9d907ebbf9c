//! What an operator should know about a dataset's agreement.

use jiff::ToSpan;
use jiff::tz::TimeZone;

use crate::agreement::{Content, Inputs, Text};
use crate::forms::check::{Finding, Rule};
use crate::text::{Clock, Day, shorten};

fn finding(term: &str, rule: Rule, message: String) -> Finding {
    Finding {
        term: term.into(),
        rule,
        message,
        until: None,
    }
}

pub fn of(text: &Text, inputs: &Inputs, content: &Content) -> Vec<Finding> {
    let dataset = &inputs.dataset;
    let mut findings = Vec::new();
    if let Some(tag) = dataset
        .language
        .as_ref()
        .filter(|tag| text.language_for(tag).is_none())
    {
        let message = format!(
            "the dataset's revision of the text `{}` is not in `{tag}`, so the agreement is \
             in `{}`",
            text.name, content.language
        );
        findings.push(finding("language", Rule::UnknownLanguage, message));
    }
    for (term, value) in inputs.rights.not_understood.iter().take(20) {
        let message = format!(
            "`{}` is not understood, so the agreement quotes it and concludes nothing from it; \
             give `license`, or add it to licenses.phrases",
            shorten(value, 80)
        );
        findings.push(finding(term, Rule::RightsNotUnderstood, message));
    }
    if dataset
        .accepted
        .as_ref()
        .is_some_and(|accepted| accepted.text.is_some() && accepted.true_text().is_none())
    {
        let message = "`accepted.text` does not have `accepted.checksum`, so it is not printed; give the \
                       accepted file's text exactly, with its line ends";
        findings.push(finding(
            "accepted",
            Rule::AcceptedTextDiffers,
            message.into(),
        ));
    }
    let in_metadata = |term: &str| {
        dataset
            .metadata
            .values(term)
            .first()?
            .get(..10)?
            .parse::<Day>()
            .ok()
    };
    let deposited = dataset.submitted.or_else(|| {
        ["dcterms.dateSubmitted", "dc.date.accessioned"]
            .into_iter()
            .find_map(in_metadata)
    });
    let a_year_before = Clock::new(inputs.first_created, &TimeZone::UTC)
        .today
        .saturating_sub(1.year());
    if let Some(day) = deposited.filter(|day| content.has_default_license && day.0 < a_year_before)
    {
        let message = format!(
            "the record states no licence, so its agreement has the default one, although it was \
             deposited on {day}; check what its depositor agreed to, and give `license`"
        );
        findings.push(finding(
            "license",
            Rule::DefaultLicenseOnOldDeposit,
            message,
        ));
    }
    findings
}

/// For a record that has not changed, and whose `keys` would now be printed differently.
pub fn outdated(keys: &[String]) -> Finding {
    let message = format!(
        "the record is unchanged, but this release or its settings would print it differently \
         ({}); see `rightsd agreements regenerate --dry-run`",
        keys.join(", ")
    );
    finding("agreement", Rule::AgreementOutdated, message)
}
