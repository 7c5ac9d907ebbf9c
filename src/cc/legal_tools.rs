//! Creative Commons' own list, `cc-legal-tools.csv`.

use anyhow::{Context, Result, bail, ensure};
use url::Url;

use super::Catalogue;
use super::tools::{Tool, ToolPath, Tools};
use crate::text::non_blank;

pub fn parse(text: &str) -> Result<Catalogue> {
    // A reader takes a quote that is never closed to the end of the file.
    ensure!(
        text.matches('"').count().is_multiple_of(2),
        "the list is cut off in the middle of a value"
    );
    let mut reader = csv::ReaderBuilder::new()
        .trim(csv::Trim::All)
        .from_reader(text.as_bytes());
    let headers = reader.headers()?.clone();
    let column = |name: &str| {
        let position = headers
            .iter()
            .position(|header| header.eq_ignore_ascii_case(name));
        position.with_context(|| {
            format!("the reply is not cc-legal-tools.csv: it has no column {name}")
        })
    };
    let (url, spdx, title) = (
        column("CANONICAL_URL")?,
        column("SPDX_IDENTIFIER")?,
        column("TITLE")?,
    );

    let mut tools = Tools::new();
    for (row, line) in reader.records().zip(2..) {
        let row = row.context("the list is cut off or damaged")?;
        let path = Url::parse(&row[url])
            .ok()
            .as_ref()
            .and_then(ToolPath::from_url);
        let path = path.with_context(|| format!("line {line} has no Creative Commons URL"))?;
        // The list names a port in its own language only.
        let name = path.english_name().unwrap_or_else(|| row[title].to_owned());
        tools.insert(
            path,
            Tool {
                name,
                spdx: non_blank(&row[spdx]).map(str::to_owned),
            },
        );
    }
    // These licences come last, so a list that was cut off at the end of a line lacks one of them.
    for unit in [
        "by", "by-sa", "by-nd", "by-nc", "by-nc-sa", "by-nc-nd", "mark", "zero",
    ] {
        let version = if unit.starts_with("by") { "4.0" } else { "1.0" };
        if !tools.contains_key(&ToolPath::new(unit, version, "")) {
            bail!(
                "the list is cut off: it lacks {}",
                ToolPath::new(unit, version, "")
            );
        }
    }
    Ok(Catalogue::from_tools(tools))
}
