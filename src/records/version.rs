//! What a version number means beside the stored one. Objects, groups and forms follow this too.

/// A time in microseconds or nanoseconds is at least this, and one in milliseconds is not.
const HUGE: i64 = 100_000_000_000_000;

/// The result of storing one version of something.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Stored {
    Changed,
    /// The event deletes something that was never published. The deletion is stored all the same,
    /// because the publication may still arrive.
    DeletedUnknown,
    /// This version was stored already, or a higher one is.
    Obsolete {
        stored: i64,
    },
    /// That version is known with other content.
    Conflict,
    /// It is too far below the stored version to be an older one from the same sequence.
    OutOfScale {
        stored: i64,
    },
}

impl Stored {
    /// The result for a version that was not stored, because `stored` is not lower.
    pub fn behind(version: i64, stored: i64) -> Self {
        if is_out_of_scale(version, stored) {
            Self::OutOfScale { stored }
        } else {
            Self::Obsolete { stored }
        }
    }

    pub fn is_refused(self) -> bool {
        matches!(self, Self::Conflict | Self::OutOfScale { .. })
    }
}

/// Whether the publisher seems to have changed units, as from nanoseconds back to milliseconds.
/// Skipping such a version as old would skip every later revocation too.
pub fn is_out_of_scale(version: i64, stored: i64) -> bool {
    stored > highest_in_scale(version)
}

/// The highest stored version beside which `version` still counts as merely older.
pub fn highest_in_scale(version: i64) -> i64 {
    version.saturating_mul(100).max(HUGE - 1)
}

/// What to do with a version that is out of scale.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum OnOutOfScale {
    Refuse,
    /// An operator has decided that the stored version was the mistake.
    Reset,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_hundredth_of_a_huge_version_is_out_of_scale() {
        let (millis, micros, nanos) = (
            1_800_000_000_000,
            1_800_000_000_000_000,
            1_800_000_000_000_000_000,
        );
        for (version, stored, expected) in [
            (millis, nanos, true),
            (millis, micros, true),
            (micros, nanos, true),
            (7, HUGE, true),
            (HUGE / 100 - 1, HUGE, true),
            (HUGE / 100, HUGE, false),
            (7, HUGE - 1, false),
            (7, millis, false),
            (micros - 1, micros, false),
            (nanos / 2, nanos, false),
            (nanos, i64::MAX, false),
            (i64::MAX, i64::MAX, false),
        ] {
            assert_eq!(
                is_out_of_scale(version, stored),
                expected,
                "{version} after {stored}"
            );
        }
    }
}
