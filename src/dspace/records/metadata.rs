//! The metadata of any kind of object. A field's id differs from site to site, so it goes by name.

use std::collections::{BTreeMap, HashMap};

use jiff::Timestamp;
use jiff::civil::Date;
use jiff::tz::TimeZone;
use uuid::Uuid;

use crate::dataset::terms::TermKey;
use crate::dspace::Stop;
use crate::dspace::database::Snapshot;
use crate::text::{Day, non_blank};

/// What a stock DSpace hides from the public, whatever rightsd's settings say.
const HIDDEN: [&str; 2] = ["dc.description.provenance", "person.email"];

pub struct Value {
    pub term: String,
    pub place: Option<i32>,
    pub text: String,
}

/// Each object's values, in their order.
pub struct Values(HashMap<Uuid, Vec<Value>>);

impl Values {
    /// Reads the objects' metadata: every term, or just `only`, which go into the SQL unescaped.
    pub async fn read(
        snapshot: &Snapshot<'_>,
        ids: &[Uuid],
        only: Option<&[&'static str]>,
    ) -> Result<Self, Stop> {
        let term = "concat_ws('.', s.short_id, f.element, nullif(f.qualifier, ''))";
        let only = only
            .map(|only| format!("AND {term} IN ('{}')", only.join("', '")))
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

    /// The first value with the white space around it, which a checksum depends on.
    pub fn verbatim(&self, id: Uuid, term: &str) -> Option<&str> {
        let value = self.0.get(&id)?.iter().find(|value| value.term == term)?;
        Some(&value.text)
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

    /// Adds values that DSpace computes. It numbers them together with the stored ones.
    pub fn add(&mut self, computed: Vec<(Uuid, Value)>) {
        for (id, value) in computed {
            self.0.entry(id).or_default().push(value);
        }
        for values in self.0.values_mut() {
            values.sort_by_key(|value| value.place.unwrap_or(i32::MAX));
        }
    }
}

/// Returns the day of a date or time, in the archive's time zone. DSpace writes times in UTC.
pub fn day(text: &str, zone: &TimeZone) -> Option<Date> {
    let of_instant = text
        .parse::<Timestamp>()
        .ok()
        .map(|instant| zone.to_datetime(instant).date());
    of_instant
        .or_else(|| Some(text.parse::<Day>().ok()?.0))
        .filter(|day| day.year() > 1000)
}
