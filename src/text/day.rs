//! Calendar days, in the spellings that have only one reading.

use std::fmt;
use std::str::FromStr;

use jiff::civil::Date;
use jiff::fmt::temporal::Pieces;

use super::{shorten, string_form};

/// A calendar day. One read from a timestamp is the day at that timestamp's own offset.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Day(pub Date);

string_form!(Day, { "type": "string", "description": "A day as YYYY-MM-DD, or a timestamp" });

impl Day {
    /// The earliest day that `text` may mean, whether its day or its month comes first.
    pub fn earliest(text: &str) -> Option<Date> {
        readings(text.trim())
            .into_iter()
            .filter(|date| date.year() >= 1000)
            .min()
    }
}

impl fmt::Display for Day {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl FromStr for Day {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.trim();
        let refuse = |why| format!("`{}` {why}; write the day as YYYY-MM-DD", shorten(text, 60));
        let readings = readings(text);
        match readings.first() {
            Some(first) if readings.iter().any(|other| other != first) => {
                Err(refuse("is ambiguous: the day or the month may come first"))
            }
            // A short year is a year of some unknown century.
            Some(&date) if date.year() >= 1000 => Ok(Self(date)),
            _ => Err(refuse("is not a day of the calendar")),
        }
    }
}

fn readings(text: &str) -> Vec<Date> {
    const SPELLINGS: [&str; 9] = [
        "%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %B %Y", "%d %b %Y", "%B %d %Y", "%b %d %Y",
        "%Y %b %d", "%Y %B %d",
    ];
    if let Ok(pieces) = Pieces::parse(text) {
        return vec![pieces.date()];
    }
    let day = match text.rsplit_once(' ') {
        Some((day, time)) if super::moment::time_of_day(time).is_some() => day,
        _ => text,
    };
    let words: Vec<_> = day
        .split(['-', '/', '.', ',', ' '])
        .filter(|w| !w.is_empty())
        .collect();
    if words.len() != 3 {
        return Vec::new();
    }
    let spaced = words.join(" ");
    SPELLINGS
        .iter()
        .filter_map(|spelling| Date::strptime(spelling, &spaced).ok())
        .filter(|date| words.contains(&date.year().to_string().as_str()) && date.year() >= 1000)
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spellings_with_one_reading_give_that_day() {
        for text in [
            "2026-03-25",
            " 2026/3/25 ",
            "20260325",
            "25-03-2026",
            "3/25/2026",
            "25.03.2026",
            "25 March 2026",
            "Mar 25, 2026",
            "25-Mar-2026",
            "2026-03-25T00:00:00.000+02:00",
            "2026-03-25T23:59:00-0800",
            "2026-03-25 10:00",
            "2026-03-25T10:00:00Z",
            "25/03/2026 00:00",
        ] {
            assert_eq!(
                text.parse::<Day>().map(|day| day.to_string()),
                Ok("2026-03-25".into()),
                "{text}"
            );
        }
    }

    #[test]
    fn impossible_and_ambiguous_days_are_refused() {
        for text in [
            "2026-02-30",
            "2026-13-01",
            "2026",
            "2026-03",
            "",
            "25-03-26",
            "0000-01-01",
        ] {
            assert!(
                text.parse::<Day>().unwrap_err().contains("not a day"),
                "{text}"
            );
        }
        assert!(
            "01/02/2026"
                .parse::<Day>()
                .unwrap_err()
                .contains("ambiguous")
        );
    }
}
