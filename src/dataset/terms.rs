//! The terms of EASY's metadata, and when two spellings are the same term.

pub const TITLE: &str = "dc.title";
pub const ALTERNATIVE: &str = "dcterms.alternative";
pub const ACCESS_RIGHTS: &str = "dcterms.accessRights";
pub const AUDIENCE: &str = "dcterms.audience";

/// The rows of the metadata table, in order. Other terms follow them alphabetically.
const ROWS: [&str; 48] = [
    "dc.title",
    "dcterms.alternative",
    "dc.creator",
    "dc.subject",
    "dc.description",
    "dcterms.tableOfContents",
    "dcterms.abstract",
    "dcterms.rightsHolder",
    "dc.publisher",
    "dc.contributor",
    "dc.date",
    "dcterms.created",
    "dcterms.valid",
    "dcterms.available",
    "dcterms.issued",
    "dcterms.modified",
    "dcterms.dateAccepted",
    "dcterms.dateCopyrighted",
    "dcterms.dateSubmitted",
    "dc.type",
    "dc.format",
    "dcterms.extent",
    "dcterms.medium",
    "dc.identifier",
    "dc.relation",
    "dcterms.conformsTo",
    "dcterms.isVersionOf",
    "dcterms.hasVersion",
    "dcterms.isReplacedBy",
    "dcterms.replaces",
    "dcterms.isRequiredBy",
    "dcterms.requires",
    "dcterms.isPartOf",
    "dcterms.hasPart",
    "dcterms.isReferencedBy",
    "dcterms.references",
    "dcterms.isFormatOf",
    "dcterms.hasFormat",
    "dc.source",
    "dc.language",
    "dc.coverage",
    "dcterms.spatial",
    "dcterms.temporal",
    "dc.rights",
    "dcterms.accessRights",
    "dcterms.license",
    "dcterms.audience",
    "eas.remarks",
];

/// A term's name without DSpace's language tag, as in `dc.title[en]`, `[*]` or `[]`.
pub fn without_language(name: &str) -> &str {
    let tagged = name
        .trim()
        .strip_suffix(']')
        .and_then(|rest| rest.rsplit_once('['));
    tagged.map_or(name, |(name, _)| name).trim()
}

/// A term's identity. Keys sort in the order of the metadata table.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum TermKey {
    Row(usize),
    Other(String),
}

impl TermKey {
    /// Ignores case and a language tag. In EASY's own terms it also ignores underscores, and takes
    /// a structured `eas` term for the Dublin Core term of the same name.
    pub fn new(name: &str) -> Self {
        let name = without_language(name).to_lowercase();
        let row = name.split_once(['.', ':']).and_then(|(schema, element)| {
            let schema = if schema == "dct" { "dcterms" } else { schema };
            let element = if element == "remark" {
                "remarks".into()
            } else {
                element.replace('_', "")
            };
            ROWS.iter().filter_map(|row| row.split_once('.')).position(
                |(row_schema, row_element)| {
                    (schema == row_schema || schema == "eas")
                        && element.eq_ignore_ascii_case(row_element)
                },
            )
        });
        row.map_or(Self::Other(name), Self::Row)
    }

    /// The term's usual spelling.
    pub fn name(&self) -> &str {
        match self {
            Self::Row(row) => ROWS[*row],
            Self::Other(name) => name,
        }
    }
}
