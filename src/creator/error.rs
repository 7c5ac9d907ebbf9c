use std::fmt::Display;

use crate::agreement::RENDERER;
use crate::easy::FetchError;
use crate::infra::setting::BadSetting;
use crate::infra::{Fault, Severity};
use crate::text::Invalid;

/// Why no agreement was made. Its text names the cause and the remedy.
#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    kind: ErrorKind,
    message: String,
}

/// What a caller can do about an [`Error`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A setting is wrong or missing.
    Settings,
    /// The dataset is not valid.
    Input,
    /// Fedora does not know the dataset, or LDAP the depositor.
    NotFound,
    /// Fedora or LDAP failed. Trying again may help.
    Source,
    /// The templates or WeasyPrint failed.
    Render,
    /// The writer failed.
    Write,
}

impl Error {
    /// The kind of this error.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }
}

impl ErrorKind {
    pub(super) fn error(self, message: impl Display) -> Error {
        Error {
            kind: self,
            message: message.to_string(),
        }
    }
}

impl From<BadSetting> for Error {
    fn from(bad: BadSetting) -> Self {
        ErrorKind::Settings.error(bad)
    }
}

impl From<Invalid> for Error {
    fn from(invalid: Invalid) -> Self {
        ErrorKind::Input.error(invalid)
    }
}

impl From<Fault> for Error {
    fn from(fault: Fault) -> Self {
        let kind = match (fault.dependency, fault.severity) {
            (RENDERER, _) => ErrorKind::Render,
            (_, Severity::NotFound) => ErrorKind::NotFound,
            _ => ErrorKind::Source,
        };
        kind.error(fault)
    }
}

impl From<FetchError> for Error {
    fn from(error: FetchError) -> Self {
        match error {
            FetchError::Fault(fault) => fault.into(),
            FetchError::Invalid(invalid) => invalid.into(),
        }
    }
}
