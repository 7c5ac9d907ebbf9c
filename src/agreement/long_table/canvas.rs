//! The drawing operators of one page.

use lopdf::Stream;
use std::fmt::Write as _;

use super::embed::compressed;
use super::typeset::Glyph;
use super::{Cell, TextStyle};

/// The name of a font among the page's resources.
pub fn font_name(number: usize) -> String {
    format!("RightsdTable{number}")
}

/// One page's drawing. Positions are measured from the top of the page, as in the stencil.
pub struct Canvas {
    page_height: f32,
    operators: String,
}

// Writing to a `String` cannot fail.
macro_rules! emit {
    ($canvas:ident, $($format:tt)+) => {{ let _ = write!($canvas.operators, $($format)+); }};
}

impl Canvas {
    pub fn new(page_height: f32) -> Self {
        Self {
            page_height,
            operators: String::new(),
        }
    }

    pub fn text(&mut self, line: &[Glyph], style: &TextStyle, baseline: f32) {
        let TextStyle {
            size,
            color: [red, green, blue],
            ..
        } = *style;
        let slack = style.width - size * line.iter().map(|glyph| glyph.advance).sum::<f32>();
        let (x, y) = (
            style.left + style.align * slack,
            self.page_height - baseline,
        );
        emit!(self, "BT {red:.3} {green:.3} {blue:.3} rg {x:.2} {y:.2} Td");
        for run in line.chunk_by(|a, b| a.font == b.font && a.offset.1 == b.offset.1) {
            emit!(
                self,
                "/{} {size:.2} Tf {:.2} Ts[<",
                font_name(run[0].font),
                run[0].offset.1 * size
            );
            for glyph in run {
                self.shift(glyph.offset.0);
                let digits = [12, 8, 4, 0]
                    .map(|bits| b"0123456789abcdef"[usize::from(glyph.code >> bits & 15)]);
                self.operators.extend(digits.map(char::from));
                self.shift(glyph.advance - glyph.width - glyph.offset.0);
            }
            self.operators += ">]TJ";
        }
        self.operators += " ET\n";
    }

    /// Marks what `draw` draws as the table cell with this number on its page.
    pub fn cell(&mut self, mark: usize, draw: impl FnOnce(&mut Self)) {
        emit!(self, "/TD<</MCID {mark}>>BDC\n");
        draw(self);
        self.operators += "EMC\n";
    }

    /// Marks what `draw` draws as something that a screen reader skips.
    pub fn artifact(&mut self, draw: impl FnOnce(&mut Self)) {
        self.operators += "/Artifact BMC\n";
        draw(self);
        self.operators += "EMC\n";
    }

    /// Adds a horizontal offset between two glyphs.
    fn shift(&mut self, ems: f32) {
        if ems.abs() > 0.0005 {
            emit!(self, ">{:.0}<", -1000.0 * ems);
        }
    }

    /// The line under a cell that ends at `bottom`.
    pub fn rule(&mut self, cell: &Cell, bottom: f32) {
        let Cell {
            left,
            width,
            rule,
            rule_color: [red, green, blue],
            ..
        } = *cell;
        if rule > 0.0 {
            let y = self.page_height - bottom;
            emit!(
                self,
                "{red:.3} {green:.3} {blue:.3} rg {left:.2} {y:.2} {width:.2} {rule:.2} re f\n"
            );
        }
    }

    pub fn finish(self) -> Stream {
        compressed(self.operators.as_bytes())
    }
}
