use std::fmt;
use std::str::FromStr;

use schemars::JsonSchema;
use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize};
use uuid::Uuid;

use super::FileAccess;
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
        deserialize_with = "checksum",
        skip_serializing_if = "Option::is_none"
    )]
    pub sha1: Option<Checksum>,
    /// By default what the dataset's category implies.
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
}

impl File {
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

fn checksum<'de, D: Deserializer<'de>>(input: D) -> Result<Option<Checksum>, D::Error> {
    let text = Option::<String>::deserialize(input)?.unwrap_or_default();
    Checksum::if_calculated(&text).map_err(D::Error::custom)
}

/// A SHA-1.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Checksum([u8; 20]);

string_form!(Checksum, { "type": "string", "pattern": "^[0-9a-fA-F]{40}$" });

impl Checksum {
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

impl FromStr for Checksum {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let mut bytes = [0; 20];
        hex::decode_to_slice(text.trim(), &mut bytes).map_err(|_| {
            format!(
                "`{}` is not a SHA-1; give 40 hexadecimal digits or leave it out",
                shorten(text, 80)
            )
        })?;
        Ok(Self(bytes))
    }
}

impl fmt::Display for Checksum {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&hex::encode(self.0))
    }
}
