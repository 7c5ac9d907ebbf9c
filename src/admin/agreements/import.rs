//! Imports the agreements that the archive already has, from files.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use bytes::Bytes;
use futures_util::{StreamExt, stream};
use tokio::io::AsyncReadExt;

use super::manifest::{Flaw, Row};
use crate::admin::Progress;
use crate::environment::Environment;
use crate::infra::{Fault, Severity};
use crate::issuing::{Import, Imported};

const DATASETS_AT_ONCE: usize = 4;
const MAX_BYTES: u64 = 1 << 30;
/// Readers look this far from each end of a PDF for its marks. Scanners and mailers add bytes there.
const MARGIN: usize = 1024;

#[derive(Default)]
pub struct Report {
    /// The number that each row has, and whether it got it just now.
    pub numbers: Vec<(i32, bool)>,
    /// In the order of the lines.
    pub flaws: Vec<Flaw>,
}

/// Imports each dataset's rows in the order of their days. A number is given for good, so after a
/// flaw in one row, that dataset's further rows are left for the next run. Other datasets go on.
pub async fn import(
    environment: &Environment,
    folder: &Path,
    rows: Vec<Result<Row, Flaw>>,
    progress: Progress<'_>,
) -> Result<Report, Fault> {
    environment.require_register().await?;
    let (total, mut report, mut by_dataset) =
        (rows.len(), Report::default(), BTreeMap::<_, Vec<_>>::new());
    for row in rows {
        match row {
            Ok(row) => by_dataset.entry(row.dataset.clone()).or_default().push(row),
            Err(flaw) => report.flaws.push(flaw),
        }
    }
    let flawed = BTreeSet::from_iter(report.flaws.iter().filter_map(|flaw| flaw.dataset.clone()));
    let each = stream::iter(by_dataset)
        .map(|(id, rows)| of_dataset(environment, folder, rows, flawed.contains(&id)));
    let mut each = each.buffer_unordered(DATASETS_AT_ONCE);
    while let Some(done) = each.next().await.transpose()? {
        report.numbers.extend(done.numbers);
        report.flaws.extend(done.flaws);
        progress(
            (report.numbers.len() + report.flaws.len()) as u64,
            total as u64,
        );
    }
    report.flaws.sort_by_key(|flaw| flaw.line);
    Ok(report)
}

async fn of_dataset(
    environment: &Environment,
    folder: &Path,
    mut rows: Vec<Row>,
    is_flawed: bool,
) -> Result<Report, Fault> {
    let mut report = Report::default();
    rows.sort_by_key(|row| row.day);
    for row in rows {
        let (line, dataset) = (row.line, Some(row.dataset.clone()));
        let imported = match is_flawed || !report.flaws.is_empty() {
            true => Imported::Refused(format!(
                "it waits until the other rows of {} are mended",
                row.dataset
            )),
            false => one(environment, folder, row).await?,
        };
        match imported {
            Imported::New(number) => report.numbers.push((number, true)),
            Imported::Known(number) => report.numbers.push((number, false)),
            Imported::Refused(problem) => report.flaws.push(Flaw {
                line,
                dataset,
                problem,
            }),
        }
    }
    Ok(report)
}

async fn one(environment: &Environment, folder: &Path, row: Row) -> Result<Imported, Fault> {
    if row.day > environment.now().today {
        return Ok(Imported::Refused(format!(
            "the day {} is in the future; correct it",
            row.day
        )));
    }
    let path = folder.join(&row.file);
    let pdf = match read_pdf(&path).await {
        Ok(pdf) => pdf,
        Err(error) => return Ok(Imported::Refused(format!("{}: {error}", path.display()))),
    };
    let import = Import {
        dataset: row.dataset,
        day: row.day,
        accepted_by: row.accepted_by,
        pdf,
    };
    match import.carry_out(environment).await {
        Err(fault) if fault.severity == Severity::Permanent => {
            Ok(Imported::Refused(fault.to_string()))
        }
        imported => imported,
    }
}

async fn read_pdf(path: &Path) -> std::io::Result<Bytes> {
    let (file, mut pdf) = (tokio::fs::File::open(path).await?, Vec::new());
    let refuse = |problem| Err(std::io::Error::other(problem));
    if file.metadata().await?.len() > MAX_BYTES
        || file.take(MAX_BYTES + 1).read_to_end(&mut pdf).await? as u64 > MAX_BYTES
    {
        return refuse("it is larger than 1 GiB");
    }
    let has = |part: &[u8], mark: &[u8]| part.windows(mark.len()).any(|window| window == mark);
    // Some scanners fill the last block with zeros.
    let end = pdf
        .iter()
        .rposition(|&byte| byte != 0)
        .map_or(0, |last| last + 1);
    if !has(&pdf[..MARGIN.min(end)], b"%PDF-") {
        return refuse("it is not a PDF; convert it first");
    }
    if !has(&pdf[end.saturating_sub(MARGIN)..end], b"%%EOF") {
        return refuse("the PDF is cut short; copy it again");
    }
    Ok(pdf.into())
}
