use std::error::Error;
use std::fmt::Display;

/// A service that work can wait for. The module that talks to a service defines its constant.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Dependency {
    pub kind: DependencyKind,
    /// Its name in logs, metrics and `/readyz`.
    pub name: &'static str,
}

/// What a dependency is used for, which decides the error class of its failures.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum DependencyKind {
    Database,
    Broker,
    Storage,
    /// A child process that turns one kind of document into another.
    Converter,
    /// Another system that data is read from.
    Source,
}

impl Display for Dependency {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(self.name)
    }
}

impl serde::Serialize for Dependency {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.name)
    }
}

/// What a fault says about trying again.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Severity {
    /// Any request would fail now.
    Unavailable,
    /// This request failed, and may not next time.
    Transient,
    /// This request took too long. It gets one more try, since each keeps other work waiting.
    TimedOut,
    /// Other work holds a lock, and this request did not wait for it.
    Busy,
    /// What was asked for is not there, or not yet.
    NotFound,
    /// This request will always fail.
    Permanent,
    /// The service belongs to another installation. Only another setting helps.
    Foreign,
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
    pub const POSTGRES: Self = Self::new("postgres", DependencyKind::Database);
    pub const BROKER: Self = Self::new("broker", DependencyKind::Broker);
    pub const STORAGE: Self = Self::new("storage", DependencyKind::Storage);

    pub const fn new(name: &'static str, kind: DependencyKind) -> Self {
        Self { kind, name }
    }

    pub fn fault(self, severity: Severity, message: impl Display) -> Fault {
        Fault {
            dependency: self,
            severity,
            message: message.to_string(),
        }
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
