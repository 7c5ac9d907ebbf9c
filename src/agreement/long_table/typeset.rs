//! Text into lines of glyphs: font fallback, shaping, wrapping and writing direction.

use std::borrow::Cow;
use std::cell::LazyCell;
use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::ops::Range;

use anyhow::{Context, Result};
use harfrust::{Buffer, BufferFlags, Direction, Feature, ShapeOptions, ShapePlan, ShaperFont, Tag};
use unicode_bidi::{BidiInfo, Level, ParagraphBidiInfo, get_base_direction_full};
use unicode_script::{Script, UnicodeScript};

use super::TextStyle;
use super::embed::Font;
use super::fontconfig::{Candidate, FontFiles};
use crate::agreement::wording::visible;

/// One glyph of a line. Its lengths are in ems.
#[derive(Debug, Clone, Copy)]
pub struct Glyph {
    pub font: usize,
    pub code: u16,
    /// `width` is how far a PDF reader advances by itself, and `advance` how far it should.
    pub width: f32,
    pub advance: f32,
    pub offset: (f32, f32),
    level: Level,
    starts_cluster: bool,
    is_space: bool,
    /// If this glyph ends a cluster, the byte of the paragraph at which that cluster ends.
    text_end: Option<usize>,
}

/// Glyphs from left to right.
pub type Line = Vec<Glyph>;

pub struct Typesetter<'a> {
    files: &'a FontFiles,
    pub fonts: Vec<Font<'a>>,
    pub missing_glyphs: bool,
    /// For each ranking of fonts, the glyphs of plain ASCII.
    ascii: HashMap<usize, Box<[Option<Glyph>; 128]>>,
    plans: HashMap<(usize, Direction, Option<harfrust::Script>), ShapePlan>,
}

/// A stretch of text with one font, script and direction.
struct Run<'a> {
    bytes: Range<usize>,
    font: Option<&'a Candidate>,
    script: Option<Script>,
    level: Level,
}

impl<'a> Typesetter<'a> {
    pub fn new(files: &'a FontFiles) -> Self {
        Self {
            files,
            fonts: Vec::new(),
            missing_glyphs: false,
            ascii: HashMap::new(),
            plans: HashMap::new(),
        }
    }

