//! Creative Commons' legal tools: every licence and port that it has published.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::LazyLock;

use serde::{Deserialize, Serialize};
use url::Url;

use crate::dataset::License;

/// A tool's place below `creativecommons.org`, such as `licenses/by/3.0/nl`.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(transparent)]
pub struct ToolPath(String);

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Tool {
    pub name: String,
    pub spdx: Option<String>,
}

pub type Tools = BTreeMap<ToolPath, Tool>;

impl ToolPath {
    pub fn new(unit: &str, version: &str, jurisdiction: &str) -> Self {
        let category = if ["zero", "mark", "certification"].contains(&unit) {
            "publicdomain"
        } else {
            "licenses"
        };
        Self(
            format!("{category}/{unit}/{version}/{jurisdiction}")
                .trim_end_matches('/')
                .to_owned(),
        )
    }

    /// The tool that a URL of Creative Commons' leads to, whichever of its pages that is.
    pub fn from_url(url: &Url) -> Option<Self> {
        let host = url.host_str()?;
        if host.strip_prefix("www.").unwrap_or(host) != "creativecommons.org"
            || !url.scheme().starts_with("http")
        {
            return None;
        }
        let path = percent_encoding::percent_decode_str(url.path())
            .decode_utf8_lossy()
            .to_lowercase()
            .replace("/licences/", "/licenses/");
        let is_page = |part: &&str| {
            ["legalcode", "deed", "rdf", "index"]
                .iter()
                .any(|page| part.starts_with(page))
        };
        let parts: Vec<_> = path
            .split('/')
            .filter(|part| !part.is_empty())
            .take_while(|part| !is_page(part))
            .collect();
        Some(Self(parts.join("/")))
    }

    /// Unit, version and jurisdiction.
    pub fn parts(&self) -> [&str; 3] {
        let mut parts = self.0.split('/').skip(1);
        std::array::from_fn(|_| parts.next().unwrap_or_default())
    }

    pub fn license(&self, tool: &Tool) -> License {
        License {
            url: self.to_string(),
            name: Some(tool.name.clone()),
            spdx: tool.spdx.clone(),
        }
    }

    /// Its English name, if all its parts are known.
    pub fn english_name(&self) -> Option<String> {
        let [unit, version, jurisdiction] = self.parts();
        let element = |code| match code {
            "by" => Some("Attribution"),
            "nc" => Some("NonCommercial"),
            "sa" => Some("ShareAlike"),
            "nd" if version < "4" => Some("NoDerivs"),
            "nd" => Some("NoDerivatives"),
            "sampling" => Some("Sampling"),
            "sampling+" => Some("Sampling Plus"),
            "devnations" => Some("Developing Nations"),
            _ => None,
        };
        let reach = match (jurisdiction, version) {
            ("", "3.0") => "Unported",
            ("", version) if version < "3" => "Generic",
            ("", _) => "International",
            (port, _) => jurisdiction_name(port)?,
        };
        Some(match unit {
            "zero" => format!("CC0 {version} Universal"),
            "mark" => format!("Public Domain Mark {version} Universal"),
            "certification" => {
                format!("Public Domain Dedication and Certification {version} {reach}")
            }
            _ => format!(
                "Creative Commons {} {version} {reach}",
                unit.split('-')
                    .map(element)
                    .collect::<Option<Vec<_>>>()?
                    .join("-")
            ),
        })
    }
}

impl fmt::Display for ToolPath {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "https://creativecommons.org/{}/", self.0)
    }
}

/// The contents of `tools.toml`.
#[derive(Deserialize)]
struct Published {
    spdx_ports: Vec<String>,
    releases: Vec<Release>,
    jurisdictions: BTreeMap<String, String>,
}

#[derive(Deserialize)]
struct Release {
    version: String,
    units: Vec<String>,
    jurisdictions: Vec<String>,
}

static PUBLISHED: LazyLock<Published> =
    LazyLock::new(|| toml::from_str(include_str!("tools.toml")).expect("tools.toml is valid"));

fn spdx(unit: &str, version: &str, port: &str) -> Option<String> {
    let id = match (unit, port) {
        ("zero", _) => "CC0-1.0".into(),
        ("mark", _) => "CC-PDM-1.0".into(),
        ("certification", _) => "CC-PDDC".into(),
        ("by-nd-nc", "") => "CC-BY-NC-ND-1.0".into(),
        (_, "") if unit.starts_with("by") || unit == "sa" => format!("CC-{unit}-{version}"),
        _ if PUBLISHED
            .spdx_ports
            .contains(&format!("{unit}/{version}/{port}")) =>
        {
            format!("CC-{unit}-{version}-{port}")
        }
        _ => return None,
    };
    Some(id.to_uppercase())
}

pub fn built_in() -> Tools {
    let mut tools = Tools::new();
    for Release {
        version,
        units,
        jurisdictions,
    } in &PUBLISHED.releases
    {
        for port in jurisdictions {
            for unit in units {
                let path = ToolPath::new(unit, version, port);
                let tool = Tool {
                    name: path.english_name().unwrap_or_default(),
                    spdx: spdx(unit, version, port),
                };
                tools.insert(path, tool);
            }
        }
    }
    tools
}

pub fn jurisdiction_name(port: &str) -> Option<&'static str> {
    PUBLISHED.jurisdictions.get(port).map(String::as_str)
}
