use schemars::JsonSchema;
use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize};
use serde_json::Value;

use super::Checksum;
use crate::text::Day;
use crate::text::loose::optional;

/// The depositor accepted the repository's own deposit licence, and not this agreement's text.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(
    deny_unknown_fields,
    rename_all = "camelCase",
    expecting = "an object with, if known, a `day` and a `checksum`"
)]
pub struct Acceptance {
    #[serde(default, deserialize_with = "optional")]
    pub day: Option<Day>,
    /// The checksum of the text that was accepted. It may also be given as bare hexadecimal digits.
    #[serde(default, deserialize_with = "checksum")]
    #[schemars(with = "Option<Value>")]
    pub checksum: Option<Checksum>,
    /// The words that were accepted. They are printed only if they have `checksum`, where that is given.
    #[serde(
        default,
        deserialize_with = "optional",
        skip_serializing_if = "Option::is_none"
    )]
    pub text: Option<String>,
    /// The licence was accepted for an earlier version of the dataset, and not again for this one.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub for_earlier_version: bool,
    /// Nothing shows that the depositor accepted anything, as for an item that was imported.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub unknown: bool,
}

impl Acceptance {
    /// The words, unless the checksum shows that they are not those that were accepted.
    pub fn true_text(&self) -> Option<&str> {
        let is_true = |text: &&str| {
            self.checksum
                .as_ref()
                .is_none_or(|checksum| checksum.is_of(text))
        };
        self.text.as_deref().filter(is_true)
    }
}

fn checksum<'de, D: Deserializer<'de>>(input: D) -> Result<Option<Checksum>, D::Error> {
    let read = |given| match given {
        Value::String(digits) => Checksum::by_length(&digits)
            .ok_or_else(|| D::Error::custom("give an object with an `algorithm` and a `value`")),
        object => Checksum::deserialize(object).map_err(D::Error::custom),
    };
    optional(input)?.map(read).transpose()
}
