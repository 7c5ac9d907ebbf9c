//! What an agreement prints about its dataset, and nothing that it does not print.

mod files;
mod parties;
mod promise;
mod stored;

use std::collections::BTreeMap;

use jiff::tz::TimeZone;
use serde::{Deserialize, Serialize};
use url::Url;

pub use self::files::{FileRow, TemplateRows};
use self::parties::PrintedDepositor;
pub use self::parties::identity;
pub use self::parties::identity_parts;
pub use self::promise::Promises;
use super::Inputs;
use super::wording::Wording;
use crate::dataset::terms::{self, TermKey};
use crate::dataset::{
    Acceptance, Category, CompleteRecord, DatasetId, Doi, Key, LanguageTag, License, Metadata,
    Rights,
};
use crate::text::properties::Properties;
use crate::text::{Clock, Day, Moment, sha256};

/// The archive's settings that decide what is printed.
pub struct Policy {
    pub hidden_terms: Vec<TermKey>,
    pub disciplines: Properties,
    pub time_zone: TimeZone,
}

/// Templates and the PDF's attachment see these names, so they are part of the contract. It is
/// also read back from stored PDFs, so a field that format 1 lacks needs a default.
#[derive(Debug, Serialize, Deserialize)]
pub struct Content {
    pub(super) id: Option<DatasetId>,
    pub language: LanguageTag,
    title: String,
    doi: Option<Identifier>,
    handle: Option<Identifier>,
    submitted: Option<Day>,
    depositor: PrintedDepositor,
    #[serde(default)]
    co_depositors: Vec<PrintedDepositor>,
    #[serde(default)]
    depositor_unknown: bool,
    /// Only the day and the checksum. The rest follows, where the templates print it.
    accepted: Option<Acceptance>,
    accepted_text: Option<String>,
    #[serde(default)]
    accepted_earlier: bool,
    predecessor: Option<String>,
    #[serde(default)]
    acceptance_unknown: bool,
    access: PrintedAccess,
    /// The day on which the embargo ends.
    embargo: Option<String>,
    #[serde(default)]
    embargo_forever: bool,
    #[serde(default = "utc")]
    time_zone: String,
    license: Option<PrintedLicense>,
    /// A rights statement is kept apart from `license`, so that no template takes it for a grant.
    statement: Option<PrintedLicense>,
    /// Whether the record speaks of rights in words that were not understood, and those words.
    #[serde(default)]
    rights_unclear: bool,
    #[serde(default)]
    quoted_rights: Vec<String>,
    /// Whether `license` is the archive's default, because the record states nothing.
    #[serde(skip)]
    pub has_default_license: bool,
    cc0: bool,
    public_domain: bool,
    metadata: Vec<TermRow>,
    /// Whether some file lists its readers, and whether some file has an access category instead.
    #[serde(default)]
    has_readers: bool,
    #[serde(default)]
    has_categories: bool,
    #[serde(skip)]
    pub(super) only_sha1: bool,
    /// Whether the templates print single values of terms, and not only the table.
    #[serde(skip)]
    prints_terms: bool,
    /// Not serialized here, because for a long list the templates get placeholder rows instead.
    #[serde(skip)]
    pub(super) files: Vec<FileRow>,
}

fn utc() -> String {
    "UTC".into()
}

#[derive(Debug, Serialize, Deserialize)]
struct Identifier {
    name: String,
    link: Option<String>,
}

#[derive(Debug, Serialize, Deserialize)]
struct PrintedAccess {
    category: Category,
    label: String,
    /// The template with the category's clause.
    clause: String,
}

#[derive(Debug, Serialize, Deserialize)]
struct PrintedLicense {
    #[serde(flatten)]
    license: License,
    link: Option<String>,
}

#[derive(Debug, Serialize, Deserialize)]
struct TermRow {
    /// The term in its usual spelling.
    #[serde(default)]
    name: String,
    label: String,
    value: String,
    /// The parts of `value` as a list, since a value may itself have commas.
    #[serde(default)]
    values: Vec<String>,
    /// The row for access rights starts with the label of the access category, which is this
    /// long. The fingerprint skips it, so that a new category counts as a change of `access` and
    /// not of `metadata`.
    #[serde(skip)]
    category_bytes: usize,
}

