//! The tags of the table's rows, by which a screen reader follows it.
//!
//! Each row takes an object for itself and one for each cell. As `lopdf` objects those would need
//! most of a gigabyte for 100,000 files. So they are written as text into compressed object
//! streams, in an update that is appended to the saved document.

use std::fmt::Write as _;
use std::io::Write as _;

use anyhow::{Context, Result};
use lopdf::{Document, Object, ObjectId};

use super::embed::compressed;

/// How many objects share one stream.
const OBJECTS_PER_STREAM: usize = 1000;

/// The rows on one page. Their cells are marked with consecutive numbers.
pub struct PageRows {
    pub page: ObjectId,
    pub first_mark: usize,
    pub rows: usize,
}

/// Objects that the document refers to already, and that have yet to be written.
pub struct RowTags {
    body: u32,
    columns: usize,
    pages: Vec<PageRows>,
    first_number: u32,
}

impl RowTags {
    /// Reserves the objects' numbers, and hangs them under the table body with the number `body`.
    pub fn link(
        document: &mut Document,
        body: u32,
        columns: usize,
        pages: Vec<PageRows>,
    ) -> Result<Self> {
        let first_number = document.max_id + 1;
        let mut numbers = (first_number..).map(|number| Object::Reference((number, 0)));
        let mut rows = Vec::new();
        for (index, page) in pages.iter().enumerate() {
            let mut cells = Vec::new();
            for _ in 0..page.rows {
                rows.extend(numbers.next());
                cells.extend(numbers.by_ref().take(columns));
            }
            if index == 0 {
                marks_of(document, page.page)?.extend(cells);
            } else {
                // A copied page needs an entry of its own.
                let entries = parent_tree(document)?;
                let key = entries.len() as i64 / 2;
                entries.extend([key.into(), cells.into()]);
                document
                    .get_dictionary_mut(page.page)?
                    .set("StructParents", key);
            }
        }
        document.max_id += u32::try_from(rows.len() * (columns + 1))?;
        document.get_dictionary_mut((body, 0))?.set("K", rows);
        Ok(Self {
            body,
            columns,
            pages,
            first_number,
        })
    }

    /// The PDF objects of the rows and cells as text, in the order of their numbers.
    fn objects(&self) -> impl Iterator<Item = String> {
        let &Self { body, columns, .. } = self;
        let rows = self.pages.iter().flat_map(move |page| {
            (0..page.rows).map(move |row| (page.page.0, page.first_mark + row * columns))
        });
        let numbers = (self.first_number as usize..).step_by(columns + 1);
        rows.zip(numbers)
            .flat_map(move |((page, first_mark), row)| {
                let mut kids = String::new();
                for cell in 1..=columns {
                    let _ = write!(kids, "{} 0 R ", row + cell);
                }
                let cells = (first_mark..first_mark + columns)
                    .map(move |mark| format!("<</S/TD/P {row} 0 R/Pg {page} 0 R/K {mark}>>"));
                std::iter::once(format!("<</S/TR/P {body} 0 R/K[{kids}]>>")).chain(cells)
            })
    }

    /// Appends the objects to `pdf`, which is `document` as it was saved.
    pub fn append(&self, document: &Document, pdf: &mut Vec<u8>) -> Result<()> {
        let tail = String::from_utf8_lossy(&pdf[pdf.len().saturating_sub(40)..]).into_owned();
        let previous = tail
            .split_whitespace()
            .nth_back(1)
            .context("the PDF has no trailer")?;

        // A cross-reference entry is a kind, then a stream's number and a place in it, or an
        // offset.
        let entry = |kind: u8, at: usize, place: usize| {
            [
                [kind].as_slice(),
                &(at as u32).to_be_bytes(),
                &(place as u16).to_be_bytes(),
            ]
            .concat()
        };
        let (mut packed, mut streams) = (Vec::new(), Vec::new());
        // Saving gave the number after `max_id` to the document's own cross-reference stream.
        let first_stream = document.max_id as usize + 2;
        let mut number = first_stream;
        let mut objects = (self.first_number..).zip(self.objects()).peekable();
        while objects.peek().is_some() {
            let (mut index, mut texts, mut count) = (String::new(), String::new(), 0);
            for (object, text) in objects.by_ref().take(OBJECTS_PER_STREAM) {
                write!(index, "{object} {} ", texts.len())?;
                texts += &text;
                packed.extend(entry(2, number, count));
                count += 1;
            }
            streams.extend(entry(1, pdf.len(), 0));
            let keys = format!("/Type/ObjStm/N {count}/First {}", index.len());
            write_stream(pdf, number, &keys, (index + &texts).as_bytes())?;
            number += 1;
        }

        let offset = pdf.len();
        streams.extend(entry(1, offset, 0));
        let mut keys = format!(
            "/Type/XRef/W[1 4 2]/Size {}/Prev {previous}/Index[{} {} {first_stream} {}]",
            number + 1,
            self.first_number,
            packed.len() / 7,
            streams.len() / 7,
        );
        for name in ["Root", "Info"] {
            write!(
                keys,
                "/{name} {} 0 R",
                document.trailer.get(name.as_bytes())?.as_reference()?.0
            )?;
        }
        keys += "/ID[";
        for part in document.trailer.get(b"ID")?.as_array()? {
            write!(keys, "<{}>", hex::encode(part.as_str()?))?;
        }
        keys += "]";
        write_stream(pdf, number, &keys, &[packed, streams].concat())?;
        Ok(write!(pdf, "startxref\n{offset}\n%%EOF\n")?)
    }
}

/// The PDF's parent tree: for each page and link a key, counted from 0, then its marks' owners.
fn parent_tree(document: &mut Document) -> Result<&mut Vec<Object>> {
    let root = document.get_dict_in_dict(document.catalog()?, b"StructTreeRoot")?;
    let tree = root.get(b"ParentTree")?.as_reference()?;
    Ok(document
        .get_dictionary_mut(tree)?
        .get_mut(b"Nums")?
        .as_array_mut()?)
}

/// The element that each mark on the page belongs to.
pub fn marks_of(document: &mut Document, page: ObjectId) -> Result<&mut Vec<Object>> {
    let key = document
        .get_dictionary(page)?
        .get(b"StructParents")?
        .as_i64()?;
    let marks = parent_tree(document)?.get_mut(usize::try_from(key)? * 2 + 1);
    Ok(marks.context("a page has no tags")?.as_array_mut()?)
}

fn write_stream(pdf: &mut Vec<u8>, number: usize, keys: &str, content: &[u8]) -> Result<()> {
    let content = compressed(content).content;
    let length = content.len();
    write!(
        pdf,
        "{number} 0 obj\n<<{keys}/Filter/FlateDecode/Length {length}>>\nstream\n"
    )?;
    pdf.extend(content);
    Ok(write!(pdf, "\nendstream\nendobj\n")?)
}
