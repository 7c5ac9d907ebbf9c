//! Creative Commons' legal tools: every licence and port that it has published.

use std::collections::BTreeMap;
use std::fmt;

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
        let category = if ["zero", "mark", "certification"].contains(&unit) { "publicdomain" } else { "licenses" };
        Self(format!("{category}/{unit}/{version}/{jurisdiction}").trim_end_matches('/').to_owned())
    }

    /// The tool that a URL of Creative Commons' leads to, whichever of its pages that is.
    pub fn from_url(url: &Url) -> Option<Self> {
        let host = url.host_str()?;
        if host.strip_prefix("www.").unwrap_or(host) != "creativecommons.org" || !url.scheme().starts_with("http") {
            return None;
        }
        let path = percent_encoding::percent_decode_str(url.path()).decode_utf8_lossy().to_lowercase();
        let is_page = |part: &&str| ["legalcode", "deed", "rdf", "index"].iter().any(|page| part.starts_with(page));
        let parts: Vec<_> = path.split('/').filter(|part| !part.is_empty()).take_while(|part| !is_page(part)).collect();
        Some(Self(parts.join("/")))
    }

    /// Unit, version and jurisdiction.
    pub fn parts(&self) -> [&str; 3] {
        let mut parts = self.0.split('/').skip(1);
        std::array::from_fn(|_| parts.next().unwrap_or_default())
    }

    pub fn license(&self, tool: &Tool) -> License {
        License { url: self.to_string(), name: Some(tool.name.clone()), spdx: tool.spdx.clone() }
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
            "certification" => format!("Public Domain Dedication and Certification {version} {reach}"),
            _ => format!(
                "Creative Commons {} {version} {reach}",
                unit.split('-').map(element).collect::<Option<Vec<_>>>()?.join("-")
            ),
        })
    }
}

impl fmt::Display for ToolPath {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "https://creativecommons.org/{}/", self.0)
    }
}

const SUITE: &str = "by by-sa by-nd by-nc by-nc-sa by-nc-nd";

/// Version, units, and the jurisdictions that have them; `-` is the unported one.
const RELEASES: [(&str, &str, &str); 14] = [
    ("4.0", SUITE, "-"),
    (
        "3.0",
        SUITE,
        "- am at au az br ca ch cl cn cr cz de ec ee eg es fr ge gr gt hk hr ie igo it lu nl no nz ph \
                    pl pr pt ro rs sg th tw ug us ve vn za",
    ),
    ("2.5", SUITE, "- ar au bg br ca ch cn co dk es hr hu il in it mk mt mx my nl pe pl pt scotland se si tw za"),
    ("2.1", SUITE, "au ca es jp"),
    ("2.0", SUITE, "- at au be br ca cl de es fr hr it jp kr nl pl tw uk za"),
    ("2.0", "nc nc-sa nd nd-nc sa", "jp"),
    ("2.0", "devnations", "-"),
    ("1.0", "by by-sa by-nd by-nc by-nc-sa by-nd-nc", "- fi il nl"),
    ("1.0", "nc nc-sa nd nd-nc sa", "- fi nl"),
    ("1.0", "sampling", "- br tw"),
    ("1.0", "sampling+", "- br de tw"),
    ("1.0", "nc-sampling+", "- tw"),
    ("1.0", "zero mark", "-"),
    ("1.0", "certification", "us"),
];

/// The ports that SPDX lists. It lists most ports under no id, so none may be made up.
const SPDX_PORTS: &str = "\
    by/2.5/au by/3.0/at by/3.0/au by/3.0/de by/3.0/igo by/3.0/nl by/3.0/us by-nc/3.0/de by-nc-nd/3.0/de \
    by-nc-nd/3.0/igo by-nc-sa/2.0/de by-nc-sa/2.0/fr by-nc-sa/2.0/uk by-nc-sa/3.0/de by-nc-sa/3.0/igo \
    by-nd/3.0/de by-sa/2.0/uk by-sa/2.1/jp by-sa/3.0/at by-sa/3.0/de by-sa/3.0/igo";

fn spdx(unit: &str, version: &str, port: &str) -> Option<String> {
    let id = match (unit, port) {
        ("zero", _) => "CC0-1.0".into(),
        ("mark", _) => "CC-PDM-1.0".into(),
        ("certification", _) => "CC-PDDC".into(),
        ("by-nd-nc", "") => "CC-BY-NC-ND-1.0".into(),
        (_, "") if unit.starts_with("by") || unit == "sa" => format!("CC-{unit}-{version}"),
        _ if SPDX_PORTS.split(' ').any(|listed| listed == format!("{unit}/{version}/{port}")) => {
            format!("CC-{unit}-{version}-{port}")
        }
        _ => return None,
    };
    Some(id.to_uppercase())
}

pub fn built_in() -> Tools {
    let mut tools = Tools::new();
    for (version, units, ports) in RELEASES {
        for port in ports.split(' ').map(|port| port.trim_matches('-')) {
            for unit in units.split(' ') {
                let path = ToolPath::new(unit, version, port);
                let tool = Tool { name: path.english_name().unwrap_or_default(), spdx: spdx(unit, version, port) };
                tools.insert(path, tool);
            }
        }
    }
    tools
}

const JURISDICTIONS: &str = "\
    am Armenia|ar Argentina|at Austria|au Australia|az Azerbaijan|be Belgium|bg Bulgaria|br Brazil|ca Canada|\
    ch Switzerland|cl Chile|cn China Mainland|co Colombia|cr Costa Rica|cz Czech Republic|de Germany|dk Denmark|\
    ec Ecuador|ee Estonia|eg Egypt|es Spain|fi Finland|fr France|ge Georgia|gr Greece|gt Guatemala|hk Hong Kong|\
    hr Croatia|hu Hungary|ie Ireland|igo IGO|il Israel|in India|it Italy|jp Japan|kr South Korea|lu Luxembourg|\
    mk North Macedonia|mt Malta|mx Mexico|my Malaysia|nl Netherlands|no Norway|nz New Zealand|pe Peru|\
    ph Philippines|pl Poland|pr Puerto Rico|pt Portugal|ro Romania|rs Serbia|scotland UK: Scotland|se Sweden|\
    sg Singapore|si Slovenia|th Thailand|tw Taiwan|ug Uganda|uk UK: England & Wales|us United States|\
    ve Venezuela|vn Vietnam|za South Africa";

pub fn jurisdiction_name(port: &str) -> Option<&'static str> {
    JURISDICTIONS
        .split('|')
        .find_map(|entry| entry.split_once(' ').filter(|(code, _)| *code == port))
        .map(|(_, name)| name)
}
