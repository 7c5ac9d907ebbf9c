//! Puts the table's pages into WeasyPrint's document, whose metadata, bookmarks and attachment
//! stay.

use anyhow::{Context, Result};
use lopdf::{Dictionary, Document, Object, ObjectId, Stream};

use super::canvas::font_name;
use super::embed::Font;
use super::tags::{self, PageRows, RowTags};

pub struct Joined {
    document: Document,
    pages: Vec<Page>,
    /// The page on which the table starts.
    first: usize,
    /// The first number that is free for marking a cell on that page.
    pub first_mark: usize,
    table_body: Option<u32>,
    tags: Option<RowTags>,
}

struct Page {
    id: ObjectId,
    /// Which of WeasyPrint's pages it is, or is a copy of.
    original: usize,
    contents: Vec<ObjectId>,
}

impl Joined {
    pub fn new(pdf: &[u8], first: usize, table_body: Option<u32>) -> Result<Self> {
        let mut document = Document::load_mem(pdf)?;
        // WeasyPrint leaves its own coordinates in force at the end of a page.
        let [save, restore] = ["q\n", "\nQ\n"]
            .map(|operator| document.add_object(Stream::new(Dictionary::new(), operator.into())));
        let page = |(original, id)| Page {
            id,
            original,
            contents: [vec![save], document.get_page_contents(id), vec![restore]].concat(),
        };
        let pages: Vec<_> = document
            .get_pages()
            .into_values()
            .enumerate()
            .map(page)
            .collect();

        let start = pages
            .get(first)
            .context("the table's first page is missing")?
            .id;
        let first_mark = match table_body {
            Some(_) => tags::marks_of(&mut document, start)?.len(),
            None => 0,
        };
        Ok(Self {
            document,
            pages,
            first,
            first_mark,
            table_body,
            tags: None,
        })
    }

    /// Draws `table` on its first page, and on copies of the page after that.
    pub fn insert(&mut self, table: Vec<(Stream, usize)>, columns: usize) -> Result<()> {
        let (document, pages, first) = (&mut self.document, &mut self.pages, self.first);
        let blank = pages
            .get(first + 1)
            .context("the stencil's page is missing")?;
        let mut copy = document
            .objects
            .remove(&blank.id)
            .context("a page is missing")?
            .as_dict()?
            .clone();
        // An annotation belongs to one page only.
        copy.remove(b"Annots");
        let new_page = |_| Page {
            id: document.add_object(copy.clone()),
            original: blank.original,
            contents: blank.contents.clone(),
        };
        let copies: Vec<_> = (1..table.len()).map(new_page).collect();
        pages.splice(first + 1..=first + 1, copies);

        let mut drawn = Vec::new();
        for (n, (drawing, rows)) in table.into_iter().enumerate() {
            self.draw_on(first + n, drawing);
            let first_mark = if n == 0 { self.first_mark } else { 0 };
            drawn.push(PageRows {
                page: self.pages[first + n].id,
                first_mark,
                rows,
            });
        }
        if let Some(body) = self.table_body {
            self.tags = Some(RowTags::link(&mut self.document, body, columns, drawn)?);
        }
        Ok(())
    }

    /// For each page, the page of WeasyPrint's that it comes from.
    pub fn originals(&self) -> Vec<usize> {
        self.pages.iter().map(|page| page.original).collect()
    }

    pub fn draw_on(&mut self, page: usize, drawing: Stream) {
        self.pages[page]
            .contents
            .push(self.document.add_object(drawing));
    }

    pub fn finish(self, fonts: &[Font<'_>]) -> Result<Vec<u8>> {
        let Self {
            mut document,
            pages,
            tags,
            ..
        } = self;
        let references = |ids: &mut dyn Iterator<Item = ObjectId>| {
            ids.map(Object::Reference).collect::<Vec<_>>()
        };
        for page in &pages {
            document
                .get_dictionary_mut(page.id)?
                .set("Contents", references(&mut page.contents.iter().copied()));
        }
        let tree = document.catalog()?.get(b"Pages")?.as_reference()?;
        let tree = document.get_dictionary_mut(tree)?;
        tree.set("Kids", references(&mut pages.iter().map(|page| page.id)));
        tree.set("Count", pages.len() as i64);

        // All of WeasyPrint's pages share one dictionary of resources.
        let resources = document
            .get_dictionary(pages[0].id)?
            .get(b"Resources")?
            .as_reference()?;
        let mut named_fonts = document
            .get_dict_in_dict(document.get_dictionary(resources)?, b"Font")?
            .clone();
        for (number, font) in fonts.iter().enumerate() {
            named_fonts.set(font_name(number), font.embed(&mut document)?);
        }
        document
            .get_dictionary_mut(resources)?
            .set("Font", named_fonts);

        let mut pdf = Vec::new();
        document.save_to(&mut pdf)?;
        // Whatever is appended, a signature too, has to start on a line of its own.
        pdf.push(b'\n');
        if let Some(tags) = tags {
            tags.append(&document, &mut pdf)?;
        }
        Ok(pdf)
    }
}
