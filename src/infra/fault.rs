use std::error::Error;
use std::fmt::Display;

use crate::text::keyword::keywords;

keywords! {
    /// A service that work can wait for.
    Dependency as "dependency" {
        Postgres = "postgres",
        Broker = "broker",
        Storage = "storage",
        Renderer = "renderer",
        Fedora = "fedora",
        Ldap = "ldap",
    }
}

/// What a fault says about trying again.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Severity {
    /// Any request would fail now.
    Unavailable,
    /// This request failed, and may not next time.
    Transient,
    /// What was asked for is not there, or not yet.
    NotFound,
    /// This request will always fail.
    Permanent,
}

/// A request to a dependency that failed.
#[derive(Debug, Clone, thiserror::Error)]
#[error("{dependency}: {message}")]
pub struct Fault {
    pub dependency: Dependency,
    pub severity: Severity,
    pub message: String,
}

impl Dependency {
    pub fn fault(self, severity: Severity, message: impl Display) -> Fault {
        Fault { dependency: self, severity, message: message.to_string() }
    }

    pub fn unavailable(self, message: impl Display) -> Fault {
        self.fault(Severity::Unavailable, message)
    }
}

/// An error and its causes on one line.
pub fn describe(error: &dyn Error) -> String {
    let mut line = error.to_string();
    for cause in std::iter::successors(error.source(), |&cause| cause.source()) {
        let cause = cause.to_string();
        if !line.contains(&cause) {
            line = format!("{line}: {cause}");
        }
    }
    line
}
