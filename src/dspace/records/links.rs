//! The values that items get from the entities that they are linked to.

use std::collections::{BTreeSet, HashMap};

use uuid::Uuid;

use super::metadata::{Value, Values};
use crate::dspace::Stop;
use crate::dspace::config::relations::{MAX_LINKS, Mapping, Relations};
use crate::dspace::database::Snapshot;
use crate::infra::postgres::{from_row, from_rows};
use crate::text::non_blank;

/// A link as the item at one of its ends sees it.
struct Link {
    item: Uuid,
    other: Uuid,
    relation: String,
    place: Option<i32>,
    /// The name that the other goes by in this item.
    variant: Option<String>,
}

from_row! { Link: item, other, relation, place, variant }

/// A query for the [`Link`]s that some value comes through, if there can be any.
pub async fn query(snapshot: &Snapshot<'_>, relations: &Relations) -> Result<Option<String>, Stop> {
    let layout = &snapshot.layout;
    if !layout.has_table("relationship") {
        return Ok(None);
    }
    let mut sides = Vec::new();
    // At the left, 1 means that the other is an old version of itself, and a type that is tilted
    // 2 shows no values. At the right the numbers are the other way round.
    for (own, other, outdated) in [("left", "right", 1), ("right", "left", 2)] {
        let of_type = |column: &str| layout.or_null("relationship_type", "t", column);
        let of_link = |column: &str| layout.or_null("relationship", "r", column);
        let name = of_type(&format!("{own}ward_type"));
        let types = format!(
            "SELECT t.id::int, {name}::text FROM relationship_type t WHERE {}::int IS DISTINCT FROM {}",
            of_type("tilted"),
            3 - outdated
        );
        let types: Vec<(i32, Option<String>)> = from_rows(&snapshot.rows(&types).await?)?;
        let followed = types
            .into_iter()
            .filter(|(_, name)| name.as_ref().is_some_and(|name| relations.follows(name)));
        let followed = Vec::from_iter(followed.map(|(id, _)| id.to_string())).join(",");
        sides.push(format!(
            "SELECT r.id, r.{own}_id AS item, r.{other}_id AS other, {name}::text AS relation,
                 {}::int AS place, {}::text AS variant
             FROM relationship r JOIN relationship_type t ON t.id = r.type_id
             WHERE r.type_id = ANY('{{{followed}}}') AND r.left_id IS NOT NULL AND r.right_id IS NOT NULL
                 AND {}::int IS DISTINCT FROM {outdated}",
            of_link(&format!("{own}_place")), of_link(&format!("{other}ward_value")), of_link("latest_version_status")
        ));
    }
    Ok(Some(sides.join(" UNION ALL ")))
}

pub async fn add_linked(
    values: &mut Values,
    snapshot: &Snapshot<'_>,
    relations: &Relations,
    items: &[Uuid],
) -> Result<(), Stop> {
    let Some(all) = query(snapshot, relations).await? else {
        return Ok(());
    };
    let query = format!("SELECT * FROM ({all}) link WHERE item = ANY($1) ORDER BY place, id");
    let (mut links, mut next) = (HashMap::<_, Vec<Link>>::new(), items.to_vec());
    let (mut asked, mut linked) = (BTreeSet::from_iter(next.clone()), BTreeSet::new());
    for _ in 0..MAX_LINKS {
        for link in from_rows::<Link, Vec<_>>(&snapshot.rows_for(&query, &next).await?)? {
            linked.insert(link.other);
            links.entry(link.item).or_default().push(link);
        }
        next = linked
            .iter()
            .copied()
            .filter(|&id| asked.insert(id))
            .collect();
        if next.is_empty() {
            break;
        }
    }
    let entities = Entities {
        values: Values::read(snapshot, &Vec::from_iter(linked), None).await?,
        links,
    };
    let mut computed = Vec::new();
    for link in items
        .iter()
        .filter_map(|item| entities.links.get(item))
        .flatten()
    {
        for (term, mapping) in relations.0.get(&link.relation).into_iter().flatten() {
            let texts = match (mapping, link.variant.as_deref().and_then(non_blank)) {
                (
                    Mapping::Joined {
                        takes_variant: true,
                        ..
                    },
                    Some(variant),
                ) => vec![variant.into()],
                _ => entities.values_of(link.other, mapping),
            };
            let value = |text| {
                (
                    link.item,
                    Value {
                        term: term.clone(),
                        place: link.place,
                        text,
                    },
                )
            };
            computed.extend(texts.into_iter().map(value));
        }
    }
    values.add(computed);
    Ok(())
}

struct Entities {
    values: Values,
    links: HashMap<Uuid, Vec<Link>>,
}

impl Entities {
    fn values_of(&self, entity: Uuid, mapping: &Mapping) -> Vec<String> {
        let each = |terms: &[String]| {
            Vec::from_iter(
                terms
                    .iter()
                    .flat_map(|term| self.values.all(entity, term))
                    .map(String::from),
            )
        };
        match mapping {
            Mapping::Each(terms) => each(terms),
            Mapping::Joined {
                terms, separator, ..
            } => Vec::from_iter(
                Some(each(terms).join(separator)).filter(|joined| !joined.is_empty()),
            ),
            Mapping::Further {
                relation,
                place,
                mapping,
            } => {
                let mut links = self.links.get(&entity).into_iter().flatten();
                let link = links.find(|link| {
                    link.relation == *relation && (place.is_none() || link.place == *place)
                });
                link.map_or(Vec::new(), |link| self.values_of(link.other, mapping))
            }
        }
    }
}
