//! A file's checksum, with its algorithm.

use std::fmt;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use sha2::Digest;

use crate::text::keyword::keywords;
use crate::text::shorten;

keywords! {
    Algorithm as "checksum algorithm" {
        Md5 = "MD5",
        Sha1 = "SHA-1",
        Sha256 = "SHA-256",
        Sha512 = "SHA-512",
    }
}

impl Algorithm {
    fn digits(self) -> usize {
        match self {
            Self::Md5 => 32,
            Self::Sha1 => 40,
            Self::Sha256 => 64,
            Self::Sha512 => 128,
        }
    }

    /// Also reads the name without its hyphen, as in `sha256`.
    pub fn named(name: &str) -> Result<Self, String> {
        let bare = |name: &str| name.trim().replace(['-', '_'], "").to_uppercase();
        let found = Self::ALL
            .iter()
            .find(|known| bare(known.as_str()) == bare(name));
        found.map_or_else(|| name.parse(), |&known| Ok(known))
    }
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(try_from = "Given")]
pub struct Checksum {
    pub algorithm: Algorithm,
    /// In lower-case hexadecimal.
    pub value: String,
}

/// A checksum in hexadecimal. The algorithm is MD5, SHA-1, SHA-256 or SHA-512.
#[derive(Deserialize, JsonSchema)]
#[serde(
    deny_unknown_fields,
    expecting = "an object with an `algorithm` and a `value`"
)]
struct Given {
    algorithm: String,
    value: String,
}

impl TryFrom<Given> for Checksum {
    type Error = String;

    fn try_from(given: Given) -> Result<Self, String> {
        let (algorithm, value) = (Algorithm::named(&given.algorithm)?, given.value.trim());
        if value.len() != algorithm.digits() || !value.bytes().all(|byte| byte.is_ascii_hexdigit())
        {
            let (value, digits) = (shorten(value, 140), algorithm.digits());
            return Err(format!(
                "`{value}` is not a valid {algorithm}; give {digits} hexadecimal digits"
            ));
        }
        Ok(Self {
            algorithm,
            value: value.to_ascii_lowercase(),
        })
    }
}

impl Checksum {
    /// Whether this is the checksum of the text in UTF-8.
    pub fn is_of(&self, text: &str) -> bool {
        self.value
            == match self.algorithm {
                Algorithm::Md5 => hex::encode(md5::Md5::digest(text)),
                Algorithm::Sha1 => hex::encode(sha1::Sha1::digest(text)),
                Algorithm::Sha256 => hex::encode(sha2::Sha256::digest(text)),
                Algorithm::Sha512 => hex::encode(sha2::Sha512::digest(text)),
            }
    }

    /// Reads bare hexadecimal digits, and infers the algorithm from their number.
    pub fn by_length(value: &str) -> Option<Self> {
        let algorithm = Algorithm::ALL
            .iter()
            .find(|known| known.digits() == value.trim().len())?;
        Given {
            algorithm: algorithm.to_string(),
            value: value.into(),
        }
        .try_into()
        .ok()
    }
}

impl fmt::Display for Checksum {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.algorithm, self.value)
    }
}
