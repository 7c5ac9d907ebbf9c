//! The errors, warnings and counts from loading a form configuration.

use std::collections::BTreeMap;
use std::fmt;

use serde::Serialize;

use super::model::INPUT_TYPES;
use super::pattern::{Pattern, Unusable};
use crate::text::{hint, shorten};

const MAX_NAME: usize = 255;
const MAX_REMARKS: usize = 1000;

#[derive(Debug, Default, Serialize)]
pub struct Report {
    pub counts: Counts,
    /// Problems that make DSpace refuse the configuration too.
    pub errors: Vec<Remark>,
    /// Problems that DSpace accepts, but then silently drops something or breaks later.
    pub warnings: Vec<Remark>,
}

/// How many forms, fields and so on the configuration had, as it was written.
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
    pub(super) fn error(&mut self, place: &Place, message: impl AsRef<str>) {
        add(&mut self.errors, place, message.as_ref());
    }

    pub(super) fn warn(&mut self, place: &Place, message: impl AsRef<str>) {
        add(&mut self.warnings, place, message.as_ref());
    }

    /// Whether a form may have this name.
    pub(super) fn check_name(&mut self, place: &Place, name: &str) -> bool {
        let fits = (1..=MAX_NAME).contains(&name.len());
        if !fits {
            self.error(
                place,
                format!("a form needs a name of 1 to {MAX_NAME} bytes"),
            );
        }
        fits
    }

    pub(super) fn check_input_type(&mut self, place: &Place, kind: &str) {
        if !INPUT_TYPES.contains(&kind) {
            // XML also allows `qualdrop_value`, which the loader translates.
            let in_xml = Some("qualdrop_value").filter(|&word| word != kind);
            let hint = hint(kind, INPUT_TYPES.into_iter().chain(in_xml));
            let kind = shorten(kind, 60);
            self.warn(
                place,
                format!("DSpace's user interface cannot show the input type `{kind}`; {hint}"),
            );
        }
    }

    /// Whether the pattern is one to pass on to the user interface.
    pub(super) fn check_regex(&mut self, place: &Place, regex: &str) -> bool {
        match Pattern::new(regex) {
            Ok(_) => {}
            Err(Unusable::Unsupported(problem)) => self.warn(
                place,
                format!("the regex is served, but not used to check datasets: {problem}"),
            ),
            Err(Unusable::Invalid(problem)) => {
                self.warn(place, format!("the regex is not applied: {problem}"));
                return false;
            }
        }
        true
    }
}

fn add(remarks: &mut Vec<Remark>, place: &Place, message: &str) {
    let brief = |name: &Option<String>| name.as_deref().map(|name| shorten(name, MAX_NAME).into());
    let place = Place {
        file: None,
        line: place.line,
        form: brief(&place.form),
        field: brief(&place.field),
    };
    match remarks.len() {
        ..MAX_REMARKS => remarks.push(Remark {
            place,
            message: shorten(message, 500).into(),
        }),
        MAX_REMARKS => remarks.push(Remark {
            place,
            message: "there are more from here on; fix these first".into(),
        }),
        _ => {}
    }
}

impl fmt::Display for Remark {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Place {
            file,
            line,
            form,
            field,
        } = &self.place;
        let parts = [
            file.clone(),
            line.map(|line| format!("line {line}")),
            form.as_ref()
                .map(|form| format!("form `{}`", shorten(form, 80))),
            field
                .as_ref()
                .map(|field| format!("field `{}`", shorten(field, 80))),
        ];
        match parts.into_iter().flatten().collect::<Vec<_>>().as_slice() {
            [] => f.write_str(&self.message),
            place => write!(f, "{}: {}", place.join(", "), self.message),
        }
    }
}
