//! One `<field>` or `<relation-field>`, into the contract's JSON.

use roxmltree::Node;
use serde_json::{Value, json};

use super::{Loader, attribute};
use crate::forms::model::Pair;
use crate::forms::report::Place;
use crate::text::{join_present, non_blank, xml};

/// Of repeated children, DSpace keeps the last.
fn last<'a, 'i>(field: Node<'a, 'i>, name: &'a str) -> Option<Node<'a, 'i>> {
    xml::children(field, name).last()
}

fn text(field: Node<'_, '_>, name: &str) -> Option<String> {
    last(field, name).and_then(xml::text)
}

fn is_true(text: Option<&str>) -> bool {
    text.is_some_and(|text| ["true", "yes"].contains(&text.to_lowercase().as_str()))
}

fn split(list: &str) -> Vec<&str> {
    list.split(',').filter_map(non_blank).collect()
}

fn term(holder: Node<'_, '_>, parts: &[&str], separator: &str) -> String {
    let parts: Vec<_> = parts.iter().map(|part| text(holder, part)).collect();
    join_present(parts.iter().map(Option::as_deref), separator)
}

const TERM: [&str; 3] = ["dc-schema", "dc-element", "dc-qualifier"];

/// What to call a field in a message.
pub fn name(field: Node<'_, '_>) -> Option<String> {
    let term = term(
        last(field, "linked-metadata-field").unwrap_or(field),
        &TERM,
        ".",
    );
    non_blank(&term)
        .map(str::to_owned)
        .or_else(|| text(field, "label"))
}

impl Loader {
    pub(super) fn field(&mut self, field: Node<'_, '_>, form: &str, old_style: bool) -> Value {
        let place = Place {
            field: name(field),
            ..self.place(field, Some(form))
        };
        let is_relation = field.tag_name().name() == "relation-field";
        let required = text(field, "required");
        let counts = &mut self.report.counts;
        *if is_relation {
            &mut counts.relation_fields
        } else {
            &mut counts.fields
        } += 1;
        counts.required += usize::from(required.is_some());

        let mut json = json!({
            "input": {},
            "label": self.needed(field, "label", &place),
            "mandatory": required.is_some(),
            "mandatoryMessage": required,
            "repeatable": is_true(text(field, "repeatable").as_deref()),
            "hints": text(field, "hint"),
            "style": text(field, "style"),
        });
        if is_relation {
            json["selectableRelationship"] = self.relationship(field, &place);
        }
        let holder = if is_relation {
            last(field, "linked-metadata-field")
        } else {
            Some(field)
        };
        if let Some(holder) = holder {
            self.add_input(&mut json, field, holder, &place, old_style);
        }
        self.add_visibility(&mut json, field, &place);
        if let Some(keys) = json.as_object_mut() {
            keys.retain(|_, value| !value.is_null());
        }
        json
    }

    fn needed(&mut self, holder: Node<'_, '_>, child: &str, place: &Place) -> String {
        text(holder, child).unwrap_or_else(|| {
            // To DSpace an element with only white space in it is not missing.
            if last(holder, child)
                .is_some_and(|element| element.children().any(|node| node.is_text()))
            {
                self.report.warn(place, format!("its <{child}> is blank"));
            } else {
                self.report
                    .error(place, format!("it has no <{child}>; add one"));
            }
            String::new()
        })
    }

    fn relationship(&mut self, field: Node<'_, '_>, place: &Place) -> Value {
        let kind = text(field, "relationship-type").unwrap_or_else(|| {
            self.report.warn(
                place,
                "it has no <relationship-type>, so it relates nothing",
            );
            String::new()
        });
        let mut relationship = json!({
            "relationship": kind,
            "filter": text(field, "filter"),
            "search-configuration": text(field, "search-configuration"),
            "nameVariants": is_true(text(field, "name-variants").as_deref()),
        });
        if let Some(sources) = text(field, "externalsources") {
            relationship["externalSources"] = split(&sources).into();
        }
        relationship
    }

