//! The one model of a form: its document in the REST contract, and a typed view of that.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::de::IgnoredAny;
use serde::{Deserialize, Serialize};
use serde_json::Value;

/// One locale's forms and value lists. Its JSON form is what Postgres stores.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Configuration {
    pub forms: Vec<Form>,
    pub lists: BTreeMap<String, Vec<Pair>>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Form {
    pub name: String,
    /// The form of an `input-forms.xml` that this is one page of.
    pub page_of: Option<String>,
    /// Kept as JSON, so that what was published comes back with the same keys absent and null.
    pub document: Value,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Pair {
    pub display: String,
    pub value: String,
}

impl Configuration {
    pub fn form(&self, name: &str) -> Option<&Form> {
        self.forms.iter().find(|form| form.name == name)
    }

    /// The fields of a form, or of all the pages of an old-style one. Nothing if there is no such
    /// form.
    pub(super) fn fields(&self, name: &str) -> Option<Vec<Field>> {
        let pages: Vec<_> = self
            .forms
            .iter()
            .filter(|form| form.name == name || form.page_of.as_deref() == Some(name))
            .collect();
        let rows = pages
            .iter()
            .filter_map(|form| Vec::<Row>::deserialize(&form.document["rows"]).ok())
            .flatten()
            .collect();
        (!pages.is_empty()).then(|| flattened(rows))
    }

    /// Adds a form in place of any of that name, and tells whether there was one.
    pub(super) fn replace(&mut self, form: Form) -> bool {
        let earlier = self
            .forms
            .iter()
            .position(|other| other.name == form.name)
            .map(|at| self.forms.remove(at));
        self.forms.push(form);
        earlier.is_some()
    }
}

fn flattened(rows: Vec<Row>) -> Vec<Field> {
    let with_members = |mut field: Field| {
        let members = flattened(field.rows.take().unwrap_or_default());
        // A group is repeated as a whole, and its members are needed only when it is there.
        let repeatable = field.repeatable;
        let terms = members.iter().chain([&field]).flat_map(Field::terms);
        let group: Arc<[_]> = terms.map(|term| term.metadata.clone()).collect();
        let members = members.into_iter().map(move |member| Field {
            repeatable: repeatable.max(member.repeatable),
            group: member.group.or_else(|| Some(group.clone())),
            ..member
        });
        [field].into_iter().chain(members)
    };
    rows.into_iter()
        .flat_map(|row| row.fields)
        .flat_map(with_members)
        .collect()
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Row {
    pub fields: Vec<Field>,
}

/// Keys that only the user interface reads are here to be checked, and start with an underscore.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub(super) struct Field {
    pub label: String,
    #[serde(default)]
    pub input: Input,
    pub mandatory: Option<bool>,
    pub repeatable: Option<bool>,
    pub selectable_metadata: Option<Vec<Selectable>>,
    pub selectable_relationship: Option<Relationship>,
    pub type_bind: Option<Vec<String>>,
    /// The term that `type_bind` is about, where that is not `dc.type`.
    pub type_bind_field: Option<String>,
    pub scope: Option<Scope>,
    pub visibility: Option<Visibility>,
    pub rows: Option<Vec<Row>>,
    /// For a member of a group, all the terms of that group.
    #[serde(skip)]
    pub group: Option<Arc<[String]>>,
    #[serde(rename = "mandatoryMessage")]
    _mandatory_message: Option<String>,
    #[serde(rename = "hints")]
    _hints: Option<String>,
    #[serde(rename = "style")]
    _style: Option<String>,
    #[serde(rename = "languageCodes")]
    _language_codes: Option<Vec<BTreeMap<String, Option<String>>>>,
}

#[derive(Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Input {
    #[serde(rename = "type")]
    pub kind: Option<String>,
    pub regex: Option<String>,
    #[serde(rename = "attributes")]
    _attributes: Option<IgnoredAny>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Selectable {
    pub metadata: String,
    pub label: Option<String>,
    pub authority: Option<String>,
    pub closed: Option<bool>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Relationship {
    #[serde(rename = "relationship")]
    _kind: String,
    #[serde(rename = "filter")]
    _filter: Option<String>,
    #[serde(rename = "search-configuration")]
    _search_configuration: Option<String>,
    #[serde(rename = "nameVariants")]
    _name_variants: Option<bool>,
    #[serde(rename = "externalSources")]
    _external_sources: Option<Vec<String>>,
}

#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Scope {
    Submission,
    Workflow,
}

/// `main` applies in the field's scope and `other` outside it. `None` means editable.
#[derive(Debug, Clone, Copy, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Visibility {
    pub main: Option<Restriction>,
    pub other: Option<Restriction>,
}

#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Restriction {
    Readonly,
    Hidden,
}

impl Field {
    pub fn terms(&self) -> &[Selectable] {
        self.selectable_metadata.as_deref().unwrap_or_default()
    }

    /// Whether the submitter could fill in this field.
    pub fn is_for_submitter(&self) -> bool {
        match (self.scope, self.visibility) {
            (Some(Scope::Workflow), visibility) => {
                visibility.is_some_and(|visibility| visibility.other.is_none())
            }
            (_, visibility) => visibility.unwrap_or_default().main.is_none(),
        }
    }
}

/// The input types that DSpace's user interface can show.
pub(super) const INPUT_TYPES: [&str; 13] = [
    "onebox",
    "textarea",
    "name",
    "date",
    "series",
    "dropdown",
    "list",
    "tag",
    "lookup",
    "lookup-name",
    "lookup-relation",
    "group",
    "inline-group",
];
