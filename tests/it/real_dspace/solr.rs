//! Decides whether a difference between the two is the fault of DSpace's Solr index, and not rightsd's.

use std::collections::{BTreeMap, BTreeSet};

use crate::support::http::Reply;

/// The questions that DSpace looks up in the index, each a feature with a type.
pub const FROM_SOLR: [(&str, &str); 3] = [
    ("canEditItem", "core.site"),
    ("canSubmit", "core.site"),
    ("canManageMappings", "core.item"),
];

/// These words are added to a difference if DSpace's own answers about single objects agree with rightsd.
pub const CONTRADICTION: &str = "where DSpace contradicts itself";

/// By feature: the paths of the collections and installed items on which DSpace grants it to one user.
#[derive(Default)]
pub struct Grants(BTreeMap<String, BTreeSet<String>>);

impl Grants {
    pub fn note(&mut self, feature: &str, path: String) {
        self.0.entry(feature.into()).or_default().insert(path);
    }

    /// Whether these grants lead to rightsd's answer, `ours`. `get` asks DSpace as that user.
    pub fn bear_out(&self, feature: &str, ours: bool, get: impl Fn(&str) -> Reply) -> bool {
        // A search finds only what the user may also read. DSpace shows a withdrawn item to anyone,
        // but its bundles only to its readers.
        let may_read = |path: &&String| match path.starts_with("core/items/") {
            true => get(&format!("{path}/bundles")).status == 200,
            false => get(path).status == 200,
        };
        let readable = |feature| {
            let granted = self.0.get(feature).into_iter().flatten();
            BTreeSet::from_iter(granted.filter(may_read).cloned())
        };
        if feature != "canManageMappings" {
            return readable(feature).is_empty() != ours;
        }
        // An item can be mapped into those collections that the index lists for submitting.
        let page = get("core/collections/search/findSubmitAuthorized?size=100").ok();
        let listed = page["_embedded"]["collections"]
            .as_array()
            .into_iter()
            .flatten();
        let listed = BTreeSet::from_iter(
            listed.map(|it| format!("core/collections/{}", it["id"].as_str().unwrap())),
        );
        match ours {
            true => !readable("canSubmit").is_subset(&listed),
            false => !listed.is_subset(&readable("canSubmit")),
        }
    }
}
