//! Value types for settings, which arrive typed from TOML and as text from the environment.

use std::fmt::{self, Display};
use std::ops::Deref;
use std::str::FromStr;
use std::time::Duration;

use jiff::SignedDuration;
use jiff::tz::TimeZone;
use serde::de::{Error, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer};
use url::Url;

/// A setting that is wrong, and how to put it right. Never quotes a secret.
#[derive(Debug, Clone, thiserror::Error)]
#[error("{key}: {problem}")]
pub struct BadSetting {
    key: String,
    problem: String,
}

impl BadSetting {
    pub fn new(key: impl Into<String>, problem: impl Display) -> Self {
        Self {
            key: key.into(),
            problem: problem.to_string(),
        }
    }
}

/// A length of time with its unit: `500ms`, `30s`, `5m`, `24h`.
#[derive(Debug, Clone, Copy, PartialEq, PartialOrd)]
pub struct Period(pub Duration);

impl Period {
    const LONGEST: Duration = Duration::from_secs(10 * 366 * 24 * 3600);

    /// For `deserialize_with`: a length of time that may also be `0s`.
    pub fn or_zero<'de, D: Deserializer<'de>>(input: D) -> Result<Duration, D::Error> {
        let text = String::deserialize(input)?;
        match text.trim().trim_end_matches(char::is_alphabetic) {
            "0" => Ok(Duration::ZERO),
            _ => Ok(text.parse::<Self>().map_err(D::Error::custom)?.0),
        }
    }
}

impl FromStr for Period {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let days = text
            .trim()
            .strip_suffix('d')
            .and_then(|days| days.trim().parse::<u32>().ok());
        let duration = match days {
            Some(days) => Some(Duration::from_secs(u64::from(days) * 24 * 3600)),
            None => text
                .trim()
                .parse::<SignedDuration>()
                .ok()
                .and_then(|signed| signed.try_into().ok()),
        };
        duration
            .filter(|duration| (Duration::from_millis(1)..=Self::LONGEST).contains(duration))
            .map(Self)
            .ok_or_else(|| {
                format!("`{text}` is not a length of time; write it like 500ms, 30s, 5m, 2h or 7d")
            })
    }
}

impl<'de> Deserialize<'de> for Period {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        String::deserialize(input)?
            .parse()
            .map_err(D::Error::custom)
    }
}

/// For `deserialize_with`: a time zone by its IANA name.
pub fn time_zone<'de, D: Deserializer<'de>>(input: D) -> Result<TimeZone, D::Error> {
    let name = String::deserialize(input)?;
    let problem = format!("`{name}` is not a time zone; give a name such as Europe/Amsterdam");
    let zone = TimeZone::get(name.trim())
        .ok()
        .filter(|zone| !zone.is_unknown());
    zone.ok_or_else(|| D::Error::custom(problem))
}

/// An `http` or `https` URL with no credentials in it, so that it is safe to log.
#[derive(Debug, Clone, PartialEq)]
pub struct WebUrl(Url);

impl WebUrl {
    /// This URL with more path segments, each of which is data and never syntax.
    pub fn with_segments<'a>(&self, segments: impl IntoIterator<Item = &'a str>) -> Url {
        let mut url = self.0.clone();
        url.path_segments_mut()
            .expect("web URLs have paths")
            .pop_if_empty()
            .extend(segments);
        url
    }

    pub fn without_last_slash(&self) -> &str {
        self.0.as_str().trim_end_matches('/')
    }
}

impl Deref for WebUrl {
    type Target = Url;

    fn deref(&self) -> &Url {
        &self.0
    }
}

impl FromStr for WebUrl {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, &'static str> {
        match Url::parse(text.trim()) {
            Ok(url) if url.password().is_some() || !url.username().is_empty() => {
                Err("leave the user name and password out of this URL")
            }
            Ok(url) if matches!(url.scheme(), "http" | "https") => Ok(Self(url)),
            _ => Err("give a URL that starts with http:// or https://"),
        }
    }
}

impl<'de> Deserialize<'de> for WebUrl {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        String::deserialize(input)?
            .parse()
            .map_err(D::Error::custom)
    }
}

/// A TOML list, or values separated by commas.
#[derive(Debug, Clone, Default, serde::Serialize)]
pub struct List<T>(pub Vec<T>);

impl<T> Deref for List<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        &self.0
    }
}

impl<'de, T: FromStr<Err: Display>> Deserialize<'de> for List<T> {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        struct Words;

        impl<'de> Visitor<'de> for Words {
            type Value = Vec<String>;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a list")
            }

            fn visit_str<E: Error>(self, text: &str) -> Result<Vec<String>, E> {
                let words = text
                    .trim()
                    .trim_start_matches('[')
                    .trim_end_matches(']')
                    .split(',');
                let words = words.map(|word| word.trim().trim_matches(['"', '\'']));
                Ok(words
                    .filter(|word| !word.is_empty())
                    .map(str::to_owned)
                    .collect())
            }

            fn visit_seq<A: SeqAccess<'de>>(self, list: A) -> Result<Vec<String>, A::Error> {
                Vec::deserialize(serde::de::value::SeqAccessDeserializer::new(list))
            }
        }

        let words = input.deserialize_any(Words)?;
        words
            .iter()
            .map(|word| word.parse().map_err(D::Error::custom))
            .collect::<Result<_, _>>()
            .map(Self)
    }
}
