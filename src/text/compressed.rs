//! Unpacks gzip and deflate, up to a limit.

use std::io::Read;

use flate2::read::{DeflateDecoder, MultiGzDecoder, ZlibDecoder};

use super::decode;

/// A relay may compress again what a publisher has compressed.
const MAX_LAYERS: usize = 3;

/// Other names of compression that clients give as a content encoding. They also give character
/// sets there, so an unknown name means nothing.
const NOT_READ: [&str; 7] = ["br", "zstd", "lz4", "snappy", "compress", "xz", "bzip2"];

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Flaw {
    TooLarge,
    Damaged,
    NotRead(&'static str),
}

pub struct Unpacked {
    /// With a flaw, this is as much as could be unpacked.
    pub bytes: Vec<u8>,
    pub flaw: Option<Flaw>,
}

/// Returns `None` if the bytes are not compressed. Their first two count for more than `encoding`,
/// which a relay may have dropped, or kept after unpacking them.
pub fn unpack(packed: &[u8], encoding: &str, limit: usize) -> Option<Unpacked> {
    let mut unpacked = unpack_once(packed, encoding, limit)?;
    for _ in 1..MAX_LAYERS {
        let inner = unpacked.flaw.is_none().then_some(&unpacked.bytes);
        match inner.and_then(|inner| unpack_once(inner, "", limit)) {
            Some(inner) => unpacked = inner,
            None => break,
        }
    }
    Some(unpacked)
}

fn unpack_once(packed: &[u8], encoding: &str, limit: usize) -> Option<Unpacked> {
    // Spring writes the character set behind the compression, as in `gzip:UTF-8`.
    let is_named = |name: &str| {
        let mut names = encoding.split([',', ':', ';']);
        names.any(|given| given.trim().eq_ignore_ascii_case(name))
    };
    let decoder: Box<dyn Read> = match packed {
        [0x1f, 0x8b, ..] => Box::new(MultiGzDecoder::new(packed)),
        [0x78, 0x01 | 0x5e | 0x9c | 0xda, ..] if decode(packed).is_err() => {
            Box::new(ZlibDecoder::new(packed))
        }
        _ if encoding.is_empty() || decode(packed).is_ok() => return None,
        // Some libraries mean zlib by `deflate`, and others the bare stream.
        &[method, flags, ..]
            if is_named("deflate")
                && method & 0x0f == 8
                && u16::from_be_bytes([method, flags]) % 31 == 0 =>
        {
            Box::new(ZlibDecoder::new(packed))
        }
        _ if is_named("deflate") => Box::new(DeflateDecoder::new(packed)),
        _ => {
            let name = NOT_READ.into_iter().find(|name| is_named(name))?;
            return Some(Unpacked {
                bytes: Vec::new(),
                flaw: Some(Flaw::NotRead(name)),
            });
        }
    };
    let mut bytes = Vec::new();
    let read = decoder
        .take((limit as u64).saturating_add(1))
        .read_to_end(&mut bytes);
    let flaw = match read {
        Ok(size) => (size > limit).then_some(Flaw::TooLarge),
        Err(_) => Some(Flaw::Damaged),
    };
    Some(Unpacked { bytes, flaw })
}

#[cfg(test)]
pub(super) mod tests {
    use flate2::Compression;
    use flate2::read::{DeflateEncoder, GzEncoder, ZlibEncoder};

    use super::*;

    fn all(mut reader: impl Read) -> Vec<u8> {
        let mut bytes = Vec::new();
        reader.read_to_end(&mut bytes).unwrap();
        bytes
    }

    pub fn gzip(plain: &[u8]) -> Vec<u8> {
        all(GzEncoder::new(plain, Compression::default()))
    }

    #[test]
    fn every_usual_way_of_compressing_is_unpacked_and_plain_text_is_left() {
        let plain = br#"{"type": "dataset.deleted", "data": {"id": "d", "version": 2}}"#.as_slice();
        let zlib = all(ZlibEncoder::new(plain, Compression::best()));
        let bare = all(DeflateEncoder::new(plain, Compression::default()));
        for (packed, encoding) in [
            (gzip(plain), "gzip"),
            (gzip(plain), ""),
            (gzip(&gzip(plain)), "gzip, gzip"),
            ([gzip(&plain[..9]), gzip(&plain[9..])].concat(), "x-gzip"),
            (zlib, "deflate"),
            (bare, "Deflate:UTF-8"),
        ] {
            let unpacked = unpack(&packed, encoding, 200).unwrap();
            assert_eq!(
                (&*unpacked.bytes, unpacked.flaw),
                (plain, None),
                "{encoding}"
            );
        }
        for encoding in ["", "gzip", "deflate", "br", "utf-8"] {
            assert!(unpack(plain, encoding, 200).is_none(), "{encoding}");
        }
        assert!(unpack(b"{\"caf\xe9\"}", "ISO-8859-1", 200).is_none());
    }

    #[test]
    fn a_flaw_is_named_and_what_came_before_it_is_kept() {
        let packed = gzip(&[b' '; 100_000]);
        let flaw = |packed, encoding, limit| unpack(packed, encoding, limit).unwrap().flaw;
        assert_eq!(flaw(&packed, "gzip", 100_000), None);
        assert_eq!(flaw(&packed, "gzip", 99_999), Some(Flaw::TooLarge));
        assert_eq!(unpack(&packed, "gzip", 1000).unwrap().bytes.len(), 1001);
        assert_eq!(
            flaw(&packed[..packed.len() - 3], "gzip", 100_000),
            Some(Flaw::Damaged)
        );
        assert_eq!(
            flaw(b"\x28\xb5\x2f\xfd", "ZSTD", 10),
            Some(Flaw::NotRead("zstd"))
        );
    }
}
