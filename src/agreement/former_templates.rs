//! Adapts an older template set so that it stays truthful: one written before agreements had a
//! number, or before records had `accepted` or a handle.
//!
//! Such a set would say that every depositor accepted every version, and two of its versions would
//! look alike. Apart from the number, a first version of a record that has none of the newer keys
//! prints exactly what it printed before.

use std::collections::BTreeMap;

/// How the paragraph starts in which the built-in articles say that the depositor accepted them.
const ACCEPTANCE: [&str; 2] = [
    "<p>By depositing the dataset the Depositor has accepted",
    "<p>Door de dataset te deponeren heeft de Depotgever",
];

const DOI_LINK: &str = r#" (<a href="{{doi.link}}">{{doi.link}}</a>)"#;
const AFTER_DOI: &str = "<dt>{{text.submitted}}</dt>";
const HANDLE: &str = r#"{{#if handle}}<dt>{{text.handle}}</dt><dd>{{handle.name}} (<a href="{{handle.link}}">{{handle.link}}</a>)</dd>{{/if}}"#;

/// Patches older templates. Returns whether the articles may still say, in the archive's own words,
/// that the depositor accepted them.
pub(super) fn adapt(templates: &mut BTreeMap<String, String>) -> bool {
    if let Some(parties) = templates
        .get_mut("parties")
        .filter(|text| !text.contains("handle"))
    {
        *parties = parties
            .replace(
                DOI_LINK,
                &["{{#if doi.link}}", DOI_LINK, "{{/if}}"].concat(),
            )
            .replacen(AFTER_DOI, &[HANDLE, AFTER_DOI].concat(), 1);
    }
    add_number(templates);
    let Some(body) = templates.get_mut("body") else {
        return false;
    };
    let tests = |name| {
        ["if", "unless", "with"]
            .iter()
            .any(|test| body.contains(&format!("{test} {name}")))
    };
    let mut corrections = Vec::new();
    if !tests("accepted") {
        corrections.extend([
            "accepted}}{{> acceptance}}",
            "depositor_unknown}}{{> acceptance}}",
        ]);
    }
    if !tests("acceptance_unknown") {
        corrections.push("acceptance_unknown}}{{> not-accepted}}");
    }
    if !tests("replaces") {
        corrections.push("replaces}}{{> later-version}}");
    }
    if corrections.is_empty() {
        return false;
    }
    let start = ACCEPTANCE.iter().find_map(|start| body.find(start));
    let usual =
        start.and_then(|start| Some(start..start + body[start..].find("</p>")? + "</p>".len()));
    // If that paragraph is not there to be replaced, the correction follows the articles.
    let replaced = usual.clone().unwrap_or(body.len()..body.len());
    let choice = [
        "{{#if ",
        &corrections.join("{{else if "),
        "{{else}}",
        &body[replaced.clone()],
        "{{/if}}",
    ]
    .concat();
    body.replace_range(replaced, &choice);
    usual.is_none()
}

/// Prints the number below the first heading, or else at the start of the articles or of the page.
fn add_number(templates: &mut BTreeMap<String, String>) {
    let (page, body, parties) = ("agreement", "body", "parties");
    let includes = |outer: &str, inner: &str| {
        templates.get(outer).is_some_and(|text| {
            text.replace("{{> ", "{{>")
                .contains(&["{{>", inner].concat())
        })
    };
    let mut used = vec![page];
    used.extend(includes(page, body).then_some(body));
    used.extend(
        used.iter()
            .any(|outer| includes(outer, parties))
            .then_some(parties),
    );
    let prints_it =
        |name: &&str| includes(name, "number") || templates[*name].contains("replaces.number");
    if used.iter().any(prints_it) {
        return;
    }
    let after = |name: &'static str, mark: &str| {
        let at = templates[name]
            .find(mark)
            .filter(|_| used.contains(&name))?;
        Some((name, at + templates[name][at..].find('>')? + 1))
    };
    let below_heading = used.iter().find_map(|name| after(name, "</h1"));
    let place = below_heading
        .or(used.contains(&body).then_some((body, 0)))
        .or_else(|| after(page, "<body"));
    let (name, at) = place.unwrap_or((page, templates[page].len()));
    if let Some(text) = templates.get_mut(name) {
        text.insert_str(at, "{{> number}}");
    }
}
