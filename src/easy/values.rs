//! EASY's structured values, each as one line of text.

use jiff::civil::Time;
use jiff::fmt::temporal::Pieces;
use roxmltree::Node;

use super::Namespace::Eas;
use crate::text::{Day, Invalid, join_present, non_blank, xml};

/// A larger polygon would fill pages, so only its size is given.
const MAX_POLYGON_POINTS: usize = 50;

const DATES: [&str; 9] = [
    "date",
    "created",
    "valid",
    "available",
    "issued",
    "modified",
    "dateAccepted",
    "dateCopyrighted",
    "dateSubmitted",
];

/// Formats a structured element as one line. Returns `None` if it has nothing to show.
pub fn structured(node: Node<'_, '_>) -> Result<Option<String>, Invalid> {
    let name = node.tag_name().name();
    if DATES.contains(&name) {
        let date =
            xml::text(node).map(|text| date(&text, Eas.attribute(node, "format").unwrap_or("DAY")));
        return date
            .transpose()
            .map_err(|problem| Invalid::new(format!("emd eas:{name}"), problem));
    }
    let has = |child| Eas.children(node, child).next().is_some();
    let line = match name {
        _ if !node.children().any(|child| child.is_element()) => return Ok(xml::text(node)),
        "creator" | "contributor" => person(node),
        "spatial" => place(node),
        _ if ["subject-title", "subject-link", "subject-identifier"]
            .into_iter()
            .any(has) =>
        {
            labelled(node, &[("title", "subject-title"), ("URI", "subject-link")])
        }
        _ => return Ok(xml::text(node)),
    };
    Ok(non_blank(&line).map(str::to_owned))
}

fn part(node: Node<'_, '_>, name: &str) -> Option<String> {
    Eas.children(node, name).find_map(xml::text)
}

fn joined(parts: impl IntoIterator<Item = Option<String>>, separator: &str) -> String {
    let parts: Vec<_> = parts.into_iter().collect();
    join_present(parts.iter().map(Option::as_deref), separator)
}

/// `label=value` for each of the children that is there.
fn labelled(node: Node<'_, '_>, children: &[(&str, &str)]) -> String {
    joined(
        children
            .iter()
            .map(|(label, name)| Some(format!("{label}={}", part(node, name)?))),
        " ",
    )
}

fn person(node: Node<'_, '_>) -> String {
    let first = joined(
        ["title", "initials", "prefix"].map(|name| part(node, name)),
        " ",
    );
    let name = joined([part(node, "surname"), Some(first)], ", ");
    let who = match part(node, "organization") {
        Some(organization) if name.is_empty() => organization,
        Some(organization) => format!("{name} ({organization})"),
        None => name,
    };
    joined([Some(who), part(node, "role")], ", ")
}

fn place(node: Node<'_, '_>) -> String {
    let shape = |shape: Node<'_, '_>| {
        let coordinates = match shape.tag_name().name() {
            "point" => labelled(shape, &[("x", "x"), ("y", "y")]),
            "box" => labelled(
                shape,
                &["north", "east", "south", "west"].map(|side| (side, side)),
            ),
            "polygon" => polygon(shape),
            _ => return None,
        };
        let scheme = Eas
            .attribute(shape, "scheme")
            .map(|scheme| format!("scheme={scheme}"));
        (!coordinates.is_empty()).then(|| joined([scheme, Some(coordinates)], " "))
    };
    joined(
        [Some(labelled(node, &[("name", "place")]))]
            .into_iter()
            .chain(node.children().map(shape)),
        " ",
    )
}

fn polygon(node: Node<'_, '_>) -> String {
    let count = node
        .descendants()
        .filter(|&point| Eas.names(point, "polygon-point"))
        .count();
    if count > MAX_POLYGON_POINTS {
        return format!("polygon=({count} points)");
    }
    let ring = |label: &str, ring: Node<'_, '_>| {
        let points = Eas
            .children(ring, "polygon-point")
            .map(|point| Some(joined([part(point, "x"), part(point, "y")], " ")));
        let name = part(ring, "place").map(|name| format!("{name}:"));
        Some(format!(
            "{label}=({})",
            joined([name, Some(joined(points, "; "))], " ")
        ))
    };
    let outside = Eas
        .children(node, "polygon-exterior")
        .map(|exterior| ring("polygon", exterior));
    let holes = Eas
        .children(node, "polygon-interior")
        .map(|interior| ring("hole", interior));
    joined(
        [Some(labelled(node, &[("name", "place")]))]
            .into_iter()
            .chain(outside)
            .chain(holes),
        " ",
    )
}

/// Cuts a date to `format`, at its own offset, and never makes it more exact than it was given.
fn date(text: &str, format: &str) -> Result<String, String> {
    let (day, time, offset) = match Pieces::parse(text) {
        Ok(pieces) => (pieces.date(), pieces.time(), pieces.to_numeric_offset()),
        Err(_)
            if [format!("{text}-01"), format!("{text}-01-01")]
                .iter()
                .any(|day| Pieces::parse(day).is_ok()) =>
        {
            return Ok(text.to_owned());
        }
        Err(_) => (text.parse::<Day>()?.0, None, None),
    };
    let cut = |pattern| {
        day.to_datetime(time.unwrap_or(Time::midnight()))
            .strftime(pattern)
            .to_string()
    };
    Ok(match (format.to_uppercase().as_str(), time) {
        ("YEAR", _) => cut("%Y"),
        ("MONTH", _) => cut("%Y-%m"),
        ("HOUR", Some(_)) => cut("%Y-%m-%dT%H"),
        ("MINUTE", Some(_)) => cut("%Y-%m-%dT%H:%M"),
        ("SECOND", Some(_)) => cut("%Y-%m-%dT%H:%M:%S"),
        ("MILLISECOND", Some(_)) => {
            let offset = offset.map(|offset| {
                let minutes = offset.seconds().abs() / 60;
                format!(
                    "{}{:02}{:02}",
                    if offset.is_negative() { '-' } else { '+' },
                    minutes / 60,
                    minutes % 60
                )
            });
            cut("%Y-%m-%dT%H:%M:%S%.3f") + &offset.unwrap_or_default()
        }
        _ => cut("%Y-%m-%d"),
    })
}
