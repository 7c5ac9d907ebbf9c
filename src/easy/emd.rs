//! EASY's descriptive metadata, into the keys of a record.

use std::str::FromStr;

use roxmltree::Node;

use super::{Namespace, values};
use crate::dataset::terms::TermKey;
use crate::dataset::{Access, Category, Doi, Key, Metadata, Record};
use crate::text::{Invalid, xml};

/// The keys that an EMD document fills. It clears `license`, so that its metadata decides.
pub const KEYS: [Key; 5] = [
    Key::Metadata,
    Key::Doi,
    Key::Submitted,
    Key::Access,
    Key::License,
];

#[derive(Debug, Clone)]
pub struct Emd {
    /// The dataset's id in Fedora, if the document has it.
    pub dataset_id: Option<String>,
    record: Record,
    /// A missing or wrong category is an error only if the event does not give `access` itself.
    access: Result<Access, Invalid>,
}

impl Emd {
    pub fn parse(text: &str) -> Result<Self, Invalid> {
        let document = xml::parse(text).map_err(|invalid| Invalid::new("emd", invalid.problem))?;
        Self::read(document.root_element())
    }

    pub(super) fn read(root: Node<'_, '_>) -> Result<Self, Invalid> {
        if !Namespace::Emd.names(root, "easymetadata") {
            let problem = format!(
                "the root is <{}> in the namespace `{}`; give an <easymetadata> in http://easy.dans.knaw.nl/easy/easymetadata/",
                root.tag_name().name(),
                root.tag_name().namespace().unwrap_or_default(),
            );
            return Err(Invalid::new("emd", problem));
        }
        let containers = root
            .children()
            .filter(|&container| Namespace::of(container) == Some(Namespace::Emd));
        let terms = Terms(
            containers
                .flat_map(|container| container.children())
                .filter(Node::is_element)
                .collect(),
        );
        let doi = |(node, name): (_, String)| match name.parse::<Doi>() {
            Ok(doi) if doi.name() != name => doi,
            _ => Doi::new(
                &name,
                Namespace::Eas.attribute(node, "identification-system"),
            ),
        };
        let record = Record {
            metadata: Some(terms.metadata()?),
            doi: terms.identifier("DOI").map(doi),
            submitted: terms.day("dateSubmitted")?,
            ..Record::default()
        };
        let available = terms.day("available")?;
        let access = terms.category().map(|category| Access {
            category,
            available,
            groups: None,
            granted: None,
        });
        Ok(Self {
            dataset_id: terms.identifier("DMO_ID").map(|(_, id)| id),
            record,
            access,
        })
    }

    /// Fails without a known access category, unless `access` comes from elsewhere.
    pub fn into_record(self, access_is_given: bool) -> Result<Record, Invalid> {
        let access = if access_is_given {
            None
        } else {
            Some(self.access?)
        };
        Ok(Record {
            access,
            ..self.record
        })
    }
}

/// The elements in all containers, in document order.
struct Terms<'a, 'i>(Vec<Node<'a, 'i>>);

impl<'a, 'i> Terms<'a, 'i> {
    fn texts(
        &self,
        namespace: Namespace,
        name: &str,
    ) -> impl Iterator<Item = (Node<'a, 'i>, String)> {
        self.0
            .iter()
            .filter(move |&&node| namespace.names(node, name))
            .filter_map(|&node| Some((node, xml::text(node)?)))
    }

    fn identifier(&self, scheme: &str) -> Option<(Node<'a, 'i>, String)> {
        self.texts(Namespace::Dc, "identifier")
            .find(|&(node, _)| Namespace::Eas.attribute(node, "scheme") == Some(scheme))
    }

    fn day<T: FromStr<Err = String>>(&self, name: &str) -> Result<Option<T>, Invalid> {
        let first = self.texts(Namespace::Eas, name).next();
        first
            .map(|(_, text)| {
                text.parse()
                    .map_err(|problem| Invalid::new(format!("emd eas:{name}"), problem))
            })
            .transpose()
    }

