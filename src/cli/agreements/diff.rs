//! `rightsd agreements diff`

use anyhow::Result;

use crate::admin::datasets::{self, Versions};
use crate::agreement::diff::{File, FileChange};
use crate::agreement::passages::Amendment;
use crate::app::Services;
use crate::cli::output::{Json, say};
use crate::dataset::DatasetId;
use crate::text::printable;

pub async fn run(
    services: &Services,
    id: &DatasetId,
    [from, to]: [i32; 2],
    format: Json,
) -> Result<()> {
    let versions = Versions {
        id: id.clone(),
        from,
        to,
    };
    let diff = datasets::diff(&services.environment, &versions).await?;
    format.print(&diff, |diff| {
        if diff.is_empty() {
            return say(format!(
                "Versions {from} and {to} print the same values and files, in the same words. Only \
                 their layout or fonts can differ."
            ));
        }
        let line = |text: String| say(printable(&text));
        for change in &diff.values {
            line(format!("{}: {}", change.key, change.name))?;
            for (side, (sign, whole)) in [('-', &change.before), ('+', &change.after)].into_iter().enumerate() {
                let parts = change.parts.as_ref().map(|parts| &parts[side][..]);
                let values = parts.filter(|parts| !parts.is_empty()).unwrap_or(whole.as_slice());
                values.iter().try_for_each(|value| line(format!("  {sign} {value}")))?;
            }
        }
        let details = |file: &File| {
            format!(
                "{}, {}",
                file.access.replace('\n', "; "),
                file.checksum.trim_matches(['-', ' '])
            )
        };
        for (what, files) in [
            ("added", &diff.files.added),
            ("removed", &diff.files.removed),
        ] {
            files.iter().try_for_each(|file| {
                line(format!("file {what}: {} ({})", file.path, details(file)))
            })?;
        }
        diff.files
            .changed
            .iter()
            .try_for_each(|FileChange { before, after }| {
                line(format!("file changed: {}", before.path))?;
                line(format!("  - {}", details(before)))?;
                line(format!("  + {}", details(after)))
            })?;
        show_passages(&diff.passages, "")?;
        diff.passages_unknown_in.iter().try_for_each(|number| {
            say(format!("wording: version {number} may have changed it, and does not say where; compare the PDFs"))
        })
    })
}

pub(super) fn show_passages<'a>(
    passages: impl IntoIterator<Item = &'a Amendment>,
    remark: &str,
) -> Result<()> {
    for Amendment {
        heading,
        before,
        after,
    } in passages
    {
        let place = heading.as_deref().unwrap_or("above the first heading");
        say(printable(&format!("wording: {place}{remark}")))?;
        for (sign, words) in [('-', before), ('+', after)] {
            words
                .iter()
                .try_for_each(|words| say(printable(&format!("  {sign} {words}"))))?;
        }
    }
    Ok(())
}
