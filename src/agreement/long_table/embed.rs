//! A font in use, and its subset in the PDF.

use std::collections::HashMap;
use std::fmt::Write;
use std::io::Write as _;
use std::sync::Arc;

use anyhow::{Context, Result, anyhow};
use flate2::Compression;
use flate2::write::ZlibEncoder;
use lopdf::{Document, Object, ObjectId, Stream, dictionary};
use skrifa::instance::{LocationRef, Size};
use skrifa::metrics::{GlyphMetrics, Metrics};
use skrifa::string::StringId;
use skrifa::{FontRef, MetadataProvider, Tag};
use subsetter::GlyphRemapper;

use super::fontconfig::Candidate;
use crate::text::sha256;

pub struct Font<'a> {
    source: &'a Candidate,
    bytes: &'a [u8],
    face: FontRef<'a>,
    /// In the font's own units, as `glyph_metrics` is.
    pub metrics: Metrics,
    glyph_metrics: GlyphMetrics<'a>,
    pub shaping: harfrust::Font,
    /// For each character code, its glyph and the text that it stands for.
    codes: Vec<(u16, String)>,
    codes_by_glyph: HashMap<u16, Vec<u16>>,
}

impl<'a> Font<'a> {
    pub fn new(source: &'a Candidate, bytes: &'a Arc<Vec<u8>>) -> Result<Self> {
        let unreadable = || format!("{} is not a font", source.path.display());
        let face = FontRef::from_index(bytes, source.index).with_context(unreadable)?;
        let shared: Arc<dyn AsRef<[u8]> + Send + Sync> = bytes.clone();
        Ok(Self {
            source,
            bytes,
            metrics: face.metrics(Size::unscaled(), LocationRef::default()),
            glyph_metrics: face.glyph_metrics(Size::unscaled(), LocationRef::default()),
            shaping: harfrust::Font::new(shared, source.index).with_context(unreadable)?,
            face,
            codes: vec![(0, String::new())],
            codes_by_glyph: [(0, vec![0])].into(),
        })
    }

    pub fn is(&self, candidate: &Candidate) -> bool {
        (&self.source.path, self.source.index) == (&candidate.path, candidate.index)
    }

    fn is_cff(&self) -> bool {
        self.face.table_data(Tag::new(b"glyf")).is_none()
    }

    /// The code that draws `glyph` for `text`, and its width.
    ///
    /// Arabic letters share glyphs, so a glyph gets a code for each text. CFF fonts cannot do that.
    pub fn code(&mut self, glyph: u16, text: &str) -> Result<(u16, f32)> {
        let (one_code, width) = (self.is_cff(), self.width(glyph) / 1000.0);
        let known = self.codes_by_glyph.entry(glyph).or_default();
        if let Some(&code) = known
            .iter()
            .find(|&&code| one_code || self.codes[usize::from(code)].1 == text)
        {
            return Ok((code, width));
        }
        let code = u16::try_from(self.codes.len())
            .context("the file table uses too many different characters")?;
        self.codes.push((glyph, text.to_owned()));
        known.push(code);
        Ok((code, width))
    }

    fn width(&self, glyph: u16) -> f32 {
        self.thousandths(
            self.glyph_metrics
                .advance_width(glyph.into())
                .unwrap_or(0.0),
        )
    }

    fn thousandths(&self, units: f32) -> f32 {
        units * 1000.0 / f32::from(self.metrics.units_per_em)
    }