    fn category(&self) -> Result<Category, Invalid> {
        const FIELD: &str = "emd dct:accessRights";
        match self.texts(Namespace::DcTerms, "accessRights").next() {
            Some((_, text)) => text.parse().map_err(|problem| Invalid::new(FIELD, problem)),
            None => (self
                .texts(Namespace::Dc, "rights")
                .find_map(|(_, text)| text.parse().ok()))
            .ok_or_else(|| {
                Invalid::new(
                    FIELD,
                    "there is no access category; add one, such as OPEN_ACCESS",
                )
            }),
        }
    }

    fn metadata(&self) -> Result<Metadata, Invalid> {
        let mut metadata = Metadata::default();
        for &node in &self.0 {
            let name = node.tag_name().name();
            let (schema, value) = match (Namespace::of(node), name) {
                // EASY's own bookkeeping.
                (Some(Namespace::Eas), "application-specific" | "etc") => continue,
                (Some(Namespace::Eas), _) => ("eas", values::structured(node)?),
                // `accept` records that the depositor agreed. It names no licence.
                (Some(Namespace::DcTerms), "license") => (
                    "dcterms",
                    xml::text(node).filter(|text| !text.eq_ignore_ascii_case("accept")),
                ),
                (Some(Namespace::DcTerms), _) => ("dcterms", xml::text(node)),
                (Some(Namespace::Dc), _) => ("dc", xml::text(node)),
                _ => continue,
            };
            if let Some(value) = value {
                let term = format!("{schema}.{name}");
                match TermKey::new(&term) {
                    key @ TermKey::Row(_) => metadata.push(key.name(), value),
                    TermKey::Other(_) => metadata.push(&term, value),
                }
            }
        }
        Ok(metadata)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn emd(terms: &str) -> Result<Record, Invalid> {
        let text = format!(
            r#"<m:easymetadata xmlns:m="http://easy.dans.knaw.nl/easy/easymetadata/" xmlns:other="urn:other"
                xmlns:e="http://easy.dans.knaw.nl/easy/easymetadata/eas/" xmlns:d="http://purl.org/dc/elements/1.1/"
                xmlns:t="http://purl.org/dc/terms/"><m:any>{terms}</m:any></m:easymetadata>"#
        );
        Emd::parse(&text)?.into_record(false)
    }

    fn row(terms: &str, term: &str) -> String {
        let record = emd(&format!(
            "<t:accessRights>NO_ACCESS</t:accessRights>{terms}"
        ))
        .unwrap();
        record.metadata.unwrap().values(term).join(" | ")
    }

    #[test]
    fn plain_and_structured_creators_share_a_row() {
        let creators = "<d:creator>Plain</d:creator><other:creator>Foreign</other:creator>
            <e:creator><e:surname>Vos</e:surname></e:creator>
            \
                        <e:creator><e:organization>Institute</e:organization><e:entityId>hidden</\
                        e:entityId></e:creator>
            \
                        <e:creator><e:title>Dr</e:title><e:initials>A.</e:initials><e:prefix>van</\
                        e:prefix><e:surname>Dam</e:surname>
              <e:organization>Lab</e:organization><e:role>Editor</e:role></e:creator><e:creator/>";
        assert_eq!(
            row(creators, "dc.creator"),
            "Plain | Vos | Institute | Dam, Dr A. van (Lab), Editor"
        );
    }

    #[test]
    fn dates_are_cut_to_their_format_on_their_own_day() {
        let formats = [
            "YEAR",
            "MONTH",
            "DAY",
            "HOUR",
            "MINUTE",
            "SECOND",
            "MILLISECOND",
        ];
        let dates = formats.map(|format| {
            format!(r#"<e:created e:format="{format}">2020-01-01T00:00:05.120+02:00</e:created>"#)
        });
        assert_eq!(
            row(
                &(dates.concat()
                    + "<e:created>2020-06-01</e:created><t:created>about 1900</t:created>"),
                "dcterms.created"
            ),
            "2020 | 2020-01 | 2020-01-01 | 2020-01-01T00 | 2020-01-01T00:00 | 2020-01-01T00:00:05 \
             | 2020-01-01T00:00:05.120+0200 | 2020-06-01 | about 1900"
        );
        let record = emd(
            "<t:accessRights>OPEN_ACCESS</t:accessRights><e:available>2035-01-01T00:00:00+02:00</\
             e:available>",
        )
        .unwrap();
        assert_eq!(
            record.access.unwrap().available.unwrap().printed(),
            "2035-01-01"
        );
        assert_eq!(record.submitted, None);
    }

    #[test]
    fn places_and_relations_print_the_parts_that_they_have() {
        let ring =
            |points| "<e:polygon-point><e:x>1</e:x><e:y>2</e:y></e:polygon-point>".repeat(points);
        let polygon = |points| {
            format!(
                r#"<e:spatial><e:polygon e:scheme="RD"><e:polygon-exterior>{}</e:polygon-exterior></e:polygon></e:spatial>"#,
                ring(points)
            )
        };
        let places = format!(
            r#"<e:spatial><e:place>Delft</e:place></e:spatial>
               <e:spatial><e:point e:scheme="RD"><e:x>1</e:x><e:y>2</e:y></e:point></e:spatial>
               <e:spatial><e:box><e:north>4</e:north><e:east>3</e:east><e:south>2</e:south><e:west>1</e:west></e:box></e:spatial>{}{}"#,
            polygon(2),
            polygon(5000),
        );
        assert_eq!(
            row(&places, "dcterms.spatial"),
            "name=Delft | scheme=RD x=1 y=2 | north=4 east=3 south=2 west=1 | scheme=RD \
             polygon=(1 2; 1 2) | scheme=RD polygon=(5000 points)"
        );
        let relation =
            "<e:isPartOf><e:subject-title>Series</e:subject-title><e:subject-identifier>hidden</e:subject-identifier>
            <e:subject-link>https://example.org/</e:subject-link></e:isPartOf>";
        assert_eq!(
            row(relation, "dcterms.isPartOf"),
            "title=Series URI=https://example.org/"
        );
    }

    #[test]
    fn accept_is_no_licence_and_only_the_doi_scheme_is_the_doi() {
        let restricted =
            "<t:accessRights>REQUEST_PERMISSION</t:accessRights><t:license>accept</t:license>";
        assert_eq!(emd(restricted).unwrap().license, None);
        let record = emd(&format!(
            r#"{restricted}<t:license>https://example.org/terms</t:license>
               <d:identifier e:scheme="DOI_OTHER_ACCESS">10.1/other</d:identifier>
               <d:identifier e:scheme="DOI" e:identification-system="http://dx.doi.org">10.1/own</d:identifier>"#
        ))
        .unwrap();
        // The licence is worked out from the metadata, where it can be compared with the other
        // terms.
        assert_eq!(record.license, None);
        assert_eq!(
            record.metadata.unwrap().values("dcterms.license"),
            ["https://example.org/terms"]
        );
        assert_eq!(
            record.doi.unwrap().link().unwrap(),
            "http://dx.doi.org/10.1/own"
        );
    }

    #[test]
    fn faults_name_their_element() {
        let field = |terms| emd(terms).unwrap_err().field;
        assert_eq!(field("<d:title>T</d:title>"), "emd dct:accessRights");
        assert_eq!(
            field("<t:accessRights>REQUEST_PERMISION</t:accessRights>"),
            "emd dct:accessRights"
        );
        assert_eq!(
            field("<other:accessRights>OPEN_ACCESS</other:accessRights>"),
            "emd dct:accessRights"
        );
        assert_eq!(
            field("<e:created>2020-02-30</e:created>"),
            "emd eas:created"
        );
        assert_eq!(Emd::parse("<easymetadata/>").unwrap_err().field, "emd");
    }
}
