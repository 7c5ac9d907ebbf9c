//! Forms that are published in the JSON of the REST contract, or of DSpace's own server.

use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::Value;

use super::model::{Configuration, Field, Form};
use super::report::{Place, Report};
use super::{dialect, xml::MAX_FORMS};
use crate::text::{json, non_blank};

/// A form with its fields still unread, so that each field can have its own error.
#[derive(Deserialize)]
#[serde(
    deny_unknown_fields,
    expecting = "a form: an object with `name` and `rows`"
)]
struct Outline {
    id: Option<String>,
    name: Option<String>,
    rows: Vec<RowOutline>,
    #[serde(rename = "type")]
    _kind: Option<String>,
    #[serde(rename = "uniqueType")]
    _unique_type: Option<String>,
    _links: Option<IgnoredAny>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a row: an object with `fields`")]
struct RowOutline {
    fields: Vec<Value>,
}

pub fn load(forms: &[Value]) -> (Configuration, Report) {
    let (mut configuration, mut report) = (Configuration::default(), Report::default());
    if !(1..=MAX_FORMS).contains(&forms.len()) {
        report.error(&Place::default(), format!("give 1 to {MAX_FORMS} forms"));
        return (configuration, report);
    }
    for (index, published) in forms.iter().enumerate() {
        let mut document = published.clone();
        dialect::from_dspace(&mut document);
        let path = format!("forms[{index}]");
        let mut place = Place {
            form: document["name"]
                .as_str()
                .or(document["id"].as_str())
                .map(str::to_owned),
            ..Place::default()
        };
        let outline = match json::parse::<Outline>(&document.to_string(), &path) {
            Ok(outline) => outline,
            Err(invalid) => {
                report.error(&place, invalid.to_string());
                continue;
            }
        };
        let name = outline
            .name
            .as_deref()
            .or(outline.id.as_deref())
            .and_then(non_blank)
            .unwrap_or_default()
            .to_owned();
        if !report.check_name(&place, &name) {
            continue;
        }
        if outline.rows.is_empty() || !is_made_of_objects(&document) {
            report.error(
                &place,
                format!(
                    "{path} must be an object with at least one row, and each row and field an \
                     object"
                ),
            );
            continue;
        }
        let fields = read_rows(&outline.rows, &path, &mut place, &mut report);
        report.counts.fields_per_form.insert(name.clone(), fields);

        if let Some(keys) = document.as_object_mut() {
            keys.remove("_links");
            for (key, value) in [
                ("id", name.as_str()),
                ("name", &name),
                ("type", "submissionform"),
            ] {
                keys.entry(key).or_insert(value.into());
            }
        }
        if configuration.replace(Form {
            name,
            page_of: None,
            document,
        }) {
            report.warn(
                &Place {
                    field: None,
                    ..place
                },
                "an earlier form has the same name, and is dropped",
            );
        }
    }
    (report.counts.forms, report.counts.distinct_names) = (forms.len(), configuration.forms.len());
    (configuration, report)
}

/// Whether the form, its rows and its fields are all objects. serde would also accept lists.
fn is_made_of_objects(holder: &Value) -> bool {
    let members = ["rows", "fields"]
        .into_iter()
        .filter_map(|key| holder[key].as_array())
        .flatten();
    holder.is_object() && members.into_iter().all(is_made_of_objects)
}

/// Checks and counts the fields.
fn read_rows(rows: &[RowOutline], path: &str, place: &mut Place, report: &mut Report) -> usize {
    report.counts.rows += rows.len();
    for (row_index, row) in rows.iter().enumerate() {
        if row.fields.is_empty() {
            report.error(
                &Place {
                    field: None,
                    ..place.clone()
                },
                format!("{path}.rows[{row_index}] has no fields; remove it"),
            );
        }
        for (index, field) in row.fields.iter().enumerate() {
            place.field = field["selectableMetadata"][0]["metadata"]
                .as_str()
                .or(field["label"].as_str())
                .map(str::to_owned);
            match json::parse::<Field>(
                &field.to_string(),
                &format!("{path}.rows[{row_index}].fields[{index}]"),
            ) {
                Ok(field) => {
                    check_input(&field, place, report);
                    let counts = &mut report.counts;
                    *if field.selectable_relationship.is_some() {
                        &mut counts.relation_fields
                    } else {
                        &mut counts.fields
                    } += 1;
                    counts.required += usize::from(field.mandatory == Some(true));
                }
                Err(invalid) => report.error(place, invalid.to_string()),
            }
        }
    }
    rows.iter().map(|row| row.fields.len()).sum()
}

/// Checks the input type and regex of a field and, if it is a group, those of its members.
fn check_input(field: &Field, place: &Place, report: &mut Report) {
    if let Some(kind) = &field.input.kind {
        report.check_input_type(place, kind);
    }
    if let Some(regex) = &field.input.regex {
        report.check_regex(place, regex);
    }
    for member in field.rows.iter().flatten().flat_map(|row| &row.fields) {
        check_input(member, place, report);
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    #[test]
    fn a_groups_members_are_checked_too() {
        let member = json!({ "label": "M", "input": { "type": "qualdrop_value", "regex": "(" } });
        let group = json!({ "label": "G", "rows": [{ "fields": [member] }] });
        let (_, report) = super::load(&[json!({ "name": "f", "rows": [{ "fields": [group] }] })]);
        assert_eq!(report.warnings.len(), 2);
        assert!(!report.warnings[0].to_string().contains("did you mean"));
    }

    #[test]
    fn each_faulty_form_and_field_has_its_own_error() {
        let rows = json!([{ "fields": [{ "label": "A", "mandatroy": true }, { "label": 7 }] }]);
        let forms = [
            json!(["a", "a", [{ "fields": [{ "label": "x" }] }], null, null, null]),
            json!({ "name": "b", "rows": rows }),
        ];
        let errors: Vec<_> = super::load(&forms)
            .1
            .errors
            .iter()
            .map(ToString::to_string)
            .collect();
        assert_eq!(
            errors,
            [
                "forms[0] must be an object with at least one row, and each row and field an \
                 object",
                "form `b`, field `A`: forms[1].rows[0].fields[0].mandatroy: unknown key \
                 `mandatroy`; did you mean `mandatory`?",
                "form `b`: forms[1].rows[0].fields[1].label: wrong type: integer `7`, expected a \
                 string",
            ]
        );
    }
}
