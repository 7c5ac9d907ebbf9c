//! The Creative Commons catalogue: which licences exist, and the questions that choose one.
//!
//! A built-in catalogue serves from the start. If `cc.source` is set, `refresh` replaces it with
//! one read from there and stores that in Postgres for all workers. No request ever waits for the
//! source, and a failed refresh leaves the last good catalogue in use.

mod catalogue;
mod classes;
pub mod legal_tools;
mod named;
mod prose;
pub mod refresh;
pub mod rest;
mod source;
mod stated;
pub mod store;
mod tools;
mod typed;

use serde::Deserialize;

pub use catalogue::{Catalogue, Refusal};
pub use classes::{Choice, LicenseClass};
pub use stated::LicenseSettings;

use crate::infra::setting::{BadSetting, List, Period, WebUrl};
use crate::text::non_blank;

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct CcSettings {
    pub source: Option<WebUrl>,
    pub classes: List<String>,
    jurisdiction: Option<String>,
    pub refresh_every: Period,
    pub timeout: Period,
}

impl CcSettings {
    /// The jurisdiction from `cc.jurisdiction`, which overrides every caller's answer.
    pub fn fixed_jurisdiction(&self) -> Option<&str> {
        self.jurisdiction
            .as_deref()
            .and_then(non_blank)
            .filter(|port| !port.eq_ignore_ascii_case("none"))
    }

    pub fn check(&self) -> Result<(), BadSetting> {
        if let Some(port) = self
            .fixed_jurisdiction()
            .filter(|port| tools::jurisdiction_name(&port.to_lowercase()).is_none())
        {
            return Err(BadSetting::new(
                "cc.jurisdiction",
                format!("`{port}` is not a port; give one such as `nl`, or leave it out"),
            ));
        }
        // A source may have classes of its own.
        let unknown =
            |id: &&String| self.source.is_none() && Catalogue::built_in().class(id).is_none();
        match self.classes.iter().find(unknown) {
            Some(id) => Err(BadSetting::new(
                "cc.classes",
                format!(
                    "`{id}` is not a class; choose from standard, zero, mark, publicdomain, \
                     recombo"
                ),
            )),
            None => Ok(()),
        }
    }
}
