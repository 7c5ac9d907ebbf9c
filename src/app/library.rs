//! Builds the library's [`Creator`] from the settings.

use std::path::Path;

use super::Settings;
use crate::creator::{Creator, Error, Parts};
use crate::easy::{Directory, Fedora};

impl Creator {
    /// Builds a creator with the settings that the `rightsd` command would have: the file that
    /// `RIGHTSD_CONFIG` names, and the `RIGHTSD_*` variables.
    pub fn from_env() -> Result<Self, Error> {
        let file = std::env::var_os("RIGHTSD_CONFIG").filter(|path| !path.is_empty());
        Self::from_settings(Settings::load(file.as_deref().map(Path::new))?)
    }

    /// Builds a creator from this TOML, with defaults for the rest. The environment is not read.
    pub fn from_toml(settings: &str) -> Result<Self, Error> {
        Self::from_settings(Settings::layered(settings, [])?)
    }

    pub(crate) fn from_settings(settings: Settings) -> Result<Self, Error> {
        Ok(Self::new(Parts {
            fedora: Fedora::new(&settings.easy, &settings.tls)?,
            directory: Directory::new(&settings.ldap, &settings.tls)?,
            generator: settings.generator()?,
            limits: settings.limits,
            cc: settings.cc,
            licenses: settings.licenses,
        }))
    }
}
