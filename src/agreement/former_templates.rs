//! Keeps a template set truthful that was written before records had `accepted` or a handle.
//!
//! Such a set would say that every depositor accepted its text. For a record that has none of the
//! newer keys, an adapted set prints exactly what it printed before.

use std::collections::BTreeMap;

/// How the paragraph starts in which the built-in articles say that the depositor accepted them.
const ACCEPTANCE: [&str; 2] = [
    "<p>By depositing the dataset the Depositor has accepted",
    "<p>Door de dataset te deponeren heeft de Depotgever",
];

const DOI_LINK: &str = r#" (<a href="{{doi.link}}">{{doi.link}}</a>)"#;
const AFTER_DOI: &str = "<dt>{{text.submitted}}</dt>";
const HANDLE: &str = r#"{{#if handle}}<dt>{{text.handle}}</dt><dd>{{handle.name}} (<a href="{{handle.link}}">{{handle.link}}</a>)</dd>{{/if}}"#;

/// Tells whether the articles may still say that the depositor accepted them, in words of their
/// own.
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
    let knows_acceptance = |text: &String| {
        ["if accepted", "unless accepted", "with accepted"]
            .iter()
            .any(|test| text.contains(test))
    };
    let Some(body) = templates
        .get_mut("body")
        .filter(|text| !knows_acceptance(text))
    else {
        return false;
    };
    let start = ACCEPTANCE.iter().find_map(|start| body.find(start));
    let usual =
        start.and_then(|start| Some(start..start + body[start..].find("</p>")? + "</p>".len()));
    // If that paragraph is not there to be replaced, the correction follows the articles.
    let replaced = usual.clone().unwrap_or(body.len()..body.len());
    let choice = [
        "{{#if accepted}}{{> acceptance}}{{else if depositor_unknown}}{{> acceptance}}{{else}}",
        &body[replaced.clone()],
        "{{/if}}",
    ];
    let choice = choice.concat();
    body.replace_range(replaced, &choice);
    usual.is_none()
}
