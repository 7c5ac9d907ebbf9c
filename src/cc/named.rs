//! The licence that one name, id or address stands for.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::LazyLock;

use url::Url;

use super::tools::ToolPath;
use super::{Catalogue, Refusal, typed};
use crate::dataset::{License, LicenseChoice};
use crate::text::{Invalid, shorten};

/// Addresses that SPDX does not list, as [`page`] writes them, with what each stands for.
const OTHER_PAGES: [(&str, &str); 15] = [
    ("gnu.org/licenses/gpl-3.0", "GPL-3.0"),
    ("gnu.org/licenses/gpl-2.0", "GPL-2.0"),
    ("gnu.org/licenses/lgpl-3.0", "LGPL-3.0"),
    ("gnu.org/licenses/agpl-3.0", "AGPL-3.0"),
    ("opendatacommons.org/licenses/odbl", "ODbL-1.0"),
    ("opendatacommons.org/licenses/by", "ODC-By-1.0"),
    ("opendatacommons.org/licenses/by/1-0", "ODC-By-1.0"),
    ("opendatacommons.org/licenses/pddl/1-0", "PDDL-1.0"),
    ("creativecommons.org/licenses/publicdomain", "CC-PDDC"),
    ("creativecommons.org/licenses/gpl/2.0", "GPL-2.0"),
    ("creativecommons.org/licenses/lgpl/2.1", "LGPL-2.1"),
    ("rioxx.net/licenses/all-rights-reserved", "none"),
    (
        "rioxx.net/licenses/under-embargo-all-rights-reserved",
        "none",
    ),
    ("europeana.eu/portal/rights/rr-r", "none"),
    ("europeana.eu/rights/rr-r", "none"),
];

/// The id of the licence at each address, and of each full name, in SPDX's list.
static LISTED: LazyLock<BTreeMap<String, &str>> = LazyLock::new(|| {
    let mut ids = BTreeMap::<_, BTreeSet<_>>::new();
    for listed in spdx::identifiers::LICENSES {
        let details = listed.name.parse::<&dyn license::License>();
        for address in details.map_or(&[][..], |details| details.see_also()) {
            ids.entry(page(address))
                .or_default()
                .insert(family(listed.name));
        }
        ids.entry(typed::key(listed.full_name))
            .or_default()
            .insert(listed.name);
    }
    // One page may hold several licences. It then stands for one only if the rest are its variants.
    let plainest = |(key, ids): (String, BTreeSet<&'static str>)| {
        let first = *ids.first()?;
        ids.iter()
            .all(|id| id.starts_with(first))
            .then_some((key, first))
    };
    let others = OTHER_PAGES.map(|(page, id)| (page.to_owned(), id));
    ids.into_iter().filter_map(plainest).chain(others).collect()
});

impl Catalogue {
    /// The licence that a record's `license` means.
    pub fn resolve(
        &self,
        choice: &LicenseChoice,
        fixed_jurisdiction: Option<&str>,
    ) -> Result<License, Invalid> {
        match choice {
            LicenseChoice::Text(given) => self.named(given).map_err(|problem| {
                Invalid::new(
                    "data.license",
                    format!("`{}` {problem}", shorten(given, 200)),
                )
            }),
            LicenseChoice::Answers(choice) => self
                .issue(&choice.class, &choice.answers, fixed_jurisdiction)
                .map_err(|refusal| match refusal {
                    Refusal::UnknownClass(problem) => Invalid::new("data.license.class", problem),
                    Refusal::BadAnswer(problem) => Invalid::new("data.license.answers", problem),
                }),
        }
    }

    /// Whether a refreshed catalogue might know a choice that the built-in one refuses.
    pub fn another_may_know(choice: &LicenseChoice) -> bool {
        match choice {
            LicenseChoice::Answers(_) => true,
            LicenseChoice::Text(text) => address(text)
                .as_ref()
                .and_then(ToolPath::from_url)
                .is_some(),
        }
    }

