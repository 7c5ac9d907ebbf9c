//! Sets a long file table without WeasyPrint, whose layout takes minutes for one.
//!
//! WeasyPrint still makes the whole document, but with two placeholder rows: one where the table
//! starts and one on a page of its own. The renderer measures those rows and the page numbers, and
//! leaves them out. The real rows are drawn here, on as many copies of the second page as they
//! need.

mod canvas;
mod embed;
mod fontconfig;
mod join;
mod tags;
mod typeset;

use anyhow::{Context, Result, ensure};
use serde::Deserialize;

use self::canvas::Canvas;
use self::fontconfig::FontFiles;
use self::typeset::{Line, Typesetter};
use super::content::FileRow;

/// What the renderer measured, in points from the top left corner of a page.
#[derive(Debug, Deserialize)]
pub struct Stencil {
    page_height: f32,
    rows: Vec<RowArea>,
    page_numbers: Vec<PageNumber>,
    /// The number of the object that tags the table's body, unless the document has no tags.
    table_body: Option<u32>,
}

/// The room for rows on one page.
#[derive(Debug, Deserialize)]
struct RowArea {
    page: usize,
    top: f32,
    bottom: f32,
    cells: Vec<Cell>,
}

#[derive(Debug, Deserialize)]
struct Cell {
    value: Column,
    text: TextStyle,
    left: f32,
    width: f32,
    above: f32,
    below: f32,
    rule: f32,
    rule_color: [f32; 3],
}

#[derive(Debug, Clone, Copy, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Column {
    Path,
    Sha1,
    Access,
}

#[derive(Debug, Deserialize)]
struct TextStyle {
    families: Vec<String>,
    bold: bool,
    color: [f32; 3],
    /// 0 is left, 1 is right.
    align: f32,
    size: f32,
    left: f32,
    width: f32,
    line_height: f32,
    baseline: f32,
}

#[derive(Debug, Deserialize)]
struct PageNumber {
    page: usize,
    parts: Vec<Part>,
    text: TextStyle,
}

#[derive(Debug, Deserialize)]
#[serde(tag = "kind", rename_all = "lowercase")]
enum Part {
    Text { text: String },
    Page,
    Pages,
}

/// The finished PDF, and whether some character had no font.
pub(super) fn fill(pdf: &[u8], stencil: &Stencil, files: &[FileRow]) -> Result<(Vec<u8>, bool)> {
    let [first, rest] = stencil.rows.as_slice() else {
        anyhow::bail!("the file table's placeholder rows were not laid out")
    };
    ensure!(
        rest.page == first.page + 1,
        "the file table's placeholder rows are not on adjoining pages"
    );
    let styles = first
        .cells
        .iter()
        .map(|cell| &cell.text)
        .chain(stencil.page_numbers.iter().map(|number| &number.text));
    let font_files = FontFiles::matching(styles)?;
    let mut typesetter = Typesetter::new(&font_files);

    let mut document = join::Joined::new(pdf, first.page, stencil.table_body)
        .context("cannot read the agreement that the file table joins")?;
    let table = draw_rows(
        stencil,
        [first, rest],
        files,
        document.first_mark,
        &mut typesetter,
    )?;
    document.insert(table, first.cells.len())?;
    let pages = document.originals();
    for (index, &original) in pages.iter().enumerate() {
        let mut canvas = Canvas::new(stencil.page_height);
        for number in stencil
            .page_numbers
            .iter()
            .filter(|number| number.page == original)
        {
            let text = number.parts.iter().map(|part| match part {
                Part::Text { text } => text.clone(),
                Part::Page => (index + 1).to_string(),
                Part::Pages => pages.len().to_string(),
            });
            for line in typesetter.lines(&text.collect::<String>(), &number.text, f32::INFINITY)? {
                canvas.artifact(|canvas| canvas.text(&line, &number.text, number.text.baseline));
            }
        }
        document.draw_on(index, canvas.finish());
    }
    Ok((
        document.finish(&typesetter.fonts)?,
        typesetter.missing_glyphs,
    ))
}

/// As in the built-in stylesheet, so that the table's last page is never nearly empty.
const LAST_ROWS_TOGETHER: usize = 13;

/// What to draw on each page of the table, and how many rows that is.
fn draw_rows(
    stencil: &Stencil,
    [first, rest]: [&RowArea; 2],
    files: &[FileRow],
    mut mark: usize,
    typesetter: &mut Typesetter<'_>,
) -> Result<Vec<(lopdf::Stream, usize)>> {
    let cells = &first.cells;
    let height = |lines: usize| {
        let of_cell = |cell: &Cell| {
            cell.above + lines as f32 * cell.text.line_height + cell.below + cell.rule
        };
        cells.iter().map(of_cell).fold(0.0, f32::max)
    };
    let most_lines = (1..10_000)
        .take_while(|&lines| rest.top + height(lines) <= rest.bottom)
        .last();
    let most_lines = most_lines.context("a page has no room for a row of the file table")?;

    let mut pages = Vec::new();
    let mut canvas = Canvas::new(stencil.page_height);
    let (mut top, mut bottom, mut rows) = (first.top, first.bottom, 0);
    let mut set = |file: &FileRow| {
        let set = |cell: &Cell| {
            let text = match cell.value {
                Column::Path => &file.path,
                Column::Sha1 => &file.checksum,
                Column::Access => &file.access,
            };
            typesetter.lines(text, &cell.text, cell.text.width)
        };
        let texts: Vec<Vec<Line>> = cells.iter().map(set).collect::<Result<_>>()?;
        anyhow::Ok((texts.iter().map(Vec::len).max().unwrap_or(0), texts))
    };
    let last_rows = files.len().saturating_sub(LAST_ROWS_TOGETHER);
    let heights = files[last_rows..]
        .iter()
        .map(|file| Ok(height(set(file)?.0)));
    let last_rows_height = heights.sum::<Result<f32>>()?;
    let keeps_last_rows = last_rows > 0 && rest.top + last_rows_height <= rest.bottom;
    for (position, file) in files.iter().enumerate() {
        let (line_count, texts) = set(file)?;

        // Only a row that is taller than a page is split.
        for skipped in (0..line_count).step_by(most_lines) {
            let row_height = height(most_lines.min(line_count - skipped));
            let starts_last_rows = keeps_last_rows && position == last_rows;
            let needed = if starts_last_rows {
                last_rows_height
            } else {
                row_height
            };
            if top + needed > bottom + 0.001 {
                let full = std::mem::replace(&mut canvas, Canvas::new(stencil.page_height));
                pages.push((full.finish(), rows));
                (top, bottom, rows, mark) = (rest.top, rest.bottom, 0, 0);
            }
            for (cell, lines) in cells.iter().zip(&texts) {
                let baseline = top + cell.text.baseline - first.top;
                canvas.cell(mark, |canvas| {
                    for (n, line) in lines.iter().skip(skipped).take(most_lines).enumerate() {
                        canvas.text(
                            line,
                            &cell.text,
                            baseline + n as f32 * cell.text.line_height,
                        );
                    }
                });
                mark += 1;
            }
            canvas.artifact(|canvas| {
                cells
                    .iter()
                    .for_each(|cell| canvas.rule(cell, top + row_height))
            });
            top += row_height;
            rows += 1;
        }
    }
    pages.push((canvas.finish(), rows));
    Ok(pages)
}
