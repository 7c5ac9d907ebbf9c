//! Writes CSV in which users' text stays text, in a spreadsheet and on a terminal.

use std::io::{self, Write};

use serde::Serialize;
use serde_json::{Value, json};

use super::printable;

/// Starts a sheet with its headings.
pub fn start<W: Write>(mut output: W, columns: &[&str]) -> io::Result<csv::Writer<W>> {
    // Without this mark, Excel reads UTF-8 as a legacy encoding.
    output.write_all("\u{feff}".as_bytes())?;
    let mut sheet = csv::Writer::from_writer(output);
    sheet.write_record(columns)?;
    Ok(sheet)
}

/// Writes a whole sheet. Each column is the key of that name in a row's JSON.
pub fn write(output: impl Write, columns: &[&str], rows: &[impl Serialize]) -> io::Result<()> {
    let mut sheet = start(output, columns)?;
    for row in rows {
        let row = json!(row);
        sheet.write_record(columns.iter().map(|&column| match &row[column] {
            Value::Null => String::new(),
            Value::String(text) => cell(text),
            other => other.to_string(),
        }))?;
    }
    sheet.flush()
}

/// Keeps the text from being taken for a formula, and escapes all control characters but line breaks.
pub fn cell(text: &str) -> String {
    let escaped = Vec::from_iter(text.lines().map(printable)).join("\n");
    match escaped.trim_start().starts_with(['=', '+', '-', '@']) {
        true => format!("'{escaped}"),
        false => escaped,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn neither_a_formula_nor_an_escape_sequence_gets_through() {
        let (mut output, rows) = (
            Vec::new(),
            [json!({ "a": " =1", "b": "x\u{1b}[2J\ny", "c": 7 })],
        );
        write(&mut output, &["a", "b", "c", "d"], &rows).unwrap();
        let expected = "\u{feff}a,b,c,d\n' =1,\"x\\u{1b}[2J\ny\",7,\n";
        assert_eq!(String::from_utf8(output).unwrap(), expected);
    }
}
