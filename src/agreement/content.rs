//! What an agreement prints about its dataset, and nothing that it does not print.

use std::collections::{BTreeMap, HashMap};

use jiff::tz::TimeZone;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde::Serialize;
use url::Url;

use super::Inputs;
use super::templates::Wording;
use crate::dataset::terms::{self, TermKey};
use crate::dataset::{
    Category, CompleteRecord, DatasetId, Depositor, FileAccess, Key, Language, License,
};
use crate::text::properties::Properties;
use crate::text::{Clock, Day, Moment, non_blank, sha256};

/// Templates and the PDF's attachment see these names, so they are part of the contract.
#[derive(Debug, Serialize)]
pub struct Content {
    id: Option<DatasetId>,
    pub language: Language,
    title: String,
    doi: Option<PrintedDoi>,
    submitted: Option<Day>,
    depositor: PrintedDepositor,
    access: PrintedAccess,
    /// The day on which the embargo ends.
    embargo: Option<String>,
    embargo_forever: bool,
    time_zone: String,
    license: Option<PrintedLicense>,
    cc0: bool,
    public_domain: bool,
    metadata: Vec<TermRow>,
    /// Not serialized here, because for a long list the templates get placeholder rows instead.
    #[serde(skip)]
    pub(super) files: Vec<FileRow>,
}

#[derive(Debug, Serialize)]
struct PrintedDoi {
    name: String,
    link: String,
}

#[derive(Debug, Serialize)]
#[serde(rename_all = "camelCase")]
struct PrintedDepositor {
    name: Option<String>,
    organization: Option<String>,
    address: Option<String>,
    postal_code: Option<String>,
    city: Option<String>,
    country: Option<String>,
    telephone: Option<String>,
    email: Option<String>,
    mailto: Option<String>,
}

#[derive(Debug, Serialize)]
struct PrintedAccess {
    category: Category,
    label: String,
    /// The template with the category's clause.
    clause: &'static str,
}

#[derive(Debug, Serialize)]
struct PrintedLicense {
    #[serde(flatten)]
    license: License,
    link: Option<String>,
}

#[derive(Debug, Serialize)]
struct TermRow {
    label: String,
    value: String,
    /// The row for access rights starts with the label of the access category, which is this
    /// long. The fingerprint skips it, so that a new category counts as a change of `access` and
    /// not of `metadata`.
    #[serde(skip)]
    category_bytes: usize,
}

#[derive(Debug, Clone, Serialize)]
pub(super) struct FileRow {
    pub path: String,
    pub sha1: String,
    pub access: String,
}

impl Content {
    pub(super) fn new(
        inputs: &Inputs,
        language: Language,
        wording: &Wording,
        disciplines: &Properties,
        zone: &TimeZone,
    ) -> Self {
        let at_first = Clock::new(inputs.first_created, zone);
        let embargo = inputs
            .dataset
            .access
            .available
            .filter(|end| !end.has_come(&at_first));
        let dataset = &inputs.dataset;
        let access = PrintedAccess::new(dataset, wording);
        let license = inputs
            .license
            .clone()
            .or_else(|| access.category.is_open().then(License::cc0));
        let doi = dataset.doi.as_ref().filter(|doi| !doi.name().is_empty());
        Self {
            id: Some(dataset.id.clone()).filter(|id| *id != DatasetId::UNKNOWN),
            language,
            title: dataset
                .metadata
                .title()
                .unwrap_or(wording.text("no_title"))
                .to_owned(),
            doi: doi.map(|doi| PrintedDoi {
                name: doi.name().to_owned(),
                link: doi.link(),
            }),
            submitted: dataset.submitted,
            depositor: PrintedDepositor::new(&dataset.depositor),
            embargo: embargo.map(Moment::printed),
            embargo_forever: embargo == Some(Moment::Never),
            time_zone: zone.iana_name().unwrap_or("UTC").to_owned(),
            cc0: license.as_ref().is_some_and(License::is_cc0),
            public_domain: license.as_ref().is_some_and(License::is_public_domain_mark),
            license: license.map(PrintedLicense::new),
            metadata: term_rows(inputs, &access.label, wording, disciplines),
            files: file_rows(dataset, wording),
            access,
        }
    }

    /// A digest of what each key of the record prints as. These make up the fingerprint.
    pub(super) fn digests(&self) -> [(Key, String); 8] {
        fn of(printed: impl Serialize) -> String {
            sha256(serde_json::to_vec(&printed).expect("content has only string keys"))
        }
        // Every field is named, so that whoever adds one has to decide where it counts.
        let Self {
            id: _,
            language,
            title,
            doi,
            submitted,
            depositor,
            access,
            embargo,
            embargo_forever,
            time_zone,
            license,
            cc0: _,
            public_domain: _,
            metadata,
            files,
        } = self;
        let metadata: Vec<_> = metadata
            .iter()
            .map(|row| (&row.label, &row.value[row.category_bytes..]))
            .collect();
        // UTC is left out, so that the digests from before there was a setting stay the same.
        let names_zone = embargo.is_some() && !embargo_forever && time_zone != "UTC";
        let access = match names_zone {
            true => of((&access.label, access.clause, embargo, time_zone)),
            false => of((&access.label, access.clause, embargo)),
        };
        [
            (Key::Metadata, of((title, metadata))),
            (Key::Doi, of(doi)),
            (Key::Submitted, of(submitted)),
            (Key::Depositor, of(depositor)),
            (Key::Access, access),
            (Key::License, of(license)),
            (Key::Files, of(files)),
            (Key::Language, of(language)),
        ]
    }
}

