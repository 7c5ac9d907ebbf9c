//! Reads what can still be read of JSON that was refused. Nothing here fails: each value is either
//! there, absent or unreadable, whatever is wrong beside it.

use std::fmt;

use serde::de::{DeserializeOwned, Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use super::loose;

/// One value of an object.
#[derive(Debug, Clone, PartialEq)]
pub enum Given<T> {
    Absent,
    /// `null`, or a blank string.
    Null,
    Value(T),
    Unreadable,
}

impl<T> Given<T> {
    pub fn value(self) -> Option<T> {
        match self {
            Self::Value(value) => Some(value),
            _ => None,
        }
    }

    /// The value if there is one, and `strictest` if it cannot be read.
    pub fn or_if_unreadable(self, strictest: T) -> Option<T> {
        match self {
            Self::Unreadable => Some(strictest),
            other => other.value(),
        }
    }

    pub fn is_absent(&self) -> bool {
        matches!(self, Self::Absent)
    }
}

/// The entries of a JSON object, up to its first syntax error.
#[derive(Debug, Default)]
pub struct Fields<'a> {
    entries: Vec<(String, &'a RawValue)>,
    /// If there is a syntax error, the text after the last good entry.
    unread: Option<&'a str>,
}

impl<'a> Fields<'a> {
    pub fn parse(text: &'a str) -> Self {
        struct Collect<'a, 'e>(&'e mut Vec<(String, &'a RawValue)>);

        impl<'a> Visitor<'a> for Collect<'a, '_> {
            type Value = ();

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("an object")
            }

            fn visit_map<A: MapAccess<'a>>(self, mut object: A) -> Result<(), A::Error> {
                while let Some(entry) = object.next_entry()? {
                    self.0.push(entry);
                }
                Ok(())
            }
        }

        let mut entries = Vec::new();
        let mut input = serde_json::Deserializer::from_str(text);
        let parsed = (&mut input)
            .deserialize_map(Collect(&mut entries))
            .and_then(|()| input.end());
        let end_of = |value: &str| value.as_ptr().addr() - text.as_ptr().addr() + value.len();
        let read_to = entries.last().map_or(0, |(_, value)| end_of(value.get()));
        Self {
            entries,
            unread: parsed.is_err().then(|| &text[read_to..]),
        }
    }

    /// Whether the object was read to its end without a syntax error.
    pub fn is_whole(&self) -> bool {
        self.unread.is_none()
    }

    pub fn keys(&self) -> impl Iterator<Item = &str> {
        self.entries.iter().map(|(key, _)| key.as_str())
    }

    /// The JSON text of each value.
    pub(super) fn values(&self) -> impl Iterator<Item = &'a str> {
        self.entries.iter().map(|(_, value)| value.get())
    }

    /// The JSON text of a key's value. A key given twice with different values is unreadable.
    pub(super) fn raw(&self, key: &str) -> Given<&'a str> {
        let mut values = self
            .entries
            .iter()
            .filter(|(name, _)| name == key)
            .map(|(_, value)| value.get());
        match values.next() {
            None => Given::Absent,
            Some(first) if values.any(|other| other != first) => Given::Unreadable,
            Some("null" | "\"\"") => Given::Null,
            Some(first) => Given::Value(first),
        }
    }

    fn read<T>(&self, key: &str, read: impl FnOnce(&'a str) -> Given<T>) -> Given<T> {
        match self.raw(key) {
            Given::Value(text) => read(text),
            Given::Absent => Given::Absent,
            Given::Null => Given::Null,
            Given::Unreadable => Given::Unreadable,
        }
    }

    pub fn get<T: DeserializeOwned>(&self, key: &str) -> Given<T> {
        self.read(key, |text| {
            match loose::optional(&mut serde_json::Deserializer::from_str(text)) {
                Ok(value) => value.map_or(Given::Null, Given::Value),
                Err(_) => Given::Unreadable,
            }
        })
    }

    /// Those entries of a list that `entry` can read.
    pub fn list<T>(&self, key: &str, entry: impl Fn(&'a str) -> Option<T>) -> Given<Vec<T>> {
        self.read(key, |text| {
            match serde_json::from_str::<Vec<&RawValue>>(text) {
                Ok(list) => Given::Value(
                    list.into_iter()
                        .filter_map(|raw| entry(raw.get()))
                        .collect(),
                ),
                Err(_) => Given::Unreadable,
            }
        })
    }

    /// An inner object. If the syntax error is inside it, its entries before the error.
    pub fn object(&self, key: &str) -> Given<Self> {
        let broken = || {
            let (_, after_key) = self.unread?.split_once(&format!("\"{key}\""))?;
            Some(Self::parse(after_key.trim_start().strip_prefix(':')?))
        };
        match self.read(key, |text| Given::Value(Self::parse(text))) {
            Given::Absent => broken().map_or(Given::Absent, Given::Value),
            other => other,
        }
    }
}

/// For [`Fields::list`]: an entry that is read whole or not at all.
pub fn whole<T: DeserializeOwned>(text: &str) -> Option<T> {
    serde_json::from_str(text).ok()
}
