//! DSpace's `submission-forms.xml`, and the `input-forms.xml` of version 6 and before.
//!
//! Like DSpace, this validates against no DTD: children come in any order, and unknown ones are
//! passed over.

mod field;
mod skipped;

use std::collections::{BTreeMap, HashMap};

use roxmltree::Node;
use serde_json::{Value, json};

use super::model::{Configuration, Form, Pair};
use super::report::{Place, Report};
use crate::text::{non_blank, xml};

pub const MAX_FORMS: usize = 2000;

/// Lists and groups are copied into each field that uses them. This bounds the bytes of all copies.
const MAX_COPIED: usize = 16 << 20;

pub fn load(text: &str) -> (Configuration, Report) {
    let mut loader = Loader {
        line_starts: text.match_indices('\n').map(|(at, _)| at).collect(),
        configuration: Configuration::default(),
        report: Report::default(),
        groups: HashMap::new(),
        copied: 0,
    };
    match xml::parse_with_line(text) {
        Ok(document) => loader.read(document.root_element()),
        Err((line, invalid)) => loader.report.error(
            &Place {
                line: Some(line),
                ..Place::default()
            },
            invalid.problem,
        ),
    }
    loader.report.errors.sort_by_key(|remark| remark.place.line);
    loader
        .report
        .warnings
        .sort_by_key(|remark| remark.place.line);
    (loader.configuration, loader.report)
}

struct Loader {
    line_starts: Vec<usize>,
    configuration: Configuration,
    report: Report,
    /// The rows of each form that has been read, for the groups that name it.
    groups: HashMap<String, Value>,
    copied: usize,
}

fn attribute<'a>(node: Node<'a, '_>, name: &str) -> Option<&'a str> {
    node.attribute(name).and_then(non_blank)
}

fn is_field(node: &Node<'_, '_>) -> bool {
    node.is_element() && ["field", "relation-field"].contains(&node.tag_name().name())
}

/// The `name` elements inside the `section` children of `root`.
fn within<'a, 'i>(root: Node<'a, 'i>, section: &'a str, name: &'a str) -> Vec<Node<'a, 'i>> {
    xml::children(root, section)
        .flat_map(|section| xml::children(section, name))
        .collect()
}

impl Loader {
    fn place(&self, node: Node<'_, '_>, form: Option<&str>) -> Place {
        let line = self
            .line_starts
            .partition_point(|&start| start < node.range().start)
            + 1;
        Place {
            line: Some(line),
            form: form.map(str::to_owned),
            ..Place::default()
        }
    }

    /// Whether there is still room for a copy of this size.
    fn may_copy(&mut self, bytes: usize, place: &Place) -> bool {
        let had_room = self.copied <= MAX_COPIED;
        self.copied += bytes;
        if had_room && self.copied > MAX_COPIED {
            self.report.error(
                place,
                format!(
                    "lists and groups are repeated to more than {} MiB; use them in fewer fields",
                    MAX_COPIED >> 20
                ),
            );
        }
        self.copied <= MAX_COPIED
    }

    fn read(&mut self, root: Node<'_, '_>) {
        self.configuration.lists = self.lists(root);
        let forms = within(root, "form-definitions", "form");
        let pages = forms
            .iter()
            .flat_map(|&form| xml::children(form, "page"))
            .count();
        if forms.is_empty() || forms.len() + pages > MAX_FORMS {
            return self.report.error(
                &self.place(root, None),
                format!("give <form-definitions> with 1 to {MAX_FORMS} <form>s and <page>s"),
            );
        }
        self.warn_of_skipped(root);
        if forms.iter().all(|&form| xml::child(form, "row").is_none())
            && forms.iter().any(|&form| xml::child(form, "page").is_some())
        {
            self.check_form_map(root);
        }
        // A group's form has the longer name, so in this order it is read before the form that
        // needs it.
        let mut ordered: Vec<_> = forms.iter().copied().enumerate().collect();
        ordered.sort_by_key(|&(_, form)| std::cmp::Reverse(attribute(form, "name").map(str::len)));
        let read: BTreeMap<_, _> = ordered
            .into_iter()
            .map(|(index, form)| (index, self.form(form)))
            .collect();
        for (place, form) in read.into_values().flatten() {
            if self.configuration.replace(form) {
                self.report
                    .warn(&place, "an earlier form has the same name, and is dropped");
            }
        }
        (self.report.counts.forms, self.report.counts.distinct_names) =
            (forms.len(), self.report.counts.fields_per_form.len());
    }

