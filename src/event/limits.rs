use std::num::{NonZeroU64, NonZeroUsize};

use serde::Deserialize;

/// How large an event may be.
#[derive(Debug, Clone, Copy, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct LimitSettings {
    pub message_bytes: NonZeroUsize,
    pub dataref_bytes: NonZeroU64,
    pub files: NonZeroUsize,
}