    /// Breaks where Unicode's line breaking algorithm allows it. A word that is wider than the
    /// line is broken between any two characters.
    pub fn lines(&mut self, text: &str, style: &TextStyle, width: f32) -> Result<Vec<Line>> {
        let (ranking, candidates) = self
            .files
            .ranking(style)
            .context("no fonts were looked up for a style")?;
        let room = width / style.size;
        let mut lines = Vec::new();
        let shown: Cow<'_, str> = match is_plain(text) {
            true => text.into(),
            false => text
                .chars()
                .map(|c| if c == '\t' { ' ' } else { visible(c) })
                .collect(),
        };
        // As in a short table, the whole cell reads in the direction of its first letter.
        let base = match get_base_direction_full(&*shown) {
            unicode_bidi::Direction::Rtl => Level::rtl(),
            _ => Level::ltr(),
        };
        for paragraph in shown.lines().flat_map(|line| line.split('\r')) {
            if base.is_ltr() && is_plain(paragraph) {
                break_lines(
                    paragraph,
                    &self.plain(paragraph, ranking, candidates)?,
                    room,
                    &mut lines,
                );
            } else {
                let start = lines.len();
                break_lines(
                    paragraph,
                    &self.shaped(paragraph, base, candidates)?,
                    room,
                    &mut lines,
                );
                lines[start..].iter_mut().for_each(put_in_visual_order);
            }
        }
        Ok(lines)
    }

    /// With kerning and ligatures off, an ASCII character is the same glyph wherever it stands.
    fn plain(
        &mut self,
        text: &str,
        ranking: usize,
        candidates: &'a [Candidate],
    ) -> Result<Vec<Glyph>> {
        let mut known = self
            .ascii
            .remove(&ranking)
            .unwrap_or_else(|| Box::new([None; 128]));
        let mut glyphs = Vec::with_capacity(text.len());
        for (at, byte) in text.bytes().enumerate() {
            let glyph = &mut known[usize::from(byte)];
            if glyph.is_none() {
                *glyph = self.shaped(&text[at..=at], Level::ltr(), candidates)?.pop();
            }
            glyphs.extend(glyph.map(|glyph| Glyph {
                text_end: Some(at + 1),
                ..glyph
            }));
        }
        self.ascii.insert(ranking, known);
        Ok(glyphs)
    }

    /// The glyphs of one paragraph, in reading order.
    fn shaped(
        &mut self,
        text: &str,
        base: Level,
        candidates: &'a [Candidate],
    ) -> Result<Vec<Glyph>> {
        let mut glyphs = Vec::new();
        for run in runs(text, base, candidates) {
            let characters = &text[run.bytes.clone()];
            match run.font {
                Some(candidate) => self.shape_run(characters, candidate, &run, &mut glyphs)?,
                None => {
                    self.missing_glyphs = true;
                    let stand_in = ['\u{fffd}', '?']
                        .into_iter()
                        .find_map(|c| Some((c, candidates.iter().find(|font| font.covers(c))?)));
                    let (sign, candidate) = stand_in.context("no font has even a question mark")?;
                    for (at, c) in characters.char_indices() {
                        self.shape_run(&sign.to_string(), candidate, &run, &mut glyphs)?;
                        if let Some(glyph) = glyphs.last_mut() {
                            glyph.text_end = Some(run.bytes.start + at + c.len_utf8());
                        }
                    }
                }
            }
        }
        Ok(glyphs)
    }

    fn shape_run(
        &mut self,
        text: &str,
        candidate: &'a Candidate,
        run: &Run<'_>,
        glyphs: &mut Vec<Glyph>,
    ) -> Result<()> {
        let number = self.load(candidate)?;
        let font = &mut self.fonts[number];
        let mut buffer = Buffer::new();
        buffer.push_str(text);
        buffer.set_direction(if run.level.is_rtl() {
            Direction::RightToLeft
        } else {
            Direction::LeftToRight
        });
        buffer.set_flags(BufferFlags::REMOVE_DEFAULT_IGNORABLES);
        buffer.guess_segment_properties();
        let (direction, script) = (buffer.direction(), buffer.script());
        let plan = match self.plans.entry((number, direction, script)) {
            Entry::Occupied(plan) => plan.into_mut(),
            Entry::Vacant(slot) => {
                let off = [b"kern", b"liga", b"clig"].map(|tag| Feature::new(Tag::new(tag), 0, ..));
                slot.insert(ShapePlan::new(&font.shaping, direction, script, None, &off))
            }
        };
        let options = ShapeOptions::new().plan(Some(plan));
        harfrust::shape(&ShaperFont::new(&font.shaping), &mut buffer, options)?;
        let mut shaped: Vec<_> = buffer
            .glyph_infos()
            .iter()
            .zip(buffer.glyph_positions())
            .collect();
        if run.level.is_rtl() {
            shaped.reverse();
        }

        let em = f32::from(font.metrics.units_per_em);
        let mut clusters = shaped
            .chunk_by(|(a, _), (b, _)| a.cluster == b.cluster)
            .peekable();
        while let Some(cluster) = clusters.next() {
            let end = clusters
                .peek()
                .map_or(text.len(), |next| next[0].0.cluster as usize);
            let characters = text
                .get(cluster[0].0.cluster as usize..end)
                .unwrap_or_default();
            // For searching and copying, the glyphs that take room share the cluster's text in
            // order.
            let mut rest = characters;
            for (n, (info, position)) in cluster.iter().enumerate() {
                let is_last_to_advance = cluster[n + 1..]
                    .iter()
                    .all(|(_, later)| later.x_advance == 0);
                let share = match (is_last_to_advance, position.x_advance) {
                    (true, _) => rest.len(),
                    (false, 0) => 0,
                    (false, _) => rest.ceil_char_boundary(1),
                };
                let (code, width) = font.code(info.glyph_id as u16, &rest[..share])?;
                rest = &rest[share..];
                glyphs.push(Glyph {
                    font: number,
                    code,
                    width,
                    advance: position.x_advance as f32 / em,
                    offset: (position.x_offset as f32 / em, position.y_offset as f32 / em),
                    level: run.level,
                    starts_cluster: n == 0,
                    is_space: characters == " ",
                    text_end: (n + 1 == cluster.len()).then_some(run.bytes.start + end),
                });
            }
        }
        Ok(())
    }

    fn load(&mut self, candidate: &'a Candidate) -> Result<usize> {
        if let Some(number) = self.fonts.iter().position(|font| font.is(candidate)) {
            return Ok(number);
        }
        self.fonts
            .push(Font::new(candidate, self.files.read(&candidate.path)?)?);
        Ok(self.fonts.len() - 1)
    }
}

fn is_plain(text: &str) -> bool {
    text.bytes().all(|byte| (b' '..=b'~').contains(&byte))
}

/// Joiners, direction marks and the like. They need no glyph, so any font will do.
fn is_invisible(c: char) -> bool {
    matches!(c, '\u{ad}' | '\u{34f}' | '\u{61c}' | '\u{180b}'..='\u{180f}' | '\u{200b}'..='\u{200f}'
        | '\u{202a}'..='\u{202e}' | '\u{2060}'..='\u{206f}' | '\u{fe00}'..='\u{fe0f}'
        | '\u{e0000}'..='\u{e0fff}')
}

