//! An audit of a site as one page that can be mailed and printed, and as a spreadsheet.

use std::collections::BTreeMap;
use std::io::{self, Write};

use handlebars::Handlebars;
use jiff::Timestamp;
use serde_json::{Value, json};

use super::site::Audited;
use super::{Finding, Rule};
use crate::dspace::layout::Fork;
use crate::text::{spreadsheet, with_commas};

/// A page with more findings of one rule would be too large to mail.
const MAX_SHOWN: usize = 2000;

impl Audited {
    pub fn by_rule(&self) -> impl Iterator<Item = (Rule, &[Finding])> {
        self.findings
            .chunk_by(|a, b| a.rule == b.rule)
            .map(|same| (same[0].rule, same))
    }

    pub fn write_page(&self, output: impl Write) -> io::Result<()> {
        let Self {
            site,
            item_count,
            file_count,
            findings,
        } = self;
        let mut public = Vec::from_iter(findings.iter().filter(|it| it.public).map(|it| it.object));
        public.sort_unstable();
        public.dedup();
        let is_clean = |rule: &&Rule| self.by_rule().all(|(found, _)| found != **rule);
        let needs_worker =
            |rule: &&Rule| matches!(rule, Rule::WiderThanAccepted | Rule::WiderThanCategory);
        let clean = Rule::ALL
            .iter()
            .filter(|rule| !needs_worker(rule))
            .filter(is_clean);
        let content = json!({
            "dspace": format!("{} {}", site.fork.map_or("DSpace", Fork::as_str), site.major),
            "site": site.identity.site,
            "made": Timestamp::now().strftime("%Y-%m-%d %H:%M UTC").to_string(),
            "items": with_commas(*item_count as i64),
            "files": with_commas(*file_count as i64),
            "public": (!public.is_empty()).then(|| with_commas(public.len() as i64)),
            "isOne": public.len() == 1,
            "isClarin": site.fork == Some(Fork::Clarin),
            "rules": Value::from_iter(self.by_rule().map(|(rule, found)| section(rule, found))),
            "clean": Vec::from_iter(clean),
        });
        let written = Handlebars::new().render_template_to_write(
            include_str!("report.hbs"),
            &content,
            output,
        );
        written.map_err(io::Error::other)
    }

    /// The byte-order mark tells Excel that this is UTF-8.
    pub fn write_spreadsheet(&self, output: impl Write) -> io::Result<()> {
        const COLUMNS: [&str; 15] = [
            "id",
            "rule",
            "severity",
            "public",
            "title",
            "handle",
            "collection",
            "bundle",
            "file",
            "problem",
            "policy",
            "since",
            "remedy",
            "object",
            "item",
        ];
        spreadsheet::write(output, &COLUMNS, &self.findings)
    }
}

/// Findings in one collection and one kind of bundle nearly always have one cause, such as an import
/// or a run of the media filter. The largest group comes first, and every group gets some room.
fn section(rule: Rule, findings: &[Finding]) -> Value {
    let mut causes = BTreeMap::<_, Vec<_>>::new();
    for finding in findings {
        causes
            .entry((&finding.collection, &finding.bundle))
            .or_default()
            .push(finding);
    }
    let mut causes = Vec::from_iter(causes);
    causes.sort_by_key(|(_, found)| std::cmp::Reverse(found.len()));
    let room = if findings.len() <= MAX_SHOWN {
        MAX_SHOWN
    } else {
        (MAX_SHOWN / causes.len()).max(1)
    };
    let group = |((collection, bundle), found): &(_, Vec<_>)| {
        json!({
            "collection": collection,
            "bundle": bundle,
            "count": with_commas(found.len() as i64),
            "findings": found[..room.min(found.len())],
            "more": (found.len() > room).then(|| with_commas((found.len() - room) as i64)),
        })
    };
    json!({
        "rule": rule,
        "heading": rule.heading(),
        "severity": rule.severity(),
        "count": with_commas(findings.len() as i64),
        "remedy": rule.remedy(false),
        "isAboutFiles": findings[0].object != findings[0].item,
        "groups": Value::from_iter(causes.iter().map(group)),
    })
}
