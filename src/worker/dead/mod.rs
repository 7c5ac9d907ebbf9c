//! Dead letters: messages that failed for good, kept for an operator.
//!
//! A failed message first goes to a queue in the broker, which works even while Postgres is down.
//! `collect` moves it from there into a table, where `query` lists it and `resolve` replays or
//! discards it. The same bytes failing in the same job are always one letter.

pub mod batch;
mod causes;
mod collect;
mod discards;
mod erase;
mod filter;
mod observer;
mod query;
mod resolve;
mod stored_properties;
mod words;

pub use causes::{Causes, causes, count_open, count_open_except, update_metrics};
pub use collect::Collect;
pub use discards::{Discard, discards, once_held};
pub use erase::{erase, forget_digests, is_erased, payloads_after};
pub use filter::Filter;
pub(super) use observer::digest;
pub use observer::{Observer, Refused};
pub use query::{
    Body, Letter, Snapshot, Summary, corrections, count_caused_by, handled_since, ids_of, letter,
    list, page, with_ids,
};
pub use resolve::{
    By, Replay, discard, lock, note_held, reopen, set_draft, supersede, supersede_commands,
};
pub use words::fold_some;

use crate::infra::postgres::text_column;
use crate::text::keyword::keywords;

/// Stands for the job of an event that reached none.
pub const NO_JOB: &str = "none";

/// Escapes NUL characters, which Postgres cannot store in text.
fn storable(text: impl AsRef<str>) -> String {
    text.as_ref().replace('\0', "\\0")
}

keywords! {
    State as "state" {
        Open = "open",
        Replayed = "replayed",
        Discarded = "discarded",
        /// Later messages have done all that it was meant to do.
        Superseded = "superseded",
    }
}

text_column!(State);
text_column!(super::ErrorClass);