impl Content {
    pub(super) fn new(
        inputs: &Inputs,
        wording: &Wording,
        default_license: &License,
        policy: &Policy,
    ) -> Self {
        let dataset = &inputs.dataset;
        let metadata = dataset.metadata.without(&policy.hidden_terms);
        let at_first = Clock::new(inputs.first_created, &policy.time_zone);
        let embargo = dataset
            .access
            .available
            .filter(|end| !end.has_come(&at_first) && files::releases_any(dataset));

        let Rights {
            license,
            not_understood,
        } = &inputs.rights;
        let takes_default = inputs.rights == Rights::default() && dataset.access.category.is_open();
        let is_shown =
            |(term, _): &&(String, String)| !policy.hidden_terms.contains(&TermKey::new(term));
        let stated = license
            .clone()
            .or(takes_default.then(|| default_license.clone()))
            .filter(|stated| *stated != License::none());
        let (statement, license) = match stated {
            Some(stated) if stated.is_statement() => (Some(stated), None),
            license => (None, license),
        };
        let access = PrintedAccess::new(dataset, license.is_some(), wording);
        let (doi, handle) = identifiers(dataset);
        let accepted = dataset
            .accepted
            .as_ref()
            .filter(|accepted| !accepted.unknown);
        Self {
            id: Some(dataset.id.clone()).filter(|id| *id != DatasetId::UNKNOWN),
            language: wording.language.clone(),
            co_depositors: dataset
                .co_depositors
                .iter()
                .map(PrintedDepositor::new)
                .collect(),
            rights_unclear: !not_understood.is_empty(),
            quoted_rights: not_understood
                .iter()
                .filter(is_shown)
                .map(|(_, value)| value.clone())
                .collect(),
            has_default_license: takes_default && license.is_some(),
            title: metadata
                .title()
                .unwrap_or(wording.text("no_title"))
                .to_owned(),
            doi,
            handle,
            submitted: dataset.submitted,
            depositor: PrintedDepositor::new(&dataset.depositor),
            depositor_unknown: dataset.depositor.is_unknown(),
            accepted: accepted.map(|accepted| Acceptance {
                day: accepted.day,
                checksum: accepted.checksum.clone(),
                ..Acceptance::default()
            }),
            accepted_text: accepted
                .and_then(Acceptance::true_text)
                .filter(|_| wording.prints("accepted_text"))
                .map(|text| text.trim_start_matches('\u{feff}').trim_end().into()),
            accepted_earlier: accepted.is_some_and(|accepted| accepted.for_earlier_version)
                && wording.prints("accepted_earlier"),
            predecessor: dataset
                .predecessor
                .clone()
                .filter(|_| wording.prints("predecessor")),
            acceptance_unknown: dataset
                .accepted
                .as_ref()
                .is_some_and(|accepted| accepted.unknown),
            embargo: embargo.map(Moment::printed),
            embargo_forever: embargo == Some(Moment::Never),
            time_zone: policy.time_zone.iana_name().unwrap_or("UTC").to_owned(),
            cc0: license.as_ref().is_some_and(License::is_cc0),
            public_domain: license.as_ref().is_some_and(License::is_public_domain_mark),
            license: license.map(PrintedLicense::new),
            statement: statement.map(PrintedLicense::new),
            metadata: term_rows(
                &metadata,
                inputs,
                &access.label,
                wording,
                &policy.disciplines,
            ),
            has_readers: dataset.files.iter().any(|file| file.readers.is_some()),
            has_categories: dataset.files.iter().any(|file| file.readers.is_none()),
            prints_terms: wording.prints("term") || wording.prints("terms"),
            only_sha1: files::has_only_sha1(dataset),
            files: files::rows(dataset, wording),
            access,
        }
    }