    /// The licence that all of `text` names. An address that is not known gives one without a name.
    pub(super) fn named(&self, text: &str) -> Result<License, &'static str> {
        let Some(url) = address(text) else {
            let typed = || self.license(typed::find(&self.tools, text)?);
            let by_name = || self.with_id(LISTED.get(&typed::key(text))?);
            return self.with_id(text).or_else(typed).or_else(by_name).ok_or(
                "does not name a licence; give its URL, its SPDX id, a name with a version such \
                 as `CC BY 4.0`, or `none`",
            );
        };
        let tool = ToolPath::from_url(&url);
        let known = tool.as_ref().and_then(|path| self.license(path));
        if let Some(license) = known.or_else(|| self.published_at(text)) {
            return Ok(license);
        }
        if tool.is_some() {
            return Err("is not a Creative Commons licence; check its unit, version and port");
        }
        if License::is_statement_address(&url) {
            return License::statement(&url)
                .ok_or("is not one of the statements of rightsstatements.org; check its id");
        }
        Ok(License {
            url: text.to_owned(),
            name: None,
            spdx: None,
        })
    }

    fn with_id(&self, id: &str) -> Option<License> {
        if id.eq_ignore_ascii_case("none") {
            return Some(License::none());
        }
        let is_it = |other: &str| other.eq_ignore_ascii_case(id) && other != "NOASSERTION";
        let tool = (self.tools.iter()).find(|(_, tool)| tool.spdx.as_deref().is_some_and(is_it));
        tool.map(|(path, tool)| path.license(tool)).or_else(|| {
            let listed = spdx::identifiers::LICENSES
                .iter()
                .find(|listed| is_it(listed.name))?;
            Some(License {
                url: format!("{SPDX}{}.html", listed.name),
                name: Some(listed.full_name.into()),
                spdx: Some(listed.name.into()),
            })
        })
    }

    fn published_at(&self, address: &str) -> Option<License> {
        let page = page(address);
        let lists = ["spdx.org/licenses/", "opensource.org/license/"];
        let id = lists.iter().find_map(|list| page.strip_prefix(list));
        let listed = || self.with_id(LISTED.get(&page)?);
        let mut license = id.and_then(|id| self.with_id(id)).or_else(listed)?;
        // The address that the record gives is as good as SPDX's, and is what the depositor chose.
        if license.url.starts_with(SPDX) && address.contains("://") {
            license.url = address.to_owned();
            // The page of a GNU licence does not say whether later versions are allowed.
            if license.spdx.as_deref().is_some_and(|id| family(id) == id) {
                license.name = license
                    .name
                    .map(|name| name.trim_end_matches(" only").into());
            }
        }
        Some(license)
    }
}

const SPDX: &str = "https://spdx.org/licenses/";

/// Reads `text` as a URL. Any text with a colon parses as one, so most schemes must have a host.
pub(super) fn address(text: &str) -> Option<Url> {
    let is_known_host = ["creativecommons.org/", "rightsstatements.org/"]
        .iter()
        .any(|host| text.trim_start_matches("www.").starts_with(host));
    let scheme = if is_known_host { "https://" } else { "" };
    let url = Url::parse(&format!("{scheme}{text}")).ok()?;
    let is_name = ["urn", "doi", "hdl", "info"].contains(&url.scheme())
        && !text.contains(char::is_whitespace);
    (url.has_host() || is_name).then_some(url)
}

/// An address without the parts in which two links to one page differ.
fn page(address: &str) -> String {
    let address = address
        .to_lowercase()
        .replace("opensource.org/licenses/", "opensource.org/license/");
    let rest = address
        .split_once("://")
        .map_or(&*address, |(_, rest)| rest);
    let endings = [
        "/index.html",
        "/",
        ".html",
        ".txt",
        ".php",
        ".en",
        "-standalone",
    ];
    let shortened = endings
        .iter()
        .fold(rest, |rest, ending| rest.trim_end_matches(ending));
    shortened.trim_start_matches("www.").to_owned()
}

/// The GNU licences have one text and one address, whether or not later versions are allowed.
fn family(id: &str) -> &str {
    ["+", "-only", "-or-later"]
        .iter()
        .fold(id, |id, ending| id.trim_end_matches(ending))
}

