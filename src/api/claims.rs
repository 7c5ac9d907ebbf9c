//! What a signed token says, and why one does not count.

use std::collections::HashMap;
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use jsonwebtoken::errors::{Error, ErrorKind};
use parking_lot::Mutex;
use serde_json::Value;
use uuid::Uuid;

use crate::authz::Viewer;
use crate::infra::metrics::metrics;
use crate::text::keyword::keywords;

/// Anyone can send bad tokens, so each reason is logged only this often.
const LOG_EVERY: Duration = Duration::from_secs(60);

metrics! {
    FLAWS: IntCounterVec = "token_flaws_total" ["reason"]
        "Tokens that did not count, or not wholly.";
}

keywords! {
    Flaw as "reason" {
        Malformed = "malformed",
        NoKey = "no_key",
        Signature = "signature",
        Expired = "expired",
        NotYetValid = "not_yet_valid",
        Issuer = "issuer",
        Audience = "audience",
        MissingClaim = "missing_claim",
        NoEperson = "no_eperson",
        SpecialGroups = "special_groups",
        RefusedByDspace = "refused_by_dspace",
    }
}

pub fn init_metrics() {
    for flaw in Flaw::ALL {
        FLAWS.with_label_values(&[flaw.as_str()]);
    }
}

impl Flaw {
    pub fn note(self) {
        static LOGGED: LazyLock<Mutex<HashMap<&str, Instant>>> = LazyLock::new(Mutex::default);
        FLAWS.with_label_values(&[self.as_str()]).inc();
        let mut logged = LOGGED.lock();
        if logged
            .get(self.as_str())
            .is_none_or(|at| at.elapsed() > LOG_EVERY)
        {
            logged.insert(self.as_str(), Instant::now());
            tracing::warn!(reason = self.as_str(), "{}", self.explanation());
        }
    }

    fn explanation(self) -> &'static str {
        match self {
            Self::Malformed => "a token is no JWT",
            Self::NoKey => "there is no key for a token; check auth.secret and auth.jwks_url",
            Self::Signature => "a token's signature is wrong",
            Self::Expired => "a token has expired",
            Self::NotYetValid => "a token is not valid yet; check the clocks, or auth.clock_skew",
            Self::Issuer => "a token's `iss` is not auth.issuer",
            Self::Audience => "a token's `aud` is not auth.audience",
            Self::MissingClaim => "a token lacks `exp`, or the `iss` or `aud` that is asked for",
            Self::NoEperson => {
                "a good token has no eperson's UUID; name its claim in auth.eperson_claim"
            }
            Self::SpecialGroups => {
                "a good token has entries in `sg` that are no UUIDs, and are ignored"
            }
            Self::RefusedByDspace => "DSpace does not accept a token",
        }
    }
}

impl From<Error> for Flaw {
    fn from(error: Error) -> Self {
        match error.kind() {
            ErrorKind::InvalidSignature | ErrorKind::InvalidAlgorithm => Self::Signature,
            ErrorKind::ExpiredSignature => Self::Expired,
            ErrorKind::ImmatureSignature => Self::NotYetValid,
            ErrorKind::InvalidIssuer => Self::Issuer,
            ErrorKind::InvalidAudience => Self::Audience,
            ErrorKind::MissingRequiredClaim(_) => Self::MissingClaim,
            _ => Self::Malformed,
        }
    }
}

/// Reads a valid token's claims. The user is in `eperson_claim`, by default `eid` or else `sub`.
pub fn viewer(claims: &Value, eperson_claim: Option<&str>) -> Viewer {
    let uuid = |value: &Value| value.as_str()?.trim().parse::<Uuid>().ok();
    let named = match eperson_claim {
        Some(name) => &claims[name],
        None if claims["eid"].is_null() => &claims["sub"],
        None => &claims["eid"],
    };
    let groups = match &claims["sg"] {
        Value::Null => &[],
        Value::Array(groups) => groups.as_slice(),
        one => std::slice::from_ref(one),
    };
    let viewer = Viewer {
        eperson: uuid(named),
        special_groups: groups.iter().filter_map(uuid).collect(),
    };
    if viewer.special_groups.len() < groups.len() {
        Flaw::SpecialGroups.note();
    }
    // A token may also be meant for an anonymous user who has special groups.
    if viewer.eperson.is_none() && (!named.is_null() || groups.is_empty()) {
        Flaw::NoEperson.note();
    }
    viewer
}
