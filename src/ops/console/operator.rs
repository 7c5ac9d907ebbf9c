//! Who a request to the console is from.

use std::sync::Arc;
use std::time::Duration;

use axum::extract::FromRequestParts;
use axum::http::StatusCode;
use axum::http::request::Parts;

use super::{Failed, Reply};
use crate::admin::sessions;
use crate::infra::health::within;
use crate::infra::{Dependency, Fault};
use crate::ops::access::{self, Bearer, Session};
use crate::ops::given::Given;
use crate::ops::{Ops, Refusal};

/// How long a page waits for Postgres to tell whether its session has been signed out.
const PATIENCE: Duration = Duration::from_secs(4);
/// Now waits less, since it has to tell within 5 seconds that Postgres is silent.
const BRIEF_PATIENCE: Duration = Duration::from_millis(1500);

/// Someone who has signed in, or who sends a token itself.
pub struct Operator {
    pub session: Session,
    pub ops: Arc<Ops>,
}

/// An operator who may have signed out, if Postgres could not tell for this reason. Such a caller
/// must be shown nothing from Postgres.
pub struct Unconfirmed(pub Operator, pub Option<Fault>);

impl Unconfirmed {
    async fn new(parts: &mut Parts, ops: &Arc<Ops>, patience: Duration) -> Reply<Self> {
        if !parts.method.is_safe() {
            access::require_same_origin(&parts.headers)?;
        }
        let operator = |session| Operator {
            session,
            ops: ops.clone(),
        };
        let Some(session) = access::session(ops, &parts.headers)? else {
            return match Bearer::from_request_parts(parts, ops).await {
                Ok(Bearer { actor, may_act }) => {
                    Ok(Self(operator(Session::new(actor, may_act)), None))
                }
                Err(refusal) if refusal.status == StatusCode::UNAUTHORIZED => {
                    Err(Failed::not_signed_in())
                }
                Err(refusal) => Err(refusal.into()),
            };
        };
        let asking = sessions::has_ended(&ops.sessions, &session.csrf);
        let has_ended = within(patience, Dependency::POSTGRES, asking).await;
        if matches!(has_ended, Ok(true)) {
            return Err(Failed::not_signed_in());
        }
        access::require_right(session.may_act, &parts.method)?;
        Ok(Self(operator(session), has_ended.err()))
    }
}

impl FromRequestParts<Arc<Ops>> for Unconfirmed {
    type Rejection = Failed;

    async fn from_request_parts(parts: &mut Parts, ops: &Arc<Ops>) -> Reply<Self> {
        Self::new(parts, ops, BRIEF_PATIENCE).await
    }
}

impl FromRequestParts<Arc<Ops>> for Operator {
    type Rejection = Failed;

    async fn from_request_parts(parts: &mut Parts, ops: &Arc<Ops>) -> Reply<Self> {
        match Unconfirmed::new(parts, ops, PATIENCE).await? {
            Unconfirmed(operator, None) => Ok(operator),
            Unconfirmed(_, Some(fault)) => {
                let problem = format!("Postgres does not answer ({}).", fault.message);
                Err(Refusal::new(StatusCode::SERVICE_UNAVAILABLE, problem).into())
            }
        }
    }
}

impl Operator {
    /// Whether a form came from one of this session's own pages.
    pub(super) fn check(&self, form: &Given) -> Result<(), Refusal> {
        let stale = || {
            Refusal::new(
                StatusCode::FORBIDDEN,
                "The form is not from this session; load its page again.",
            )
        };
        access::same(&self.session.csrf, form.get("csrf").unwrap_or_default())
            .then_some(())
            .ok_or_else(stale)
    }
}
