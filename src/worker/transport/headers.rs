//! Drops the largest headers of a message that has too many bytes of them.
//!
//! All of a message's headers must fit one frame of 128 KiB. The broker takes a message that just
//! fits, adds headers of its own, and delivers a frame that lapin refuses, again and again. One
//! that is a little smaller leaves no room to say why it failed.

use std::ops::Range;

use super::frames::{self, Entry};
use crate::worker::properties::header;

/// The most bytes kept of headers that are not about a failure, and then of all headers together.
const FOREIGN_BYTES: usize = 48 << 10;
const ALL_BYTES: usize = 100 << 10;

/// Returns the frame without its largest headers, or `None` if none has to go.
pub fn shrink(frame: &mut [u8]) -> Option<Vec<u8>> {
    if frame.len() <= FOREIGN_BYTES {
        return None;
    }
    let (table, mut entries) = frames::headers(frame)?;
    let starts_with =
        |entry: &Entry, start: &str| frame[entry.name.clone()].starts_with(start.as_bytes());
    entries.sort_by_key(|entry| (!starts_with(entry, "rightsd-"), entry.whole.len()));
    let (mut kept, mut foreign, mut dropped) = (Vec::new(), 0, 0_usize);
    for entry in &entries {
        let size = entry.whole.len();
        let foreign_size = if starts_with(entry, header::FAILURE) {
            0
        } else {
            size
        };
        if foreign + foreign_size <= FOREIGN_BYTES && kept.len() + size <= ALL_BYTES {
            kept.extend(&frame[entry.whole.clone()]);
            foreign += foreign_size;
        } else {
            dropped += 1;
        }
    }
    if dropped == 0 {
        return None;
    }
    tracing::warn!(
        dropped,
        "a message has over {FOREIGN_BYTES} bytes of headers; dropping the largest"
    );
    kept.push(header::DROPPED.len() as u8);
    kept.extend(
        [
            header::DROPPED.as_bytes(),
            b"S",
            &sized(dropped.to_string().as_bytes()),
        ]
        .concat(),
    );
    Some(with_table(frame, table, &kept))
}

fn sized(bytes: &[u8]) -> Vec<u8> {
    [&(bytes.len() as u32).to_be_bytes(), bytes].concat()
}

/// A frame is its kind and channel, its size, the payload, and one closing byte.
fn with_table(frame: &[u8], old: Range<usize>, new: &[u8]) -> Vec<u8> {
    let end = frame.len() - 1;
    let payload = [&frame[7..old.start - 4], &sized(new), &frame[old.end..end]].concat();
    [&frame[..3], &sized(&payload), &frame[end..]].concat()
}