/// Whether two mentions are of one licence, however each is spelt.
pub(super) fn is_same(one: &License, other: &License) -> bool {
    let identity = |license: &License| {
        license
            .spdx
            .as_deref()
            .map_or_else(|| page(&license.url), |id| family(id).into())
    };
    identity(one) == identity(other)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_licence_is_read_as_people_write_it() {
        let resolve = |text: &str| Catalogue::built_in().named(text);
        for (text, meant) in [
            ("CC BY-NC 4.0", "CC-BY-NC-4.0"),
            ("cc-by nc sa 3.0 DE", "CC-BY-NC-SA-3.0-DE"),
            ("CC BY 4", "CC-BY-4.0"),
            ("Attribution-ShareAlike (CC BY-SA 4.0)", "CC-BY-SA-4.0"),
            ("CC0", "CC0-1.0"),
            ("CC0 1.0 Universal", "CC0-1.0"),
            (
                "Attribution-NonCommercial-NoDerivatives 4.0 International",
                "CC-BY-NC-ND-4.0",
            ),
            (
                "Creative Commons Attribution 4.0 International License (CC BY 4.0)",
                "CC-BY-4.0",
            ),
            ("Attribution 3.0 United States", "CC-BY-3.0-US"),
            ("https://creativecommons.org/licences/by/4.0/", "CC-BY-4.0"),
            ("creativecommons.org/licenses/by/4.0", "CC-BY-4.0"),
            (
                "http://creativecommons.org/licenses/publicdomain/",
                "CC-PDDC",
            ),
            ("http://creativecommons.org/licenses/GPL/2.0/", "GPL-2.0"),
            ("http://creativecommons.org/licenses/LGPL/2.1/", "LGPL-2.1"),
            ("https://spdx.org/licenses/CC-BY-4.0.html", "CC-BY-4.0"),
            ("https://www.govdata.de/dl-de/by-2-0", "DL-DE-BY-2.0"),
            ("https://www.gnu.org/licenses/gpl-3.0.en.html", "GPL-3.0"),
            ("http://mozilla.org/MPL/2.0", "MPL-2.0"),
            ("Open Government Licence 3.0", "OGL-UK-3.0"),
            ("Apache License, Version 2.0", "Apache-2.0"),
            ("mit", "MIT"),
            ("odbl-1.0", "ODbL-1.0"),
            ("None", "none"),
            ("http://www.rioxx.net/licenses/all-rights-reserved", "none"),
            ("http://www.europeana.eu/portal/rights/rr-r.html", "none"),
            (
                "https://rightsstatements.org/page/InC-EDU/1.0/?language=en",
                "In Copyright - Educational Use Permitted",
            ),
        ] {
            let short = |license: License| license.spdx.or(license.name).unwrap_or(license.url);
            assert_eq!(resolve(text).map(short).as_deref(), Ok(meant), "{text}");
        }
        for text in [
            "CC BY",
            "CC BY 5.0",
            "not CC BY 4.0",
            "CC BY 3.0 or 4.0",
            "CC BY-SA 4.0 / CC BY-NC 4.0",
            "CC BY 4.0, CC BY-ND 4.0",
            "Attribution-NonCommercial 4.0 (CC BY 4.0)",
            "Copyright: all rights reserved",
            "Copyright:2020",
            "Licence",
            "http://rightsstatements.org/vocab/Free/1.0/",
        ] {
            assert!(resolve(text).is_err(), "{text}");
        }
    }

    #[test]
    fn every_address_that_spdx_gives_for_one_licence_alone_is_that_licence() {
        let mut addresses = BTreeMap::<_, Vec<_>>::new();
        for listed in spdx::identifiers::LICENSES {
            let details = listed.name.parse::<&dyn license::License>();
            for address in details.map_or(&[][..], |details| details.see_also()) {
                addresses
                    .entry(page(address))
                    .or_default()
                    .push((listed.name, address));
            }
        }
        assert!(addresses.len() > 800);
        for listed in addresses.values() {
            if let [(id, address)] = listed[..] {
                let read = Catalogue::built_in()
                    .named(address)
                    .map(|license| license.spdx);
                assert_eq!(
                    read.unwrap().as_deref().map(family),
                    Some(family(id)),
                    "{address}"
                );
            }
        }
    }
}
