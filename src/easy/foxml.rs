//! Files that were exported from EASY: an EMD document, or a Fedora object as FOXML.

use roxmltree::Node;

use super::Namespace::{self, Foxml};
use super::documents;
use super::emd::Emd;
use crate::dataset::{File, Record};
use crate::text::{Invalid, xml};

pub enum Export {
    Dataset {
        /// Fedora's id, if the file has it.
        id: Option<String>,
        record: Box<Record>,
    },
    File {
        file: File,
        /// The dataset that it says it belongs to.
        dataset: Option<String>,
    },
    /// A folder, a discipline or another object that no agreement lists.
    Other,
}

pub fn parse(text: &str) -> Result<Export, Invalid> {
    let document = xml::parse(text)?;
    let root = document.root_element();
    if Namespace::FileMetadata.names(root, "file-item-md") {
        return Ok(Export::File {
            file: documents::file("the file", root, None)?,
            dataset: None,
        });
    }
    if !Foxml.names(root, "digitalObject") {
        let emd = Emd::read(root)?;
        return Ok(Export::Dataset {
            id: emd.dataset_id.clone(),
            record: emd.into_record(false)?.into(),
        });
    }
    let pid = root.attribute("PID");
    if let Some(emd) = inline(root, "EMD")? {
        let Record {
            depositor,
            published,
            ..
        } = inline(root, "AMD")?
            .map(documents::administrative)
            .transpose()?
            .unwrap_or_default();
        let record = Record {
            depositor,
            published,
            ..Emd::read(emd)?.into_record(false)?
        };
        return Ok(Export::Dataset {
            id: pid.map(str::to_owned),
            record: record.into(),
        });
    }
    let Some(metadata) = inline(root, "EASY_FILE_METADATA")? else {
        return match newest(root, "EASY_FILE") {
            Some(_) => Err(Invalid::new(
                "FOXML",
                "the file has no EASY_FILE_METADATA, so its path and access are unknown",
            )),
            None => Ok(Export::Other),
        };
    };
    let digest = newest(root, "EASY_FILE")
        .and_then(|version| Foxml.children(version, "contentDigest").next());
    let digest = digest.and_then(|digest| digest.attribute("TYPE").zip(digest.attribute("DIGEST")));
    let owner = inline(root, "RELS-EXT")
        .ok()
        .flatten()
        .and_then(|relations| {
            let relation = relations
                .descendants()
                .find(|node| node.tag_name().name() == "isSubordinateTo")?;
            relation
                .attributes()
                .find_map(|attribute| attribute.value().strip_prefix("info:fedora/"))
        });
    Ok(Export::File {
        file: documents::file(pid.unwrap_or("the file"), metadata, digest)?,
        dataset: owner.map(str::to_owned),
    })
}

/// The current version of a datastream.
fn newest<'a, 'i>(object: Node<'a, 'i>, id: &str) -> Option<Node<'a, 'i>> {
    let datastream = Foxml
        .children(object, "datastream")
        .find(|datastream| datastream.attribute("ID") == Some(id))?;
    let created = |version: &Node<'_, '_>| {
        version
            .attribute("CREATED")
            .and_then(|time| time.parse::<jiff::Timestamp>().ok())
    };
    Foxml
        .children(datastream, "datastreamVersion")
        .max_by_key(created)
}

fn inline<'a, 'i>(object: Node<'a, 'i>, id: &str) -> Result<Option<Node<'a, 'i>>, Invalid> {
    let content = |version| {
        let root = Foxml
            .children(version, "xmlContent")
            .next()
            .and_then(|content| content.first_element_child());
        root.ok_or_else(|| {
            Invalid::new(
                "FOXML",
                format!(
                    "the datastream {id} is not in the export as XML; give its content as a file"
                ),
            )
        })
    };
    newest(object, id).map(content).transpose()
}
