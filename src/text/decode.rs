//! Bytes to text. Every file and message is decoded here.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

use super::Invalid;

/// Decodes UTF-8 or UTF-16. An unmarked legacy encoding is refused rather than guessed.
pub fn decode(bytes: &[u8]) -> Result<Cow<'_, str>, Invalid> {
    decode_or(bytes, UTF_8)
}

/// Decodes text that was refused, with a placeholder for whatever cannot be decoded.
pub fn decode_lossily(bytes: &[u8]) -> Cow<'_, str> {
    decode(bytes).unwrap_or_else(|_| UTF_8.decode(bytes).0)
}

/// Decodes by the byte-order mark or the zero bytes of UTF-16, and otherwise as `unmarked`.
pub(super) fn decode_or<'a>(
    bytes: &'a [u8],
    unmarked: &'static Encoding,
) -> Result<Cow<'a, str>, Invalid> {
    let (encoding, mark) = match (bytes, Encoding::for_bom(bytes)) {
        ([0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..], _) => {
            return Err(Invalid::new(
                "encoding",
                "the text is UTF-32; save it as UTF-8",
            ));
        }
        (_, Some(marked)) => marked,
        ([1..=127, 0, 1..=127, 0, ..], _) => (UTF_16LE, 0),
        ([0, 1..=127, 0, 1..=127, ..], _) => (UTF_16BE, 0),
        _ => (unmarked, 0),
    };
    let bytes = &bytes[mark..];
    encoding
        .decode_without_bom_handling_and_without_replacement(bytes)
        .ok_or_else(|| {
            let (lossy, _) = encoding.decode_without_bom_handling(bytes);
            let line = lossy
                .lines()
                .take_while(|line| !line.contains('\u{fffd}'))
                .count()
                + 1;
            let problem = format!(
                "line {line} is not valid {}, perhaps a legacy encoding such as Windows-1252; \
                 save it as UTF-8",
                encoding.name()
            );
            Invalid::new("encoding", problem)
        })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn marked_and_unmarked_unicode_give_the_same_text() {
        let utf16 =
            |text: &str, order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect();
        let saved: [Vec<u8>; 5] = [
            "\u{feff}{\"é\"}".into(),
            utf16("\u{feff}{\"é\"}", u16::to_le_bytes),
            utf16("\u{feff}{\"é\"}", u16::to_be_bytes),
            utf16("{\"é\"}", u16::to_le_bytes),
            utf16("{\"é\"}", u16::to_be_bytes),
        ];
        for bytes in saved {
            assert_eq!(decode(&bytes).unwrap(), "{\"é\"}");
        }
    }

    #[test]
    fn a_legacy_encoding_is_named_with_its_line() {
        let problem = decode(b"{\n\"caf\xe9\"}").unwrap_err().problem;
        assert!(
            problem.starts_with("line 2 is not valid UTF-8"),
            "{problem}"
        );
    }
}
