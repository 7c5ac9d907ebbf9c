//! Makes an AMQP 0-9-1 frame fit for lapin to read and to send again, without changing its length.

use std::ops::Range;

const METHOD: u8 = 1;
const CONTENT_HEADER: u8 = 2;
const BASIC_DELIVER: [u8; 4] = [0, 60, 0, 60];

/// lapin reads 64 levels of headers. Deeper ones than this become plain bytes.
const MAX_NESTING: usize = 32;

/// Repairs the frame that `received` starts with, and returns its length. Returns `None` until
/// enough of the frame has arrived.
pub fn repair(received: &mut [u8]) -> Option<usize> {
    let mut frame = Rest(received);
    let kind = frame.take(3)?[0];
    let size = frame.size()?;
    // What is malformed is left for lapin to refuse.
    let _ = match kind {
        METHOD => Rest(frame.take(size)?).method(),
        CONTENT_HEADER => Rest(frame.take(size)?).properties(),
        _ => None,
    };
    Some(size + 8)
}

/// Where one header stands in its frame.
pub struct Entry {
    pub name: Range<usize>,
    pub whole: Range<usize>,
}

/// Finds the table of headers in a whole frame, and its entries. Returns `None` if it has none.
pub fn headers(frame: &mut [u8]) -> Option<(Range<usize>, Vec<Entry>)> {
    let length = frame.len();
    let mut rest = Rest(frame);
    let kind = rest.take(7)?[0];
    let present = u16::from_be_bytes(*rest.take(14)?.last_chunk()?);
    let has = |property: u8| present & (0x8000 >> property) != 0;
    if kind != CONTENT_HEADER || !has(2) {
        return None;
    }
    // The content's type and encoding come first.
    (0..2)
        .filter(|&property| has(property))
        .try_for_each(|_| rest.short_string())?;
    let mut table = rest.sized()?;
    let end = length - rest.0.len();
    let (whole, mut entries) = (end - table.0.len()..end, Vec::new());
    while !table.0.is_empty() {
        let start = end - table.0.len();
        table.short_string()?;
        let name = start + 1..end - table.0.len();
        table.value(1)?;
        entries.push(Entry {
            name,
            whole: start..end - table.0.len(),
        });
    }
    (end < length).then_some((whole, entries))
}

/// Whether `received` starts with a content header.
pub fn is_content_header(received: &[u8]) -> bool {
    received.first() == Some(&CONTENT_HEADER)
}

/// The size of the body that a content header announces.
pub fn body_size(header: &[u8]) -> Option<usize> {
    let size = u64::from_be_bytes(*header.get(11..)?.first_chunk()?);
    Some(size.min(u32::MAX.into()) as usize)
}

/// The part of a frame that is still to be gone through.
struct Rest<'a>(&'a mut [u8]);

impl<'a> Rest<'a> {
    fn take(&mut self, count: usize) -> Option<&'a mut [u8]> {
        self.0.split_off_mut(..count)
    }

    fn skip(&mut self, count: usize) -> Option<()> {
        self.take(count).map(drop)
    }

    fn size(&mut self) -> Option<usize> {
        Some(u32::from_be_bytes(*self.take(4)?.first_chunk()?) as usize)
    }

    fn sized(&mut self) -> Option<Self> {
        let size = self.size()?;
        self.take(size).map(Rest)
    }

    fn short_string(&mut self) -> Option<()> {
        let length = self.take(1)?[0];
        let text = self.take(length.into())?;
        let is_text = str::from_utf8(text).is_ok();
        // lapin reads a NUL, but will not write one.
        for byte in text
            .iter_mut()
            .filter(|byte| **byte == 0 || !(is_text || byte.is_ascii()))
        {
            *byte = b'?';
        }
        Some(())
    }

    fn method(&mut self) -> Option<()> {
        if *self.take(4)? == BASIC_DELIVER {
            // The consumer's tag, the delivery's tag and flag, the exchange and the routing key.
            self.short_string()?;
            self.skip(9)?;
            self.short_string()?;
            self.short_string()?;
        }
        Some(())
    }

    fn properties(&mut self) -> Option<()> {
        const HEADERS: u8 = 2;
        const DELIVERY_MODE: u8 = 3;
        const PRIORITY: u8 = 4;
        const TIMESTAMP: u8 = 9;
        let present = u16::from_be_bytes(*self.take(14)?.last_chunk()?);
        (0..14)
            .filter(|property| present & (0x8000 >> property) != 0)
            .try_for_each(|property| match property {
                HEADERS => self.sized()?.table(1),
                DELIVERY_MODE | PRIORITY => self.skip(1),
                TIMESTAMP => self.skip(8),
                _ => self.short_string(),
            })
    }

    fn table(mut self, depth: usize) -> Option<()> {
        while !self.0.is_empty() {
            self.short_string()?;
            self.value(depth)?;
        }
        Some(())
    }

    fn array(mut self, depth: usize) -> Option<()> {
        while !self.0.is_empty() {
            self.value(depth)?;
        }
        Some(())
    }

    fn value(&mut self, depth: usize) -> Option<()> {
        let tag = self.take(1)?.first_mut()?;
        if depth >= MAX_NESTING && matches!(tag, b'F' | b'A') {
            *tag = b'x';
        }
        match tag {
            b'F' => self.sized()?.table(depth + 1),
            b'A' => self.sized()?.array(depth + 1),
            b'S' | b'x' => self.sized().map(drop),
            b'V' => Some(()),
            b't' | b'b' | b'B' => self.skip(1),
            b's' | b'u' | b'U' => self.skip(2),
            b'I' | b'i' | b'f' => self.skip(4),
            b'D' => self.skip(5),
            b'l' | b'L' | b'd' | b'T' => self.skip(8),
            _ => None,
        }
    }
}
