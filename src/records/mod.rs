//! Dataset records in Postgres. Only this folder uses the tables `dataset`, `dataset_key`,
//! `dataset_event` and `dataset_erasure`.
//!
//! A record is stored key by key, and each key remembers the version that last wrote it. An event
//! writes only the keys whose stored version is lower, so events may arrive in any order. The
//! digest of every version is kept, to tell a repeated event from a different one that reuses its
//! version.

pub mod erasures;
mod read;
mod version;
mod write;

pub use read::*;
pub use version::{OnOutOfScale, Stored, highest_in_scale, is_out_of_scale};
pub use write::{Applied, apply, create, erase, lock, pin, seen_before};

use crate::dataset::{Category, DatasetId, Key};
use crate::infra::postgres::text_column;

text_column!(Key);
text_column!(Category);
text_column!(DatasetId);