impl PrintedDepositor {
    fn new(depositor: &Depositor) -> Self {
        const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC
            .remove(b'@')
            .remove(b'.')
            .remove(b'-')
            .remove(b'_');
        let present =
            |field: &Option<String>| field.as_deref().and_then(non_blank).map(str::to_owned);
        let email = present(&depositor.email);
        let address = email.as_ref().filter(|email| email.contains('@'));
        Self {
            name: depositor.display_name(),
            organization: present(&depositor.organization),
            address: present(&depositor.address),
            postal_code: present(&depositor.postal_code),
            city: present(&depositor.city),
            country: present(&depositor.country),
            telephone: present(&depositor.telephone),
            mailto: address
                .map(|address| format!("mailto:{}", utf8_percent_encode(address, ESCAPED))),
            email,
        }
    }
}

impl PrintedAccess {
    fn new(dataset: &CompleteRecord, wording: &Wording) -> Self {
        let category = dataset.access.category;
        let names_groups =
            category == Category::Group && dataset.access.groups.iter().flatten().next().is_some();
        let label = wording.text(&format!(
            "category.{category}{}",
            if names_groups { ".named" } else { "" }
        ));
        let clause = match category {
            Category::Anonymous | Category::Open | Category::FreelyAvailable => "access-open",
            Category::RegisteredUsers => "access-registered",
            Category::Group => "access-group",
            Category::RequestPermission => "access-request",
            Category::Elsewhere | Category::NoAccess => "access-other",
        };
        Self {
            category,
            label: label.to_owned(),
            clause,
        }
    }
}

impl PrintedLicense {
    fn new(license: License) -> Self {
        let link = Url::parse(&license.url)
            .ok()
            .filter(|url| matches!(url.scheme(), "http" | "https"));
        Self {
            license,
            link: link.map(String::from),
        }
    }
}

fn term_rows(
    Inputs {
        dataset,
        audiences: titles,
        form_labels,
        ..
    }: &Inputs,
    category_label: &str,
    wording: &Wording,
    disciplines: &Properties,
) -> Vec<TermRow> {
    let mut terms: BTreeMap<_, _> = dataset
        .metadata
        .terms()
        .into_iter()
        .map(|term| (term.key, (term.name, term.values)))
        .collect();

    // The metadata may name an access category of its own. It is replaced by the record's, so that
    // the table cannot contradict the access clause.
    let access_rights = TermKey::new(terms::ACCESS_RIGHTS);
    let (_, rights) = terms
        .entry(access_rights.clone())
        .or_insert((terms::ACCESS_RIGHTS, Vec::new()));
    let is_label = |value: &str| {
        Category::ALL
            .iter()
            .any(|other| value == wording.text(&format!("category.{other}")))
    };
    rights.retain(|&value| {
        value != category_label && !is_label(value) && value.parse::<Category>().is_err()
    });
    rights.insert(0, category_label);

    if let Some((_, audiences)) = terms.get_mut(&TermKey::new(terms::AUDIENCE)) {
        for audience in audiences {
            *audience = titles
                .get(*audience)
                .or(disciplines.get(*audience))
                .map_or(*audience, String::as_str);
        }
    }
    let row = |(key, (name, values)): (TermKey, (&str, Vec<&str>))| TermRow {
        label: wording
            .terms
            .get(&key)
            .or(form_labels.get(&key))
            .map_or(name, String::as_str)
            .to_owned(),
        value: values.join(", "),
        category_bytes: if key == access_rights {
            category_label.len()
        } else {
            0
        },
    };
    terms.into_iter().map(row).collect()
}

fn file_rows(dataset: &CompleteRecord, wording: &Wording) -> Vec<FileRow> {
    let labels: HashMap<_, _> = FileAccess::ALL
        .iter()
        .map(|access| (access, wording.text(&format!("file.{access}"))))
        .collect();
    let no_checksum = wording.text("no_checksum");
    let rows = dataset
        .files_with_access()
        .into_iter()
        .map(|(file, access)| FileRow {
            path: file.path.clone(),
            sha1: file
                .sha1
                .map_or_else(|| no_checksum.to_owned(), |sha1| sha1.to_string()),
            access: labels[&access].to_owned(),
        });
    rows.collect()
}
