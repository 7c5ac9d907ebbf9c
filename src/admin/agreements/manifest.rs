//! The list of PDFs to import, as a spreadsheet saves it.

use std::path::PathBuf;

use jiff::civil::Date;

use crate::dataset::DatasetId;
use crate::event::AgreementAccepted;
use crate::text::{Day, Invalid, decode, nearest, non_blank};

/// Each column's names, without case, spaces and dashes. The first is the documented one.
const COLUMNS: [&[&str]; 4] = [
    &["dataset", "id", "datasetid"],
    &["file", "path", "pdf", "filename"],
    &["day", "date"],
    &["acceptedby"],
];

#[derive(Debug, PartialEq)]
pub struct Row {
    pub line: u64,
    pub dataset: DatasetId,
    pub file: PathBuf,
    pub day: Date,
    pub accepted_by: Option<String>,
}

/// A row that cannot be imported.
#[derive(Debug, PartialEq)]
pub struct Flaw {
    pub line: u64,
    /// The dataset, if that cell can be read.
    pub dataset: Option<DatasetId>,
    pub problem: String,
}

pub fn read(bytes: &[u8]) -> Result<Vec<Result<Row, Flaw>>, Invalid> {
    if bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"\xd0\xcf\x11\xe0") {
        return Err(Invalid::new(
            "format",
            "this is a workbook; save it as CSV in UTF-8",
        ));
    }
    let text = decode(bytes)?.replace("\r\n", "\n").replace('\r', "\n");
    // Excel reads a first line such as `sep=;`, so other programs write one. Its place stays
    // empty, to keep the numbers of the lines.
    let (first, rest) = text.split_at(text.find('\n').unwrap_or(0));
    let text = if first.trim_start_matches('"').starts_with("sep=") {
        rest
    } else {
        &text
    };
    let heading = text
        .lines()
        .find(|line| line.contains(char::is_alphanumeric))
        .unwrap_or_default();
    let count = |&delimiter: &u8| heading.bytes().filter(|&byte| byte == delimiter).count();
    let mut reader = csv::ReaderBuilder::new()
        .delimiter(b";\t,".iter().copied().max_by_key(count).unwrap_or(b','))
        .has_headers(false)
        .flexible(true)
        .from_reader(text.as_bytes());
    let records: Result<Vec<_>, _> = reader.records().collect();
    let mut records = records
        .map_err(|error| Invalid::new("CSV", error))?
        .into_iter()
        .filter(|record| record.iter().any(|cell| non_blank(cell).is_some()));
    let heading = records.next().unwrap_or_default();
    let columns = columns(&heading)?;

    // The reader counts a row from the empty lines before it.
    let line_of = |at: &csv::Position| {
        let skipped = text.as_bytes()[at.byte() as usize..]
            .iter()
            .take_while(|&&byte| byte == b'\n');
        at.line() + skipped.count() as u64
    };
    let row = |record: csv::StringRecord| {
        let line = record.position().map_or(0, line_of);
        let cells = columns.map(|column| record.get(column?).and_then(non_blank));
        let is_too_long = record
            .iter()
            .skip(heading.len())
            .any(|cell| non_blank(cell).is_some());
        let read = match is_too_long {
            true => Err(Invalid::new(
                "row",
                "it has more cells than the heading; put a cell with a separator in quotes",
            )),
            false => row(line, cells),
        };
        read.map_err(|invalid| Flaw {
            line,
            dataset: cells[0].and_then(|id| id.parse().ok()),
            problem: invalid.to_string(),
        })
    };
    Ok(records.map(row).collect())
}

