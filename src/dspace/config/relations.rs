//! Which terms an item gets from the entities that it is linked to, as `virtual-metadata.xml` says.
//!
//! DSpace stores no row for such a value, and computes it whenever it shows the item.

use std::collections::{BTreeMap, HashMap};

use roxmltree::Node;

use crate::text::{Invalid, xml};

/// How many links in a row a value may come through. A stock DSpace has three at most.
pub const MAX_LINKS: usize = 5;

/// How a term's values are made from a linked entity.
#[derive(Debug, Clone, PartialEq)]
pub enum Mapping {
    /// The values of these terms as one value. The link may have a variant that takes its place.
    Joined {
        terms: Vec<String>,
        separator: String,
        takes_variant: bool,
    },
    /// Each value of these terms.
    Each(Vec<String>),
    /// The values of the entity that the linked one is in turn linked to.
    Further {
        relation: String,
        place: Option<i32>,
        mapping: Box<Mapping>,
    },
}

/// For each relation, such as `isAuthorOfPublication`, the terms that it gives.
#[derive(Debug, Clone, PartialEq)]
pub struct Relations(pub BTreeMap<String, Vec<(String, Mapping)>>);

impl Default for Relations {
    /// The names and titles that a stock DSpace shows for a publication or a dataset.
    fn default() -> Self {
        let name = Mapping::Joined {
            terms: [
                "person.familyName",
                "person.givenName",
                "organization.legalName",
            ]
            .map(Into::into)
            .into(),
            separator: ", ".into(),
            takes_variant: true,
        };
        let each = |term: &str| Mapping::Each(vec![term.into()]);
        let further = |relation: &str, mapping| Mapping::Further {
            relation: relation.into(),
            place: None,
            mapping: Box::new(mapping),
        };
        let of_volume = |mapping| further("isJournalVolumeOfIssue", mapping);
        let of_journal = |term| of_volume(further("isJournalOfVolume", each(term)));
        let (issue, issn) = ("isJournalIssueOfPublication", "creativeworkseries.issn");
        let mut relations = BTreeMap::<_, Vec<_>>::new();
        for (relation, term, mapping) in [
            (
                "isAuthorOfPublication",
                "dc.contributor.author",
                name.clone(),
            ),
            ("isAuthorOfDataset", "dc.contributor.author", name.clone()),
            ("isEditorOfPublication", "dc.contributor.editor", name),
            (
                "isOrgUnitOfPublication",
                "dc.contributor.other",
                each("organization.legalName"),
            ),
            (
                "isOrgUnitOfDataset",
                "dc.contributor.other",
                each("organization.legalName"),
            ),
            (
                "isDatasetOfPublication",
                "dc.relation.isbasedon",
                each("dc.identifier.uri"),
            ),
            (
                "isPublicationOfDataset",
                "dc.relation.isreferencedby",
                each("dc.identifier.uri"),
            ),
            (issue, issn, of_journal(issn)),
            (issue, "journal.title", of_journal("dc.title")),
            (
                issue,
                "journalvolume.identifier.name",
                of_volume(each("dc.title")),
            ),
        ] {
            relations
                .entry(relation.into())
                .or_default()
                .push((term.into(), mapping));
        }
        Self(relations)
    }
}

impl Relations {
    /// Reads Spring's beans. A bean of a class that a stock DSpace lacks gives no values.
    pub fn parse(bytes: &[u8]) -> Result<Self, Invalid> {
        let text = xml::decode(bytes)?;
        let document = xml::parse(&text)?;
        let named = document
            .descendants()
            .filter_map(|node| Some((node.attribute("id")?, node)));
        let beans = Beans(named.collect());
        let populator = document
            .descendants()
            .find(|node| class(*node) == "VirtualMetadataPopulator");
        let map = populator
            .and_then(|bean| beans.target(property(bean, "map")?))
            .ok_or_else(|| {
                Invalid::new(
                    "XML",
                    "it has no VirtualMetadataPopulator with a map; copy DSpace's own",
                )
            })?;
        let terms = |(relation, map)| {
            let terms = beans
                .entries(map)
                .filter_map(|(term, bean)| Some((term, beans.mapping(bean, 1)?)));
            (relation, terms.collect())
        };
        Ok(Self(beans.entries(map).map(terms).collect()))
    }

    /// Whether some value comes through a link of this relation.
    pub fn follows(&self, relation: &str) -> bool {
        fn leads_through(mapping: &Mapping, wanted: &str) -> bool {
            matches!(mapping, Mapping::Further { relation, mapping, .. }
                if relation == wanted || leads_through(mapping, wanted))
        }
        self.0.iter().any(|(own, terms)| {
            terms
                .iter()
                .any(|(_, mapping)| own == relation || leads_through(mapping, relation))
        })
    }
}

/// The elements that have an id.
struct Beans<'a, 'i>(HashMap<&'a str, Node<'a, 'i>>);

fn class<'a>(bean: Node<'a, '_>) -> &'a str {
    bean.attribute("class")
        .and_then(|name| name.rsplit('.').next())
        .unwrap_or_default()
}

fn property<'a, 'i>(bean: Node<'a, 'i>, name: &str) -> Option<Node<'a, 'i>> {
    xml::children(bean, "property").find(|property| property.attribute("name") == Some(name))
}

impl<'a, 'i> Beans<'a, 'i> {
    /// The element that a property or an entry refers to, or has inside it.
    fn target(&self, holder: Node<'a, 'i>) -> Option<Node<'a, 'i>> {
        let inner = holder.first_element_child();
        let reference = holder.attribute("ref").or(holder.attribute("value-ref"));
        match reference.or(inner.and_then(|inner| inner.attribute("bean"))) {
            Some(id) => self.0.get(id).copied(),
            None => inner,
        }
    }

    fn entries(&self, map: Node<'a, 'i>) -> impl Iterator<Item = (String, Node<'a, 'i>)> {
        xml::children(map, "entry")
            .filter_map(|entry| Some((entry.attribute("key")?.into(), self.target(entry)?)))
    }

    fn mapping(&self, bean: Node<'a, 'i>, links: usize) -> Option<Mapping> {
        let value = |name| {
            let property = property(bean, name)?;
            property
                .attribute("value")
                .or_else(|| self.target(property)?.text())
        };
        let terms = || {
            Some(
                xml::children(self.target(property(bean, "fields")?)?, "value")
                    .filter_map(xml::text)
                    .collect(),
            )
        };
        Some(match class(bean) {
            "Concatenate" => Mapping::Joined {
                terms: terms()?,
                separator: value("separator").unwrap_or_default().into(),
                takes_variant: value("populateWithNameVariant") == Some("true"),
            },
            "Collected" => Mapping::Each(terms()?),
            "Related" if links < MAX_LINKS => {
                let inner = self.target(property(bean, "virtualMetadataConfiguration")?)?;
                Mapping::Further {
                    relation: value("relationshipTypeString")?.into(),
                    place: value("place").and_then(|place| place.parse().ok()),
                    mapping: self.mapping(inner, links + 1)?.into(),
                }
            }
            _ => return None,
        })
    }
}
