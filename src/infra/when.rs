//! The bounds of a search by time, as operators write them.

use jiff::Timestamp;
use serde::de::Error;
use serde::{Deserialize, Deserializer};

use super::setting::Period;
use crate::text::Day;

/// Parses a timestamp, a day or time in UTC, or a time ago such as `2h`.
pub fn parse(text: &str) -> Result<Timestamp, String> {
    let utc = |time: jiff::civil::DateTime| jiff::tz::Offset::UTC.to_timestamp(time).ok();
    (text.parse().ok())
        .or_else(|| utc(text.parse().ok()?))
        .or_else(|| {
            Timestamp::now()
                .checked_sub(text.parse::<Period>().ok()?.0)
                .ok()
        })
        .or_else(|| utc(text.parse::<Day>().ok()?.0.into()))
        // Postgres's calendar begins later than jiff's.
        .filter(|at: &Timestamp| jiff::tz::Offset::UTC.to_datetime(*at).year() > 0)
        .ok_or_else(|| "write it like 2026-03-02, 2026-03-02T09:30:00Z or 2h".into())
}

pub fn optional<'de, D: Deserializer<'de>>(input: D) -> Result<Option<Timestamp>, D::Error> {
    let text = Option::<String>::deserialize(input)?;
    text.map(|text| parse(&text).map_err(D::Error::custom))
        .transpose()
}
