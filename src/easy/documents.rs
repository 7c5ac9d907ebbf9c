//! EASY's small documents, which read the same from Fedora and from an export.

use roxmltree::Node;

use super::Namespace;
use crate::dataset::{Depositor, File, Record, Sha1};
use crate::text::{Invalid, xml};

/// The depositor, as a user id, and whether the dataset is published.
pub fn administrative(root: Node<'_, '_>) -> Result<Record, Invalid> {
    if !Namespace::Amd.names(root, "administrative-md") {
        return Err(Invalid::new(
            "AMD",
            "it is no <administrative-md> of EASY's",
        ));
    }
    let depositor = xml::child_text(root, "depositorId").map(|uid| Depositor {
        uid: Some(uid),
        ..Depositor::default()
    });
    let published = xml::child_text(root, "datasetState")
        .is_some_and(|state| state.eq_ignore_ascii_case("PUBLISHED"));
    Ok(Record {
        depositor,
        published: Some(published),
        ..Record::default()
    })
}

/// A file from its metadata, and from the type and value of the digest that Fedora has.
pub fn file(pid: &str, root: Node<'_, '_>, digest: Option<(&str, &str)>) -> Result<File, Invalid> {
    let invalid = |field: &str, problem: String| {
        Invalid::new(
            format!("EASY_FILE_METADATA {field}"),
            format!("{pid}: {problem}"),
        )
    };
    if !Namespace::FileMetadata.names(root, "file-item-md") {
        return Err(invalid("root", "it is no <file-item-md> of EASY's".into()));
    }
    let text = |name| xml::child_text(root, name);
    let sha1 = digest.filter(|(kind, _)| ["SHA-1", "SHA1"].contains(&kind.to_uppercase().as_str()));
    let path = File::check_path(text("path").or_else(|| text("name")).unwrap_or_default())
        .map_err(|problem| invalid("path", problem))?;
    let sha1 = Sha1::if_calculated(sha1.map_or("", |(_, value)| value))
        .map_err(|problem| invalid("checksum", problem))?;
    let access = text("accessibleTo")
        .unwrap_or_default()
        .parse()
        .map_err(|problem| invalid("accessibleTo", problem))?;
    Ok(File::new(path, sha1, Some(access)))
}
