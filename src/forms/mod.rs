//! Submission forms.
//!
//! `xml` and `json` read DSpace's formats into one `model`, and list every problem in a `report`.
//! `store` keeps one configuration for each locale in Postgres. `check` compares a dataset's
//! metadata with its form, `record` looks for what needs no form, and `findings` stores the result.
//! A finding never blocks an agreement.

pub mod check;
pub mod dialect;
pub mod findings;
mod json;
mod model;
mod pattern;
mod record;
mod report;
pub mod store;
mod xml;

pub use model::{Configuration, Form, Pair};
pub use report::Report;

use crate::event::FormsData;
use crate::text::Invalid;

/// Reads an event's configuration. It may be used only if the report has no errors.
pub fn load(data: &FormsData) -> Result<(Configuration, Report), Invalid> {
    match (&data.forms, &data.xml) {
        (Some(forms), None) => Ok(json::load(forms)),
        (None, Some(text)) => Ok(xml::load(text)),
        _ => Err(Invalid::new("data.forms", "give either `forms` or `xml`")),
    }
}

/// Like [`load`], but fails with one refusal that lists all the report's errors.
pub fn load_valid(data: &FormsData) -> Result<(Configuration, Report), Invalid> {
    let (configuration, report) = load(data)?;
    if report.errors.is_empty() {
        return Ok((configuration, report));
    }
    let errors: Vec<_> = report.errors.iter().map(ToString::to_string).collect();
    let field = if data.xml.is_some() {
        "data.xml"
    } else {
        "data.forms"
    };
    Err(Invalid::new(
        field,
        format!("{} problem(s):\n{}", errors.len(), errors.join("\n")),
    ))
}
