//! XML that reads no file, fetches nothing and stays within bounds.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8};
use roxmltree::{Document, Node, ParsingOptions};

use super::decode::decode_or;
use super::{Invalid, entities, non_blank};

const MAX_NODES: u32 = 2_000_000;
/// The limit for one element, since the parser compares each attribute with all the others.
const MAX_ATTRIBUTES: usize = 1000;

/// Decodes by the byte-order mark, else the declared encoding, else as UTF-8.
pub fn decode(bytes: &[u8]) -> Result<Cow<'_, str>, Invalid> {
    let Some(label) = declared_encoding(bytes) else {
        return decode_or(bytes, UTF_8);
    };
    let encoding = Encoding::for_label(label.as_bytes()).ok_or_else(|| {
        Invalid::new(
            "encoding",
            format!("the declared encoding `{label}` is unknown; save it as UTF-8"),
        )
    })?;
    // A declaration that can be read as ASCII is not UTF-16, whatever it says.
    decode_or(bytes, encoding.output_encoding())
}

fn declared_encoding(bytes: &[u8]) -> Option<String> {
    let start = String::from_utf8_lossy(&bytes[..bytes.len().min(200)]);
    let (declaration, _) = start.trim_start().strip_prefix("<?xml")?.split_once("?>")?;
    Some(
        declaration
            .split_once("encoding")?
            .1
            .split(['"', '\''])
            .nth(1)?
            .to_owned(),
    )
}

/// Parses a document that stands alone: a reference to an external entity is an error.
pub fn parse(text: &str) -> Result<Document<'_>, Invalid> {
    parse_with_line(text).map_err(|(_, invalid)| invalid)
}

/// Like [`parse`], but also returns the line number of an error.
pub fn parse_with_line(text: &str) -> Result<Document<'_>, (usize, Invalid)> {
    entities::check_expansion(text).map_err(|invalid| (1, invalid))?;
    if text
        .split('<')
        .any(|tag| count_attributes(tag) > MAX_ATTRIBUTES)
    {
        return Err((
            1,
            Invalid::new(
                "XML",
                format!("an element has more than {MAX_ATTRIBUTES} attributes; remove some"),
            ),
        ));
    }
    let options = ParsingOptions {
        allow_dtd: true,
        nodes_limit: MAX_NODES,
        ..Default::default()
    };
    Document::parse_with_options(text.trim_start_matches('\u{feff}'), options).map_err(|error| {
        let remedy = match error {
            roxmltree::Error::UnknownEntityReference(..) => {
                "entities in other files are not read, so put their text in its place".into()
            }
            roxmltree::Error::NodesLimitReached => {
                format!("a document may have {MAX_NODES} elements and texts, so leave some out")
            }
            _ => "make the document well-formed".to_owned(),
        };
        (
            error.pos().row as usize,
            Invalid::new("XML", format!("{error}; {remedy}")),
        )
    })
}

/// Counts the quoted values in what follows a `<`, up to the end of its tag.
fn count_attributes(tag: &str) -> usize {
    let (mut count, mut quote) = (0, None);
    for byte in tag.bytes().filter(|_| !tag.starts_with(['!', '?'])) {
        match (quote, byte) {
            (None, b'>') => break,
            (None, b'"' | b'\'') => (count, quote) = (count + 1, Some(byte)),
            (Some(open), _) if open == byte => quote = None,
            _ => {}
        }
    }
    count
}

/// The child elements with this local name.
pub fn children<'a, 'i>(parent: Node<'a, 'i>, name: &'a str) -> impl Iterator<Item = Node<'a, 'i>> {
    parent
        .children()
        .filter(move |child| child.is_element() && child.tag_name().name() == name)
}

pub fn child<'a, 'i>(parent: Node<'a, 'i>, name: &'a str) -> Option<Node<'a, 'i>> {
    children(parent, name).next()
}

/// All the text in an element, markup left out, unless it is blank.
pub fn text(element: Node<'_, '_>) -> Option<String> {
    let text: String = element
        .descendants()
        .filter(Node::is_text)
        .filter_map(|node| node.text())
        .collect();
    non_blank(&text).map(str::to_owned)
}

pub fn child_text(parent: Node<'_, '_>, name: &str) -> Option<String> {
    child(parent, name).and_then(text)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn too_many_nodes_are_refused_with_the_limit() {
        let text = format!("<a>{}</a>", "x<b/>".repeat(MAX_NODES as usize / 2));
        let problem = parse(&text).unwrap_err().problem;
        assert!(problem.contains("may have 2000000 elements"), "{problem}");
    }
}
