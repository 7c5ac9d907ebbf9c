use std::fmt;
use std::str::FromStr;

use schemars::JsonSchema;
use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize};
use uuid::Uuid;

use super::{Algorithm, Checksum, FileAccess};
use crate::text::Moment;
use crate::text::keyword::keywords;
use crate::text::loose::optional;
use crate::text::{shorten, string_form};

/// The longest path, in bytes: Linux's own limit.
const MAX_PATH: usize = 4096;

/// One file of a dataset.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "an object with a `path`")]
pub struct File {
    #[serde(deserialize_with = "path")]
    pub path: String,
    #[serde(
        default,
        deserialize_with = "sha1",
        skip_serializing_if = "Option::is_none"
    )]
    pub sha1: Option<Sha1>,
    /// Who may read the file. By default, what the dataset's access category implies.
    #[serde(
        skip_serializing_if = "Option::is_none",
        default,
        deserialize_with = "optional"
    )]
    pub access: Option<FileAccess>,
    #[serde(
        skip_serializing_if = "Option::is_none",
        default,
        deserialize_with = "optional"
    )]
    pub uuid: Option<Uuid>,
    /// The file's checksum by any algorithm, in place of `sha1`.
    #[serde(
        default,
        deserialize_with = "optional",
        skip_serializing_if = "Option::is_none"
    )]
    pub checksum: Option<Box<Checksum>>,
    /// Who may read the file, in place of `access`. Only printed. Empty means administrators only.
    #[serde(
        default,
        deserialize_with = "optional",
        skip_serializing_if = "Option::is_none"
    )]
    pub readers: Option<Vec<Reader>>,
}

keywords! {
    ReaderKind as "kind of reader" {
        Everyone = "everyone",
        Group = "group",
        Person = "person",
    }
}

/// Who may read a file in the repository, on the days from `from` to `until` inclusive.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "an object with `to`")]
pub struct Reader {
    pub to: ReaderKind,
    #[serde(
        default,
        deserialize_with = "optional",
        skip_serializing_if = "Option::is_none"
    )]
    pub name: Option<String>,
    #[serde(
        default,
        deserialize_with = "optional",
        skip_serializing_if = "Option::is_none"
    )]
    pub from: Option<Moment>,
    #[serde(
        default,
        deserialize_with = "optional",
        skip_serializing_if = "Option::is_none"
    )]
    pub until: Option<Moment>,
}

impl File {
    pub fn new(path: String, sha1: Option<Sha1>, access: Option<FileAccess>) -> Self {
        Self {
            path,
            sha1,
            access,
            uuid: None,
            checksum: None,
            readers: None,
        }
    }

    /// Whichever of `checksum` and `sha1` is given.
    pub fn any_checksum(&self) -> Option<Checksum> {
        let sha1 = || {
            self.sha1.map(|sha1| Checksum {
                algorithm: Algorithm::Sha1,
                value: sha1.to_string(),
            })
        };
        self.checksum.as_deref().cloned().or_else(sha1)
    }

    /// The key that contradicts another key of this file, and what to do about it.
    pub fn contradiction(&self) -> Option<(&'static str, &'static str)> {
        let differs = |(checksum, sha1): (&Checksum, Sha1)| {
            checksum.algorithm == Algorithm::Sha1 && checksum.value != sha1.to_string()
        };
        if self.checksum.as_deref().zip(self.sha1).is_some_and(differs) {
            return Some((
                "checksum",
                "it is another SHA-1 than `sha1`; give only the right one",
            ));
        }
        (self.readers.is_some() && self.access.is_some())
            .then_some(("readers", "give `readers` or `access`, not both"))
    }

    pub fn check_path(path: String) -> Result<String, String> {
        if path.trim().is_empty() || path.len() > MAX_PATH {
            return Err(format!("give a path of 1 to {MAX_PATH} bytes"));
        }
        Ok(path)
    }
}

fn path<'de, D: Deserializer<'de>>(input: D) -> Result<String, D::Error> {
    File::check_path(String::deserialize(input)?).map_err(D::Error::custom)
}

fn sha1<'de, D: Deserializer<'de>>(input: D) -> Result<Option<Sha1>, D::Error> {
    let text = Option::<String>::deserialize(input)?.unwrap_or_default();
    Sha1::if_calculated(&text).map_err(D::Error::custom)
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Sha1([u8; 20]);

string_form!(Sha1, { "type": "string", "pattern": "^[0-9a-fA-F]{40}$" });

impl Sha1 {
    /// Reads a checksum, or one of the words that repositories write for having none.
    pub fn if_calculated(text: &str) -> Result<Option<Self>, String> {
        let absent = ["", "none", "null"]
            .iter()
            .any(|word| text.trim().eq_ignore_ascii_case(word));
        if absent {
            Ok(None)
        } else {
            text.parse().map(Some)
        }
    }
}

impl FromStr for Sha1 {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let mut bytes = [0; 20];
        hex::decode_to_slice(text.trim(), &mut bytes).map_err(|_| {
            format!(
                "`{}` is not a SHA-1; give 40 hexadecimal digits, or use `checksum` for another \
                 algorithm",
                shorten(text, 80)
            )
        })?;
        Ok(Self(bytes))
    }
}

impl fmt::Display for Sha1 {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&hex::encode(self.0))
    }
}
