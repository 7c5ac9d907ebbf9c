use jiff::tz::TimeZone;
use jiff::{Timestamp, Unit};
use schemars::JsonSchema;
use serde::de::Error;
use serde::{Deserialize, Deserializer};
use uuid::Uuid;

use super::{Extra, Version};
use crate::dataset::DatasetId;
use crate::text::loose::optional;
use crate::text::{Invalid, Moment, is_sha256, json, non_blank};

/// Someone has accepted one version of a dataset's agreement.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct AgreementAccepted {
    pub dataset: DatasetId,
    pub number: Number,
    /// Who accepted the agreement: an eperson's UUID, or a name.
    pub by: String,
    at: Moment,
    /// The SHA-256 of the PDF that was accepted.
    #[serde(default, deserialize_with = "optional")]
    pub sha256: Option<String>,
    #[serde(default, rename = "extra")]
    _extra: Extra,
}

/// The number of a version, counted from 1.
#[derive(Debug, Clone, Copy, JsonSchema)]
pub struct Number(#[schemars(extend("type" = ["integer", "string"], "minimum" = 1))] pub i32);

impl<'de> Deserialize<'de> for Number {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        let number = i32::try_from(Version::deserialize(input)?.0).ok();
        let number = number
            .filter(|number| (1..i32::MAX).contains(number))
            .map(Self);
        number.ok_or_else(|| D::Error::custom("give the agreement's number, which counts from 1"))
    }
}

impl AgreementAccepted {
    /// The most bytes that `by` may have.
    pub const MAX_NAME: usize = 1000;

    /// Parses the event and normalises its values, so that a repeated event is recognised.
    pub(super) fn parse(data: &str) -> Result<Self, Invalid> {
        let mut event: Self = json::parse(data, "data")?;
        event.by =
            Self::signatory(&event.by).map_err(|problem| Invalid::new("data.by", problem))?;
        if let Some(digest) = &mut event.sha256 {
            *digest = digest.trim().to_lowercase();
            if !is_sha256(digest) {
                return Err(Invalid::new(
                    "data.sha256",
                    "give the PDF's SHA-256 as 64 hexadecimal digits",
                ));
            }
        }
        event.instant(&TimeZone::UTC)?;
        Ok(event)
    }

    /// Checks who is said to have accepted, and writes a UUID in its usual form.
    pub fn signatory(given: &str) -> Result<String, String> {
        let by = non_blank(given).filter(|by| by.len() <= Self::MAX_NAME && !by.contains('\0'));
        let by = by.ok_or(format!(
            "give an eperson's UUID, or a name of up to {} bytes",
            Self::MAX_NAME
        ))?;
        Ok(by.parse::<Uuid>().map_or(by.into(), |id| id.to_string()))
    }

    /// When it was accepted. A day, or a time without an offset, is read in `zone`.
    pub fn instant(&self, zone: &TimeZone) -> Result<Timestamp, Invalid> {
        let instant = self
            .at
            .instant(zone)
            .and_then(|at| at.round(Unit::Microsecond).ok());
        instant.ok_or_else(|| {
            Invalid::new(
                "data.at",
                "give the time of acceptance, such as 2026-03-02T09:30:00Z",
            )
        })
    }
}