fn runs<'a>(text: &str, base: Level, candidates: &'a [Candidate]) -> Vec<Run<'a>> {
    let levels = ParagraphBidiInfo::new(text, Some(base)).levels;
    let mut runs: Vec<Run<'a>> = Vec::new();
    for (at, c) in text.char_indices() {
        let script =
            Some(c.script()).filter(|script| !matches!(script, Script::Common | Script::Inherited));
        // An accent or a joiner stays with the letter before it.
        let before = runs
            .last()
            .and_then(|run| run.font)
            .filter(|font| is_invisible(c) || (c.script() == Script::Inherited && font.covers(c)));
        let font = before.or_else(|| {
            candidates
                .iter()
                .find(|font| is_invisible(c) || font.covers(c))
        });
        let same_font =
            |run: &Run<'_>| run.font.map(std::ptr::from_ref) == font.map(std::ptr::from_ref);
        let same_script =
            |run: &Run<'_>| script.is_none() || run.script.is_none() || run.script == script;
        match runs.last_mut() {
            Some(run) if run.level == levels[at] && same_font(run) && same_script(run) => {
                run.bytes.end += c.len_utf8();
                run.script = run.script.or(script);
            }
            _ => runs.push(Run {
                bytes: at..at + c.len_utf8(),
                font,
                script,
                level: levels[at],
            }),
        }
    }
    runs
}

fn break_lines(text: &str, mut glyphs: &[Glyph], room: f32, lines: &mut Vec<Line>) {
    // Line breaks are found lazily, because most cells fit on one line.
    let breaks = LazyCell::new(|| {
        unicode_linebreak::linebreaks(text)
            .map(|(at, _)| at)
            .collect::<Vec<_>>()
    });
    let ends_word = |glyph: &Glyph| {
        glyph
            .text_end
            .is_some_and(|end| breaks.binary_search(&end).is_ok())
    };
    loop {
        let mut used = 0.0;
        let overflows = |glyph: &Glyph| {
            used += glyph.advance;
            used > room && !glyph.is_space
        };
        let Some(overflow) = glyphs.iter().position(overflows) else {
            return lines.push(glyphs.to_vec());
        };
        let after_word = (1..=overflow).rfind(|&at| ends_word(&glyphs[at - 1]));
        let between_clusters = || (1..=overflow).rfind(|&at| glyphs[at].starts_cluster);
        let (line, rest) = glyphs.split_at(
            after_word
                .or_else(between_clusters)
                .unwrap_or(overflow.max(1)),
        );
        lines.push(line.to_vec());
        glyphs = rest;
    }
}

fn put_in_visual_order(line: &mut Line) {
    let levels: Vec<_> = line.iter().map(|glyph| glyph.level).collect();
    *line = BidiInfo::reorder_visual(&levels)
        .into_iter()
        .map(|index| line[index])
        .collect();
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn style() -> TextStyle {
        let style = json!({
            "families": ["Noto Sans"], "bold": false, "color": [0, 0, 0], "align": 0,
            "size": 8, "left": 0, "width": 100, "line_height": 11, "baseline": 8,
        });
        serde_json::from_value(style).unwrap()
    }

    #[test]
    fn lines_break_where_unicode_allows() {
        let style = style();
        let files = FontFiles::matching([&style].into_iter()).unwrap();
        let mut typesetter = Typesetter::new(&files);
        for (text, width, first_line) in [
            ("aaaa/bbbbbbbb", 45.0, "aaaa/"),
            ("aaaa bb\u{a0}cccccc", 45.0, "aaaa "),
            ("aaaa\u{2014}bbbbbbbb", 45.0, "aaaa\u{2014}"),
            // A line must not start with a full stop.
            ("数据数据。数", 33.0, "数据数"),
        ] {
            let lines = typesetter.lines(text, &style, width).unwrap();
            assert_eq!(lines[0].len(), first_line.chars().count(), "{text}");
        }
    }

    #[test]
    fn any_text_is_set_within_its_width() {
        let style = style();
        let files = FontFiles::matching([&style].into_iter()).unwrap();
        let mut typesetter = Typesetter::new(&files);
        let blocks = [
            '\0'..='\u{7f}',
            '\u{300}'..='\u{3ff}',
            '\u{590}'..='\u{6ff}',
            '\u{900}'..='\u{97f}',
            '\u{2000}'..='\u{206f}',
            '\u{4e00}'..='\u{4eff}',
            '\u{1f600}'..='\u{10ffff}',
        ];
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..200 {
            let text: String = (0..rng.usize(1..60))
                .map(|_| (rng.usize(..blocks.len()), rng.fork()))
                .map(|(block, mut rng)| rng.char(blocks[block].clone()))
                .collect();
            for line in typesetter.lines(&text, &style, style.width).unwrap() {
                let inked = line
                    .iter()
                    .filter(|glyph| !glyph.is_space)
                    .map(|glyph| glyph.advance * style.size);
                assert!(inked.sum::<f32>() <= style.width + 0.01, "{text:?}");
            }
        }
        for font in &typesetter.fonts {
            font.embed(&mut lopdf::Document::new()).unwrap();
        }
    }
}
