//! Finds forms, fields and pairs that stand where DSpace does not look for them.

use roxmltree::Node;

use crate::text::xml;

/// Each element that is skipped, with what is wrong.
pub(super) fn below<'a, 'i>(root: Node<'a, 'i>) -> impl Iterator<Item = (Node<'a, 'i>, String)> {
    root.descendants().skip(1).filter_map(|node| {
        let name = node.tag_name().name();
        let home = match name {
            "form" => "<form-definitions>",
            "value-pairs" => "<form-value-pairs>",
            "pair" => "<value-pairs>",
            "field" | "relation-field" => "<row>",
            _ => return None,
        };
        let parent = node.parent()?.tag_name().name();
        let problem = || match home.trim_matches(['<', '>']) == parent {
            true => format!("this <{name}> is in a misplaced {home}, and is dropped"),
            false => format!("it stands outside a {home}, and is dropped"),
        };
        (!is_read(node)).then(|| (node, problem()))
    })
}

fn is_read(node: Node<'_, '_>) -> bool {
    let Some(parent) = node.parent_element() else {
        return false;
    };
    match (node.tag_name().name(), parent.tag_name().name()) {
        ("form-definitions" | "form-value-pairs", _) => parent.parent_element().is_none(),
        // A form that has rows is read by those alone.
        ("page", "form") => is_read(parent) && xml::child(parent, "row").is_none(),
        ("form", "form-definitions")
        | ("row", "form")
        | ("field" | "relation-field", "row" | "page")
        | ("value-pairs", "form-value-pairs")
        | ("pair", "value-pairs") => is_read(parent),
        _ => false,
    }
}
