//! The metadata of any kind of object. A field's id differs from site to site, so it goes by name.

use std::collections::{BTreeMap, HashMap};

use uuid::Uuid;

use crate::dataset::terms::TermKey;
use crate::dspace::Stop;
use crate::dspace::database::Snapshot;
use crate::text::{join_present, non_blank};

const AUTHOR: &str = "dc.contributor.author";

/// What a stock DSpace hides from the public, whatever rightsd's settings say.
const HIDDEN: [&str; 2] = ["dc.description.provenance", "person.email"];

struct Value {
    term: String,
    place: Option<i32>,
    text: String,
}

/// Each object's values, in their order.
pub struct Values(HashMap<Uuid, Vec<Value>>);

impl Values {
    /// Reads the objects' metadata: every term, or just `only`, which goes into the SQL unescaped.
    pub async fn read(
        snapshot: &Snapshot<'_>,
        ids: &[Uuid],
        only: Option<&'static str>,
    ) -> Result<Self, Stop> {
        let term = "concat_ws('.', s.short_id, f.element, nullif(f.qualifier, ''))";
        let only = only
            .map(|only| format!("AND {term} = '{only}'"))
            .unwrap_or_default();
        let public = match snapshot.layout.type_of("metadatavalue", "security_level") {
            Some(_) => "AND coalesce(v.security_level, 0) <= 0",
            None => "",
        };
        let query = format!(
            "SELECT v.dspace_object_id, {term} AS term, v.place::int, v.text_value::text
             FROM metadatavalue v
             JOIN metadatafieldregistry f ON f.metadata_field_id = v.metadata_field_id
             JOIN metadataschemaregistry s ON s.metadata_schema_id = f.metadata_schema_id
             WHERE v.dspace_object_id = ANY($1) AND v.text_value IS NOT NULL {only} {public}
             ORDER BY v.place, v.metadata_value_id"
        );
        let mut values = HashMap::<_, Vec<_>>::new();
        for row in snapshot.rows_for(&query, ids).await? {
            let value = Value {
                term: row.try_get("term")?,
                place: row.try_get("place")?,
                text: row.try_get("text_value")?,
            };
            values
                .entry(row.try_get("dspace_object_id")?)
                .or_default()
                .push(value);
        }
        Ok(Self(values))
    }

    pub fn all<'a>(&'a self, id: Uuid, term: &str) -> impl Iterator<Item = &'a str> {
        let values = self.0.get(&id).into_iter().flatten();
        values
            .filter(move |value| value.term == term)
            .filter_map(|value| non_blank(&value.text))
    }

    pub fn first(&self, id: Uuid, term: &str) -> Option<&str> {
        self.all(id, term).next()
    }

    pub fn printed(&self, id: Uuid, hidden: &[TermKey]) -> BTreeMap<&str, Vec<&str>> {
        let mut terms = BTreeMap::<_, Vec<_>>::new();
        for value in self.0.get(&id).into_iter().flatten() {
            terms
                .entry(value.term.as_str())
                .or_default()
                .push(value.text.as_str());
        }
        terms.retain(|term, _| !HIDDEN.contains(term) && !hidden.contains(&TermKey::new(term)));
        terms
    }

    /// An author who is an entity has no row. DSpace computes the name, and numbers such authors
    /// together with the stored ones.
    pub async fn add_related_authors(
        &mut self,
        snapshot: &Snapshot<'_>,
        items: &[Uuid],
    ) -> Result<(), Stop> {
        if !snapshot.layout.has_table("relationship") {
            return Ok(());
        }
        // 1 means that the related item is an old version of itself.
        let current = match snapshot
            .layout
            .type_of("relationship", "latest_version_status")
        {
            Some(_) => "AND r.latest_version_status IS DISTINCT FROM 1",
            None => "",
        };
        let query = format!(
            "SELECT r.right_id, r.left_id, r.left_place::int, r.rightward_value::text
             FROM relationship r JOIN relationship_type t ON t.id = r.type_id
             WHERE r.left_id = ANY($1) AND r.right_id IS NOT NULL
                 AND t.leftward_type = 'isAuthorOfPublication' {current}
             ORDER BY r.id"
        );
        let rows = snapshot.rows_for(&query, items).await?;
        let related: Vec<Uuid> = crate::infra::postgres::first_column(&rows)?;
        let authors = Self::read(snapshot, &related, None).await?;
        for (row, author) in rows.iter().zip(related) {
            let parts = [
                "person.familyName",
                "person.givenName",
                "organization.legalName",
            ];
            let composed = join_present(
                parts
                    .iter()
                    .flat_map(|term| authors.all(author, term))
                    .map(Some),
                ", ",
            );
            let variant = row
                .try_get::<_, Option<&str>>("rightward_value")?
                .and_then(non_blank);
            let value = Value {
                term: AUTHOR.into(),
                place: row.try_get("left_place")?,
                text: variant.map_or(composed, Into::into),
            };
            self.0
                .entry(row.try_get("left_id")?)
                .or_default()
                .push(value);
        }
        for values in self.0.values_mut() {
            values.sort_by_key(|value| value.place.unwrap_or(i32::MAX));
        }
        Ok(())
    }
}
