//! What loading a configuration found.

use std::collections::BTreeMap;
use std::fmt;

use serde::Serialize;

use super::model::INPUT_TYPES;
use super::pattern::Pattern;
use crate::text::{nearest, shorten};

#[derive(Debug, Default, Serialize)]
pub struct Report {
    pub counts: Counts,
    /// What DSpace refuses too.
    pub errors: Vec<Remark>,
    /// What DSpace drops silently, or breaks on later.
    pub warnings: Vec<Remark>,
}

/// Of the source as it was written.
#[derive(Debug, Default, Serialize)]
pub struct Counts {
    pub forms: usize,
    pub distinct_names: usize,
    pub pages: usize,
    pub rows: usize,
    pub fields: usize,
    pub relation_fields: usize,
    pub required: usize,
    pub value_pair_lists: usize,
    pub pairs: usize,
    pub fields_per_form: BTreeMap<String, usize>,
}

#[derive(Debug, Clone, Default, Serialize)]
pub struct Place {
    pub file: Option<String>,
    pub line: Option<usize>,
    pub form: Option<String>,
    pub field: Option<String>,
}

#[derive(Debug, Serialize)]
pub struct Remark {
    #[serde(flatten)]
    pub place: Place,
    pub message: String,
}

impl Report {
    pub(super) fn error(&mut self, place: &Place, message: impl Into<String>) {
        self.errors.push(Remark { place: place.clone(), message: message.into() });
    }

    pub(super) fn warn(&mut self, place: &Place, message: impl Into<String>) {
        self.warnings.push(Remark { place: place.clone(), message: message.into() });
    }

    pub(super) fn check_input_type(&mut self, place: &Place, kind: &str) {
        if !INPUT_TYPES.contains(&kind) {
            let nearest = nearest(kind, INPUT_TYPES.into_iter().chain(["qualdrop_value"])).unwrap_or_default();
            let kind = shorten(kind, 60);
            self.warn(
                place,
                format!("DSpace's user interface cannot show the input type `{kind}`; did you mean `{nearest}`?"),
            );
        }
    }

    /// Whether the pattern can be used.
    pub(super) fn check_regex(&mut self, place: &Place, regex: &str) -> bool {
        Pattern::new(regex)
            .inspect_err(|problem| self.warn(place, format!("the regex is not applied: {problem}")))
            .is_ok()
    }
}

impl fmt::Display for Remark {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Place { file, line, form, field } = &self.place;
        let parts = [
            file.clone(),
            line.map(|line| format!("line {line}")),
            form.as_ref().map(|form| format!("form `{}`", shorten(form, 80))),
            field.as_ref().map(|field| format!("field `{}`", shorten(field, 80))),
        ];
        match parts.into_iter().flatten().collect::<Vec<_>>().as_slice() {
            [] => f.write_str(&self.message),
            place => write!(f, "{}: {}", place.join(", "), self.message),
        }
    }
}