/// Where each of [`COLUMNS`] is. Other columns are the archive's own.
fn columns(heading: &csv::StringRecord) -> Result<[Option<usize>; 4], Invalid> {
    let plain = |cell: &str| {
        cell.to_lowercase()
            .replace(|c: char| !c.is_alphanumeric(), "")
    };
    let names = Vec::from_iter(heading.iter().map(plain));
    let mut found = [None; 4];
    for (column, known) in found.iter_mut().zip(COLUMNS) {
        let places =
            |known| Vec::from_iter((0..names.len()).filter(|&place| names[place] == known));
        match known
            .iter()
            .map(|&known| places(known))
            .find(|places| !places.is_empty())
            .as_deref()
        {
            Some(&[place]) => *column = Some(place),
            Some(_) => {
                return Err(Invalid::new(
                    "heading",
                    format!("two columns are `{}`; keep one", known[0]),
                ));
            }
            None => {}
        }
    }
    if let Some(lacking) = found[..3].iter().position(Option::is_none) {
        let problem = format!(
            "there is no column `{}`; the first row names `dataset`, `file`, `day` and, if you have it, `accepted_by`",
            COLUMNS[lacking][0]
        );
        return Err(Invalid::new("heading", problem));
    }
    // A slip here would leave every agreement without its acceptance.
    if let (None, Some(slip)) = (
        found[3],
        nearest("acceptedby", names.iter().map(String::as_str)),
    ) {
        return Err(Invalid::new(
            "heading",
            format!("`{slip}` is not known; did you mean `accepted_by`?"),
        ));
    }
    Ok(found)
}

fn row(line: u64, [dataset, file, day, by]: [Option<&str>; 4]) -> Result<Row, Invalid> {
    let bad = |column: &'static str| move |problem: String| Invalid::new(column, problem);
    let empty = |column| Invalid::new(column, "the cell is empty; fill it in");
    Ok(Row {
        line,
        dataset: dataset
            .ok_or(empty("dataset"))?
            .parse()
            .map_err(bad("dataset"))?,
        // A path from Windows has backslashes.
        file: file.ok_or(empty("file"))?.replace('\\', "/").into(),
        day: day
            .ok_or(empty("day"))?
            .parse::<Day>()
            .map_err(bad("day"))?
            .0,
        accepted_by: by
            .map(AgreementAccepted::signatory)
            .transpose()
            .map_err(bad("accepted_by"))?,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_spreadsheets_save_gives_the_same_rows() {
        let utf16 = |text: &str| Vec::from_iter(text.encode_utf16().flat_map(u16::to_le_bytes));
        let saved: [(Vec<u8>, u64); 5] = [
            ("dataset,file,day,accepted_by\nd:1,old/é.pdf,2004-05-26,\"Ode, A.\"\n".into(), 2),
            ("\u{feff}Dataset;File;Day;Accepted by;Note\r\nd:1;old\\é.pdf;26-5-2004;Ode, A.;x\r\n;;;;\r\n".into(), 2),
            ("sep=;\n\nacceptedBy;ID;Date;PDF\n\n\"Ode, A.\"; d:1 ;26 May 2004;old/é.pdf".into(), 5),
            ("id,file,day,accepted-by\rd:1,old/é.pdf,5/26/2004 0:00,\"Ode, A.\"\r".into(), 2),
            (utf16("\u{feff}id\tfile\tday\taccepted_by\r\nd:1\told/é.pdf\t2004/05/26\tOde, A.\r\n"), 2),
        ];
        for (bytes, line) in saved {
            let expected = Row {
                line,
                dataset: "d:1".parse().unwrap(),
                file: "old/é.pdf".into(),
                day: jiff::civil::date(2004, 5, 26),
                accepted_by: Some("Ode, A.".into()),
            };
            assert_eq!(read(&bytes).unwrap(), [Ok(expected)]);
        }
    }

    #[test]
    fn what_is_unclear_is_refused_with_its_cause() {
        for (bytes, cause) in [
            (
                &b"id,file,day\nd,caf\xe9.pdf,2004-05-26"[..],
                "Windows-1252",
            ),
            (b"PK\x03\x04", "a workbook"),
            (b"", "no column `dataset`"),
            (b"id,file,file,day", "two columns are `file`"),
            (b"id,file,day,acepted_by", "did you mean `accepted_by`"),
            (
                b"id,file,day\nd,a.pdf,06/05/2004",
                "day: `06/05/2004` is ambiguous",
            ),
            (b"id,file,day\nd,a.pdf", "day: the cell is empty"),
            (
                b"id,file,day,accepted_by\nd,a.pdf,2004-05-26,Ode, A.",
                "more cells than the heading",
            ),
        ] {
            let problem = read(bytes).map_or_else(
                |invalid| invalid.to_string(),
                |mut rows| rows.remove(0).unwrap_err().problem,
            );
            assert!(problem.contains(cause), "{problem}");
        }
    }
}
