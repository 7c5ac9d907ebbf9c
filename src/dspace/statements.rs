//! The metadata that speaks of rights, embargoes and acceptance, which is all that the audit reads.

use std::collections::HashMap;

use super::Stop;
use super::database::Snapshot;
use super::layout::Layout;
use crate::dataset::Metadata;
use crate::infra::postgres::from_rows;
use crate::text::shorten;

pub const SOURCE: &str = "dc.source";
pub const ACCEPTED_AT: &str = "dcterms.accessRights";
pub const ENTITY_TYPE: &str = "dspace.entity.type";

/// The source that DSpace gives a licence file when someone accepts it, and the one up to version 1.5.
const ACCEPTED: [&str; 2] = [
    "Written by org.dspace.content.LicenseUtils",
    "Written by org.dspace.content.Item",
];

/// The types of entity, in DSpace and DSpace-CRIS, that describe something and deposit nothing.
const NO_DEPOSITS: [&str; 9] = [
    "Person",
    "OrgUnit",
    "Project",
    "Journal",
    "JournalVolume",
    "JournalIssue",
    "Funding",
    "Equipment",
    "Event",
];

/// A pattern for the names of the terms. A site can name further ones.
const TERMS: &str = "right|licen|lizenz|recht|droit|derecho|direito|diritt|condition|restriction|embargo|available|lift|access(?!ion)|^dc[.]date$|^dspace[.]entity[.]type$";
const LONGEST_VALUE: usize = 2000;

const FIELDS: &str = "
    (SELECT f.metadata_field_id::int AS id, concat_ws('.', s.short_id, f.element, nullif(f.qualifier, '')) AS term
     FROM metadatafieldregistry f JOIN metadataschemaregistry s ON s.metadata_schema_id = f.metadata_schema_id) field";

/// Whether a file in `LICENSE`, by its name, source and time, was written when someone accepted it.
/// Importing a package also adds a `license.txt`, although nobody was asked.
pub fn shows_acceptance(name: Option<&str>, source: Option<&str>, time: Option<&str>) -> bool {
    name == Some("license.txt")
        && (time.is_some() || source.is_some_and(|source| ACCEPTED.contains(&source)))
}

/// Whether an item of this type is a deposit. For a type of the site's own, that depends on whether
/// it has a deposited file, and the answer is `None`.
pub fn is_deposit(entity_type: Option<&str>) -> Option<bool> {
    match entity_type {
        None | Some("Publication" | "Dataset") => Some(true),
        Some(name) => NO_DEPOSITS.contains(&name).then_some(false),
    }
}

/// The SQL condition for a statement in the table `metadatavalue`, which is named `t`.
pub(super) fn condition(layout: &Layout) -> String {
    let is_plain = |term: &&String| {
        term.chars()
            .all(|c| c.is_alphanumeric() || "._-".contains(c))
    };
    let named = Vec::from_iter(
        layout
            .audited_terms
            .iter()
            .filter(is_plain)
            .map(|term| term.to_lowercase()),
    )
    .join("', '");
    format!(
        "(t.metadata_field_id = ANY(ARRAY(SELECT id FROM {FIELDS} WHERE term ~* '{TERMS}' OR lower(term) IN ('{named}')))
          OR (t.metadata_field_id = ANY(ARRAY(SELECT id FROM {FIELDS} WHERE term = '{SOURCE}')) AND t.text_value IN ('{}')))",
        ACCEPTED.join("', '")
    )
}

/// The name of each field.
pub(super) struct Terms(pub HashMap<i32, String>);

impl Terms {
    pub async fn read(snapshot: &Snapshot<'_>) -> Result<Self, Stop> {
        Ok(Self(from_rows(
            &snapshot.rows(&format!("SELECT * FROM {FIELDS}")).await?,
        )?))
    }

    /// Makes one object's values, each with its field, into metadata that does not depend on their order.
    pub fn metadata(&self, mut values: Vec<(i32, String)>) -> Metadata {
        values.sort();
        let mut metadata = Metadata::default();
        for (term, text) in values
            .iter()
            .filter_map(|(field, text)| Some((self.0.get(field)?, text)))
        {
            metadata.push(term, shorten(text, LONGEST_VALUE).into());
        }
        metadata
    }
}