    /// A digest of what each key of the record prints as. These make up the fingerprint.
    pub(super) fn digests(&self) -> Vec<(Key, String)> {
        fn of(printed: impl Serialize) -> String {
            sha256(serde_json::to_vec(&printed).expect("content has only string keys"))
        }
        // Every field is named, so that whoever adds one has to decide where it counts.
        let Self {
            id: _,
            language,
            title,
            doi,
            handle,
            submitted,
            depositor,
            co_depositors,
            rights_unclear,
            quoted_rights,
            has_default_license: _,
            depositor_unknown,
            accepted,
            accepted_text,
            accepted_earlier,
            predecessor,
            acceptance_unknown,
            access,
            embargo,
            embargo_forever,
            time_zone,
            license,
            statement,
            has_readers: _,
            has_categories: _,
            only_sha1: _,
            prints_terms,
            cc0: _,
            public_domain: _,
            metadata,
            files,
        } = self;
        let own_values = |row: &TermRow| {
            (
                row.name.clone(),
                row.values[usize::from(row.category_bytes > 0)..].to_vec(),
            )
        };
        let terms = prints_terms.then(|| Vec::from_iter(metadata.iter().map(own_values)));
        let metadata: Vec<_> = metadata
            .iter()
            .map(|row| (&row.label, &row.value[row.category_bytes..]))
            .collect();
        // What a record may lack enters a digest only when it is there. The digests of records that
        // were stored before it existed then stay the same.
        let metadata = match terms {
            Some(terms) => of((title, metadata, terms)),
            None => of((title, metadata)),
        };
        let names_zone = embargo.is_some() && !embargo_forever && time_zone != "UTC";
        let access = match names_zone {
            true => of((&access.label, &access.clause, embargo, time_zone)),
            false => of((&access.label, &access.clause, embargo)),
        };
        let depositor = if *depositor_unknown {
            of((depositor, true))
        } else {
            of(depositor)
        };
        let license = if *rights_unclear {
            of((license, quoted_rights))
        } else if statement.is_some() {
            of(("statement", statement))
        } else {
            of(license)
        };
        let optional = [
            (!co_depositors.is_empty()).then(|| (Key::CoDepositors, of(co_depositors))),
            handle.as_ref().map(|handle| (Key::Handle, of(handle))),
            accepted
                .as_ref()
                .map(|accepted| match (accepted_text, accepted_earlier) {
                    (None, false) => (Key::Accepted, of(accepted)),
                    more => (Key::Accepted, of((accepted, more))),
                }),
            predecessor
                .as_ref()
                .map(|earlier| (Key::Predecessor, of(earlier))),
            acceptance_unknown.then(|| (Key::Accepted, of("unknown"))),
        ];
        let always = [
            (Key::Metadata, metadata),
            (Key::Doi, of(doi)),
            (Key::Submitted, of(submitted)),
            (Key::Depositor, depositor),
            (Key::Access, access),
            (Key::License, license),
            (Key::Files, of(files)),
            (Key::Language, of(language)),
        ];
        always
            .into_iter()
            .chain(optional.into_iter().flatten())
            .collect()
    }
}

/// The DOI and the handle. Repositories without DOIs often give their handle as one.
fn identifiers(dataset: &CompleteRecord) -> (Option<Identifier>, Option<Identifier>) {
    let given = dataset.doi.as_ref().filter(|doi| !doi.name().is_empty());
    let misplaced = given.and_then(Doi::as_handle);
    let handle = dataset.handle.as_ref().or(misplaced.as_ref());
    let is_the_handle = misplaced
        .as_ref()
        .zip(handle)
        .is_some_and(|(a, b)| a.name == b.name);
    (
        given.filter(|_| !is_the_handle).map(|doi| Identifier {
            name: doi.name().to_owned(),
            link: doi.link(),
        }),
        handle.map(|handle| Identifier {
            name: handle.name.clone(),
            link: Some(handle.link()),
        }),
    )
}

impl PrintedAccess {
    fn new(dataset: &CompleteRecord, has_license: bool, wording: &Wording) -> Self {
        let category = dataset.access.category;
        let names_groups =
            category == Category::Group && dataset.access.groups.iter().flatten().next().is_some();
        let label = wording.text(&format!(
            "category.{category}{}",
            if names_groups { ".named" } else { "" }
        ));
        let clause = match category {
            // A template of its own, because an archive's `access-open` may assume a licence.
            _ if category.is_open() && !has_license => "access-open-unlicensed",
            Category::PerFile => "access-per-file",
            Category::Anonymous | Category::Open | Category::FreelyAvailable => "access-open",
            Category::RegisteredUsers => "access-registered",
            Category::Group => "access-group",
            Category::RequestPermission => "access-request",
            Category::Elsewhere | Category::NoAccess => "access-other",
        };
        Self {
            category,
            label: label.to_owned(),
            clause: clause.into(),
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
    metadata: &Metadata,
    Inputs {
        audiences: titles,
        form_labels,
        ..
    }: &Inputs,
    category_label: &str,
    wording: &Wording,
    disciplines: &Properties,
) -> Vec<TermRow> {
    let mut terms: BTreeMap<_, _> = metadata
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
        name: key.name().to_owned(),
        label: wording
            .terms
            .get(&key)
            .or(form_labels.get(&key))
            .map_or(name, String::as_str)
            .to_owned(),
        value: values.join(", "),
        values: values.iter().map(|&value| value.to_owned()).collect(),
        category_bytes: if key == access_rights {
            category_label.len()
        } else {
            0
        },
    };
    terms.into_iter().map(row).collect()
}