    fn warn_of_skipped(&mut self, root: Node<'_, '_>) {
        for (node, problem) in skipped::below(root) {
            let form = node.ancestors().find(|above| above.has_tag_name("form"));
            let place = Place {
                field: field::name(node).filter(|_| is_field(&node)),
                ..self.place(node, form.and_then(|form| attribute(form, "name")))
            };
            self.report.warn(&place, problem);
        }
    }

    fn lists(&mut self, root: Node<'_, '_>) -> BTreeMap<String, Vec<Pair>> {
        let mut lists = BTreeMap::new();
        for list in within(root, "form-value-pairs", "value-pairs") {
            let pair = |pair| {
                let text = |name| xml::child_text(pair, name).unwrap_or_default();
                Pair {
                    display: text("displayed-value"),
                    value: text("stored-value"),
                }
            };
            let pairs: Vec<_> = xml::children(list, "pair").map(pair).collect();
            self.report.counts.value_pair_lists += 1;
            self.report.counts.pairs += pairs.len();
            let place = self.place(list, None);
            match attribute(list, "value-pairs-name") {
                None => self
                    .report
                    .error(&place, "<value-pairs> needs a value-pairs-name"),
                Some(name) if lists.insert(name.to_owned(), pairs).is_some() => {
                    self.report.warn(
                        &place,
                        format!("an earlier list is named `{name}` too, and is dropped"),
                    );
                }
                Some(_) => {}
            }
        }
        lists
    }

    fn check_form_map(&mut self, root: Node<'_, '_>) {
        if xml::child(root, "form-map").is_none() {
            self.report.error(
                &self.place(root, None),
                "a file with <page>s needs a <form-map>",
            );
        }
        for map in within(root, "form-map", "name-map") {
            if attribute(map, "collection-handle")
                .and(attribute(map, "form-name"))
                .is_none()
                || xml::text(map).is_some()
            {
                self.report.error(
                    &self.place(map, None),
                    "<name-map> needs a collection-handle, a form-name, and no content",
                );
            }
        }
    }

    /// Reads a `<form>` into one form or, if it is old-style, into one form for each page.
    fn form(&mut self, form: Node<'_, '_>) -> Vec<(Place, Form)> {
        let place = self.place(form, attribute(form, "name"));
        let name = attribute(form, "name").unwrap_or_default();
        if !self.report.check_name(&place, name) {
            return Vec::new();
        }
        let before = self.report.counts.fields + self.report.counts.relation_fields;
        let rows: Vec<_> = xml::children(form, "row")
            .map(|row| self.row(row, name))
            .collect();
        let mut forms = Vec::new();
        if rows.is_empty() {
            forms.extend(xml::children(form, "page").map(|page| self.page(page, name)));
        } else {
            self.groups.insert(name.to_owned(), rows.clone().into());
            forms.push((place.clone(), new_form(name.to_owned(), None, rows)));
        }
        if forms.is_empty() {
            self.report
                .error(&place, "the form has no <row> and no <page>; add one");
        }
        let counts = &mut self.report.counts;
        counts.fields_per_form.insert(
            name.to_owned(),
            counts.fields + counts.relation_fields - before,
        );
        forms
    }

    fn row(&mut self, row: Node<'_, '_>, form: &str) -> Value {
        self.report.counts.rows += 1;
        let fields: Vec<_> = row
            .children()
            .filter(is_field)
            .map(|field| self.field(field, form, false))
            .collect();
        if fields.is_empty() {
            self.report.error(
                &self.place(row, Some(form)),
                "the row has no fields; remove it",
            );
        }
        json!({ "fields": fields })
    }

    /// As DSpace's own migration has it: a form for each page, and a row for each field.
    fn page(&mut self, page: Node<'_, '_>, form: &str) -> (Place, Form) {
        self.report.counts.pages += 1;
        let place = self.place(page, Some(form));
        let number = attribute(page, "number").unwrap_or_else(|| {
            self.report.error(&place, "<page> needs a number");
            ""
        });
        let rows = page
            .children()
            .filter(is_field)
            .map(|field| json!({ "fields": [self.field(field, form, true)] }))
            .collect();
        (
            place,
            new_form(format!("{form}page{number}"), Some(form.to_owned()), rows),
        )
    }
}

fn new_form(name: String, page_of: Option<String>, rows: Vec<Value>) -> Form {
    let mut document = json!({ "id": name, "name": name, "type": "submissionform" });
    document["rows"] = rows.into();
    Form {
        name,
        page_of,
        document,
    }
}

#[cfg(test)]
mod tests;
