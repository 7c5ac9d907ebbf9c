//! When access begins or ends, and the clock that it is compared with.

use std::fmt;
use std::str::FromStr;

use jiff::Timestamp;
use jiff::civil::{Date, Time};
use jiff::fmt::temporal::Pieces;
use jiff::tz::{Offset, TimeZone};

use super::{Day, shorten, string_form};

/// DSpace's way of writing "for ever".
const NEVER: &str = "10000-01-01";

/// A day, a time on a day, or never.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Moment {
    Day(Date),
    /// Without an offset, it is a time in the archive's zone.
    Time(Date, Time, Option<Offset>),
    Never,
}

string_form!(Moment, {
    "type": "string",
    "description": "A day as YYYY-MM-DD, or a timestamp. From the year 10000 on it means never",
});

/// An instant, as the archive's time zone sees it.
#[derive(Debug, Clone)]
pub struct Clock {
    pub today: Date,
    now: Timestamp,
    zone: TimeZone,
}

impl Clock {
    pub fn new(now: Timestamp, zone: &TimeZone) -> Self {
        Self {
            today: zone.to_datetime(now).date(),
            now,
            zone: zone.clone(),
        }
    }

    pub fn instant(&self) -> Timestamp {
        self.now
    }

    pub fn in_zone(&self, zone: &TimeZone) -> Self {
        Self::new(self.now, zone)
    }

    /// The same zone's clock at the first instant at which `moment` has come.
    pub fn when(&self, moment: Moment) -> Self {
        let [exact, day] = [moment, Moment::Day(moment.day())].map(|it| Self::at(it, &self.zone));
        if day.now > exact.now { day } else { exact }
    }

    /// A clock set to the moment's time or, if the moment is a day, to the start of that day.
    pub fn at(moment: Moment, zone: &TimeZone) -> Self {
        match moment.instant(zone) {
            Some(instant) => Self::new(instant, zone),
            None => Self {
                today: moment.day(),
                ..Self::new(Timestamp::MAX, zone)
            },
        }
    }
}

impl Moment {
    /// The day as it was written. For `Never` it is `Date::MAX`.
    pub fn day(self) -> Date {
        match self {
            Self::Day(day) | Self::Time(day, ..) => day,
            Self::Never => Date::MAX,
        }
    }

    /// What an agreement prints: the day, without its time.
    pub fn printed(self) -> String {
        match self {
            Self::Time(day, ..) => day.to_string(),
            other => other.to_string(),
        }
    }

    /// A time has come only when both that instant and its day have. The day is what the agreement
    /// prints, and a time in a zone further east can fall on the archive's day before.
    pub fn has_come(self, clock: &Clock) -> bool {
        match self {
            Self::Day(day) => day <= clock.today,
            Self::Time(day, ..) => {
                day <= clock.today
                    && self
                        .instant(&clock.zone)
                        .is_some_and(|instant| instant <= clock.now)
            }
            Self::Never => false,
        }
    }

    pub fn instant(self, zone: &TimeZone) -> Option<Timestamp> {
        match self {
            Self::Day(day) => zone.to_timestamp(day.into()).ok(),
            Self::Time(day, time, Some(offset)) => offset.to_timestamp(day.to_datetime(time)).ok(),
            // When the clocks go back an hour comes twice, and the second is the safe one.
            Self::Time(day, time, None) => zone
                .to_ambiguous_timestamp(day.to_datetime(time))
                .later()
                .ok(),
            Self::Never => None,
        }
    }
}

impl FromStr for Moment {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.trim();
        if is_never(text) {
            return Ok(Self::Never);
        }
        let Day(day) = text.parse()?;
        // After a day in another spelling, the time and its offset are still written as in ISO.
        let time_starts = text.find(':').and_then(|colon| text[..colon].rfind(' '));
        let respelt = time_starts.map(|at| format!("{day}T{}", text[at..].replace(' ', "")));
        let pieces =
            Pieces::parse(text).or_else(|_| Pieces::parse(respelt.as_deref().unwrap_or("")));
        let (time, offset) = match pieces {
            Ok(pieces) => (
                pieces.time(),
                offset_of(&pieces)
                    .map_err(|problem| format!("`{}` {problem}", shorten(text, 60)))?,
            ),
            Err(_) => (
                text.rsplit_once(' ')
                    .and_then(|(_, time)| time_of_day(time)),
                None,
            ),
        };
        Ok(match (time, offset) {
            (Some(time), _) if offset.is_some() || time != Time::midnight() => {
                Self::Time(day, time, offset)
            }
            _ => Self::Day(day),
        })
    }
}

