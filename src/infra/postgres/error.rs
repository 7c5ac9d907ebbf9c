//! What Postgres's errors say about trying again.

use tokio_postgres::types::{WasNull, WrongType};

use crate::infra::{Dependency, Fault, Severity, describe};

impl From<tokio_postgres::Error> for Fault {
    fn from(error: tokio_postgres::Error) -> Self {
        let Some(refusal) = error.as_db_error() else {
            let cause = std::error::Error::source(&error);
            let severity = if error.is_closed()
                || cause.is_some_and(|cause| cause.is::<std::io::Error>())
            {
                Severity::Unavailable
            } else if cause.is_some_and(|cause| cause.is::<WrongType>() || cause.is::<WasNull>()) {
                Severity::Permanent
            } else {
                Severity::Transient
            };
            return Dependency::POSTGRES.fault(severity, describe(&error));
        };
        // Only the message: the detail beside it may quote a row.
        let (code, message) = (refusal.code().code(), refusal.message());
        let severity = match (code, &code[..2]) {
            ("42P01", _) => {
                return Dependency::POSTGRES
                    .unavailable(format!("{message}; run `rightsd migrate`"));
            }
            ("57014", _) => Severity::Transient,
            ("55P03", _) => Severity::Busy,
            // Read-only; taken for frozen; no privilege; connection, resources, shutdown, system.
            ("25006" | "25P03" | "42501", _) | (_, "08" | "53" | "57" | "58") => {
                Severity::Unavailable
            }
            // Bad data; a limit of Postgres itself.
            (_, "22" | "54") => Severity::Permanent,
            _ => Severity::Transient,
        };
        Dependency::POSTGRES.fault(severity, format!("{message} ({code})"))
    }
}
