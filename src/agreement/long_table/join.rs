//! Puts the table's pages into WeasyPrint's document, whose metadata, bookmarks and attachment
//! stay.

use anyhow::{Context, Result};
use lopdf::{Dictionary, Document, Object, ObjectId, Stream};

use super::canvas::font_name;
use super::embed::Font;

pub struct Joined {
    document: Document,
    pages: Vec<Page>,
}

struct Page {
    id: ObjectId,
    /// Which of WeasyPrint's pages it is, or is a copy of.
    original: usize,
    contents: Vec<ObjectId>,
}

impl Joined {
    /// Draws `table` on the page `first`, and on copies of the page after it.
    pub fn new(pdf: &[u8], first: usize, table: Vec<Stream>) -> Result<Self> {
        let mut document = Document::load_mem(pdf)?;
        // WeasyPrint leaves its own coordinates in force at the end of a page.
        let [save, restore] = ["q\n", "\nQ\n"]
            .map(|operator| document.add_object(Stream::new(Dictionary::new(), operator.into())));
        let page = |(original, id)| Page {
            id,
            original,
            contents: [vec![save], document.get_page_contents(id), vec![restore]].concat(),
        };
        let mut pages: Vec<_> = document
            .get_pages()
            .into_values()
            .enumerate()
            .map(page)
            .collect();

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

        let mut joined = Self { document, pages };
        for (n, rows) in table.into_iter().enumerate() {
            joined.draw_on(first + n, rows);
        }
        Ok(joined)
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
        Ok(pdf)
    }
}