    pub fn embed(&self, document: &mut Document) -> Result<ObjectId> {
        let mut glyphs = GlyphRemapper::new();
        let glyph_map: Vec<u8> = self
            .codes
            .iter()
            .flat_map(|&(glyph, _)| glyphs.remap(glyph).to_be_bytes())
            .collect();
        let subset = subsetter::subset(self.bytes, self.source.index, &glyphs)
            .map_err(|error| anyhow!("cannot embed {}: {error}", self.source.path.display()))?;
        let name = self.subset_name(&subset);

        let Metrics {
            bounds,
            ascent,
            descent,
            cap_height,
            ..
        } = self.metrics;
        let bounds = bounds.unwrap_or_default();
        let bounds = [bounds.x_min, bounds.y_min, bounds.x_max, bounds.y_max];
        let mut descriptor = dictionary! {
            "Type" => "FontDescriptor",
            "FontName" => name.as_str(),
            "Flags" => 4,
            "FontBBox" => bounds.map(|n| self.thousandths(n).into()).to_vec(),
            "ItalicAngle" => 0,
            "Ascent" => self.thousandths(ascent),
            "Descent" => self.thousandths(descent),
            "CapHeight" => self.thousandths(cap_height.unwrap_or(ascent)),
            "StemV" => 80,
        };
        let widths: Vec<Object> = self
            .codes
            .iter()
            .map(|&(glyph, _)| self.width(glyph).into())
            .collect();
        let mut descendant = dictionary! {
            "Type" => "Font",
            "BaseFont" => name.as_str(),
            "CIDSystemInfo" => dictionary! {
                "Registry" => Object::string_literal("Adobe"),
                "Ordering" => Object::string_literal("Identity"),
                "Supplement" => 0,
            },
            "W" => vec![0.into(), widths.into()],
        };
        if self.is_cff() {
            let outlines = FontRef::new(&subset)
                .ok()
                .and_then(|face| face.table_data(Tag::new(b"CFF ")));
            let outlines = outlines.context("a font has no outlines that can be embedded")?;
            let mut program = compressed(outlines.as_bytes());
            program.dict.set("Subtype", "CIDFontType0C");
            descriptor.set("FontFile3", document.add_object(program));
            descendant.set("Subtype", "CIDFontType0");
        } else {
            let mut program = compressed(&subset);
            program.dict.set("Length1", subset.len() as i64);
            descriptor.set("FontFile2", document.add_object(program));
            descendant.set("Subtype", "CIDFontType2");
            descendant.set("CIDToGIDMap", document.add_object(compressed(&glyph_map)));
        }
        descendant.set("FontDescriptor", document.add_object(descriptor));
        let font = dictionary! {
            "Type" => "Font",
            "Subtype" => "Type0",
            "BaseFont" => name.as_str(),
            "Encoding" => "Identity-H",
            "DescendantFonts" => vec![document.add_object(descendant).into()],
            "ToUnicode" => document.add_object(compressed(self.text_map().as_bytes())),
        };
        Ok(document.add_object(font))
    }

    /// A subset's name starts with six capitals that tell it from other subsets.
    fn subset_name(&self, subset: &[u8]) -> String {
        let tag: String = sha256(subset)
            .bytes()
            .take(6)
            .map(|byte| char::from(b'A' + byte % 26))
            .collect();
        let name = self
            .face
            .localized_strings(StringId::POSTSCRIPT_NAME)
            .english_or_first();
        format!(
            "{tag}+{}",
            name.map_or("Font".into(), |name| name.to_string())
        )
    }

    /// The CMap that makes the table searchable.
    fn text_map(&self) -> String {
        let mut map = String::from(
            "/CIDInit /ProcSet findresource begin\n12 dict begin\nbegincmap\n/CIDSystemInfo << \
             /Registry (Adobe) /Ordering (UCS) /Supplement 0 >> def\n/CMapName \
             /Adobe-Identity-UCS def\n/CMapType 2 def\n1 begincodespacerange\n<0000> \
             <ffff>\nendcodespacerange\n",
        );
        let entries: Vec<_> = self.codes.iter().enumerate().skip(1).collect();
        // A section holds at most 100 entries.
        for section in entries.chunks(100) {
            let _ = writeln!(map, "{} beginbfchar", section.len());
            for (code, (_, text)) in section {
                let utf16: Vec<u8> = text
                    .encode_utf16()
                    .take(256)
                    .flat_map(u16::to_be_bytes)
                    .collect();
                let _ = writeln!(map, "<{code:04x}> <{}>", hex::encode(utf16));
            }
            map += "endbfchar\n";
        }
        map + "endcmap\nCMapName currentdict /CMap defineresource pop\nend\nend\n"
    }
}

pub fn compressed(bytes: &[u8]) -> Stream {
    let mut encoder = ZlibEncoder::new(Vec::new(), Compression::new(3));
    let deflated = encoder
        .write_all(bytes)
        .and_then(|()| encoder.finish())
        .expect("writing to memory cannot fail");
    Stream::new(dictionary! { "Filter" => "FlateDecode" }, deflated)
}