pub(super) fn time_of_day(word: &str) -> Option<Time> {
    // Spreadsheets write an hour without its leading zero.
    let (hour, rest) = word.split_once(':').filter(|(hour, _)| !hour.is_empty())?;
    format!("{hour:0>2}:{rest}").parse().ok()
}

/// Whether it is an ISO day, with or without a time, whose year has five to nine digits. Java
/// writes a plus sign before such a year.
fn is_never(text: &str) -> bool {
    let Some((year, rest)) = text.strip_prefix('+').unwrap_or(text).split_once('-') else {
        return false;
    };
    let is_far = year
        .parse()
        .is_ok_and(|year: u32| (10_000..1_000_000_000).contains(&year));
    is_far && Pieces::parse(&format!("2000-{rest}")).is_ok()
}

/// The offset that is written, or else that of a zone in brackets.
fn offset_of(pieces: &Pieces<'_>) -> Result<Option<Offset>, &'static str> {
    const UNKNOWN: &str = "names an unknown time zone; give an offset such as +02:00";
    if let Some(offset) = pieces.to_numeric_offset() {
        return Ok(Some(offset));
    }
    let Some(zone) = pieces.to_time_zone().map_err(|_| UNKNOWN)? else {
        return Ok(None);
    };
    let local = pieces.date().to_datetime(pieces.time().unwrap_or_default());
    let instant = zone
        .to_ambiguous_timestamp(local)
        .later()
        .map_err(|_| UNKNOWN)?;
    Ok(Some(zone.to_offset(instant)))
}

impl fmt::Display for Moment {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Day(day) => day.fmt(f),
            Self::Time(day, time, None) => day.to_datetime(time).fmt(f),
            Self::Time(day, time, Some(offset)) => write!(f, "{}{offset}", day.to_datetime(time)),
            Self::Never => f.write_str(NEVER),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_moment_comes_at_the_later_of_its_instant_and_its_day() {
        for (text, zone, comes) in [
            ("2030-06-01", "UTC", "2030-06-01T00:00:00Z"),
            ("2030-06-01", "Europe/Amsterdam", "2030-05-31T22:00:00Z"),
            ("2030-06-01", "America/Denver", "2030-06-01T06:00:00Z"),
            ("2030-06-01T23:00:00Z", "UTC", "2030-06-01T23:00:00Z"),
            ("2030/06/25 23:00:00-08:00", "UTC", "2030-06-26T07:00:00Z"),
            ("2030-06-01T23:00:00-08:00", "UTC", "2030-06-02T07:00:00Z"),
            ("2030-06-01T00:00:00+02:00", "UTC", "2030-06-01T00:00:00Z"),
            (
                "2030-06-01T00:00:00Z",
                "Europe/Amsterdam",
                "2030-06-01T00:00:00Z",
            ),
            (
                "25/06/2030 10:00",
                "Europe/Amsterdam",
                "2030-06-25T08:00:00Z",
            ),
            (
                "2030-10-27 02:30",
                "Europe/Amsterdam",
                "2030-10-27T01:30:00Z",
            ),
            (
                "2030-06-01T10:00[America/Denver]",
                "UTC",
                "2030-06-01T16:00:00Z",
            ),
        ] {
            let (moment, zone): (Moment, _) = (text.parse().unwrap(), TimeZone::get(zone).unwrap());
            let comes: Timestamp = comes.parse().unwrap();
            let just_before = comes - jiff::SignedDuration::from_nanos(1);
            assert!(moment.has_come(&Clock::new(comes, &zone)), "{text}");
            assert!(!moment.has_come(&Clock::new(just_before, &zone)), "{text}");
            assert_eq!(moment.to_string().parse(), Ok(moment));
        }
    }

    #[test]
    fn any_day_from_the_year_10000_on_is_never() {
        for text in [
            NEVER,
            "+10000-01-01",
            "+010000-01-01T00:00:00.000Z",
            "292278994-08-17",
        ] {
            assert_eq!(text.parse(), Ok(Moment::Never), "{text}");
        }
        assert!("10000-13-01".parse::<Moment>().is_err());
        assert!(!Moment::Never.has_come(&Clock::at(Moment::Day(Date::MAX), &TimeZone::UTC)));
    }
}