    /// `holder` has the term and the input type: it is the field, or its linked metadata field.
    fn add_input(
        &mut self,
        json: &mut Value,
        field: Node<'_, '_>,
        holder: Node<'_, '_>,
        place: &Place,
        old_style: bool,
    ) {
        self.needed(holder, "dc-element", place);
        let written = self.needed(holder, "input-type", place);
        if ["qualdrop_value", "twobox"].contains(&written.as_str()) && json["repeatable"] == false {
            self.report.error(
                place,
                format!("a {written} must be repeatable; set <repeatable> to true"),
            );
        }
        let uses_list = ["dropdown", "list", "qualdrop_value"].contains(&written.as_str());
        let list = last(holder, "input-type")
            .and_then(|input| attribute(input, "value-pairs-name"))
            .filter(|_| uses_list);
        match list {
            None if uses_list => self.report.error(
                place,
                format!("a {written} needs a value-pairs-name on its <input-type>"),
            ),
            Some(name) if !self.configuration.lists.contains_key(name) => self
                .report
                .error(place, format!("no list is named `{name}`; add it")),
            _ => {}
        }
        json["languageCodes"] = self.languages(field, place);
        if text(holder, "dc-schema").is_none() {
            return self
                .report
                .warn(place, "it has no <dc-schema>, so it takes no input");
        }

        let kind = match written.as_str() {
            "qualdrop_value" => "onebox",
            "twobox" if old_style => "onebox",
            other => other,
        };
        if !kind.is_empty() {
            self.report.check_input_type(place, kind);
        }
        json["input"]["type"] = kind.into();
        if let Some(regex) = text(field, "regex")
            .or_else(|| text(holder, "regex"))
            .filter(|regex| self.report.check_regex(place, regex))
        {
            json["input"]["regex"] = regex.into();
        }
        json["selectableMetadata"] = match (written.as_str(), list) {
            ("qualdrop_value", list) => self.qualifiers(holder, list.unwrap_or_default(), place),
            (_, Some(list)) => json!([selectable(
                &term(holder, &TERM, "."),
                None,
                Some(list),
                true
            )]),
            (_, None) => {
                let closed = is_true(
                    last(field, "vocabulary")
                        .and_then(|vocabulary| attribute(vocabulary, "closed")),
                );
                json!([selectable(
                    &term(holder, &TERM, "."),
                    None,
                    text(field, "vocabulary").as_deref(),
                    closed
                )])
            }
        };
        if let Some(types) = text(field, "type-bind") {
            json["typeBind"] = split(&types).into();
            json["typeBindField"] = last(field, "type-bind")
                .and_then(|bind| attribute(bind, "field"))
                .into();
        }
        if ["group", "inline-group"].contains(&kind) {
            json["rows"] = self.group_rows(holder, place);
        }
    }

    /// Copies a list's pairs, charging each `extra` more bytes for what the caller adds to it.
    fn copy_of_list(&mut self, name: &str, extra: usize, place: &Place) -> Option<Vec<Pair>> {
        let size = self
            .configuration
            .lists
            .get(name)?
            .iter()
            .map(|pair| pair.display.len() + pair.value.len() + extra + 256)
            .sum();
        Some(if self.may_copy(size, place) {
            self.configuration.lists[name].clone()
        } else {
            Vec::new()
        })
    }

    fn qualifiers(&mut self, holder: Node<'_, '_>, list: &str, place: &Place) -> Value {
        let element = term(holder, &TERM[..2], ".");
        if text(holder, "dc-qualifier").is_some() {
            let problem = "a qualdrop_value takes its qualifier from the list, so DSpace builds a \
                           name of four parts here, and fails; empty <dc-qualifier>";
            self.report.warn(place, problem);
        }
        let qualified = |pair: &Pair| {
            selectable(
                &join_present([Some(&*element), Some(&pair.value)], "."),
                Some(&pair.display),
                None,
                false,
            )
        };
        self.copy_of_list(list, element.len(), place)
            .unwrap_or_default()
            .iter()
            .map(qualified)
            .collect()
    }

    fn languages(&mut self, field: Node<'_, '_>, place: &Place) -> Value {
        let language =
            last(field, "language").filter(|&language| is_true(xml::text(language).as_deref()));
        let pairs = match language.map(|language| attribute(language, "value-pairs-name")) {
            None => Vec::new(),
            Some(None) => {
                self.report
                    .error(place, "<language> needs a value-pairs-name");
                Vec::new()
            }
            Some(Some(list)) => self.copy_of_list(list, 0, place).unwrap_or_else(|| {
                self.report.warn(
                    place,
                    format!("no list is named `{list}`, so no languages are offered"),
                );
                Vec::new()
            }),
        };
        pairs
            .iter()
            .map(|pair| json!({ "display": pair.display, "code": pair.value }))
            .collect()
    }

    fn group_rows(&mut self, holder: Node<'_, '_>, place: &Place) -> Value {
        let name = format!(
            "{}-{}",
            place.form.as_deref().unwrap_or_default(),
            term(holder, &TERM, "-")
        );
        // Groups do not nest, which also bounds the depth of a form.
        let is_flat = |rows: &&Value| {
            let fields = rows
                .as_array()
                .into_iter()
                .flatten()
                .filter_map(|row| row["fields"].as_array())
                .flatten();
            fields.into_iter().all(|field| field["rows"].is_null())
        };
        let Some(size) = self
            .groups
            .get(&name)
            .filter(|_| self.copied <= super::MAX_COPIED)
            .filter(is_flat)
            .map(|rows| rows.to_string().len())
        else {
            self.report.warn(
                place,
                format!("the group is empty: it needs a form `{name}` that has no groups itself"),
            );
            return Value::Null;
        };
        if self.may_copy(size, place) {
            self.groups[&name].clone()
        } else {
            Value::Null
        }
    }

    fn add_visibility(&mut self, json: &mut Value, field: Node<'_, '_>, place: &Place) {
        let Some(scope) = text(field, "visibility").map(|scope| scope.to_lowercase()) else {
            return;
        };
        if !["submission", "workflow"].contains(&scope.as_str()) {
            return self.report.warn(
                place,
                "<visibility> is neither `submission` nor `workflow`, and is dropped",
            );
        }
        let readonly =
            text(field, "readonly").is_some_and(|text| text.eq_ignore_ascii_case("readonly"));
        json["scope"] = scope.into();
        json["visibility"] =
            json!({ "main": null, "other": if readonly { "readonly" } else { "hidden" } });
    }
}

fn selectable(term: &str, label: Option<&str>, authority: Option<&str>, closed: bool) -> Value {
    json!({ "metadata": term, "label": label, "authority": authority, "closed": closed })
}
