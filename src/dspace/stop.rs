//! Why the follower is not going on.

use crate::infra::postgres::text_column;
use crate::infra::{Fault, describe};
use crate::text::keyword::keywords;

/// How long a silent server is waited for. This is well above the `statement_timeout`.
const NO_ANSWER: std::time::Duration = std::time::Duration::from_secs(150);

keywords! {
    Reason as "reason" {
        /// DSpace's database does not answer, or refuses a statement.
        Unreachable = "unreachable",
        /// Someone has locked a table, as a migration does.
        Locked = "locked",
        /// Its tables, or the rights on them, are not as they must be.
        Layout = "layout",
        Restoring = "restoring",
        OtherSite = "other-site",
        /// Only deletions and agreements wait. Other changes are published.
        Deletions = "deletions",
        /// rightsd's own Postgres, broker or storage has failed.
        OwnService = "own-service",
    }
}

text_column!(Reason);

#[derive(Debug, Clone, PartialEq, thiserror::Error, serde::Serialize, utoipa::ToSchema)]
#[error("{message}")]
pub struct Stop {
    pub reason: Reason,
    pub message: String,
}

impl Reason {
    pub(super) fn because(self, message: impl Into<String>) -> Stop {
        Stop {
            reason: self,
            message: message.into(),
        }
    }
}

/// This is for errors of DSpace's database. Those of rightsd's own come as a [`Fault`].
impl From<tokio_postgres::Error> for Stop {
    fn from(error: tokio_postgres::Error) -> Self {
        // Only the message: the detail beside it may quote a row.
        match error.as_db_error() {
            Some(refusal) if refusal.code().code() == "55P03" => Reason::Locked.because(
                "DSpace's tables are locked, as by a migration or a restore; the follower waits",
            ),
            Some(refusal) => Reason::Unreachable.because(format!(
                "DSpace's database: {} ({})",
                refusal.message(),
                refusal.code().code()
            )),
            None => Reason::Unreachable.because(format!(
                "DSpace's database: {}; check dspace.database_url",
                describe(&error)
            )),
        }
    }
}

impl From<Fault> for Stop {
    fn from(fault: Fault) -> Self {
        Reason::OwnService.because(fault.to_string())
    }
}

pub(super) async fn answered<T>(
    request: impl Future<Output = Result<T, tokio_postgres::Error>>,
) -> Result<T, Stop> {
    let answer = tokio::time::timeout(NO_ANSWER, request).await;
    answer
        .map_err(|_| Reason::Unreachable.because("DSpace's database does not answer"))?
        .map_err(Stop::from)
}
