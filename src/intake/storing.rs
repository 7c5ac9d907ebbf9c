//! What the jobs that store events report about them.

use std::sync::LazyLock;

use jiff::Timestamp;

use crate::event::SubjectKind;
use crate::infra::metrics::metrics;
use crate::records::{OnOutOfScale, Stored};
use crate::worker::{ErrorClass, JobResult, Lane, Message, Success};

metrics! {
    PROJECTION_LAG: Gauge = "projection_lag_seconds" []
        "How old the last event to change a permission was when it did.";
    UNKNOWN_DELETIONS: IntCounterVec = "unknown_deletions_total" ["subject"]
        "Deletions of ids that were never published.";
}

pub fn init_metrics() {
    for kind in SubjectKind::ALL {
        UNKNOWN_DELETIONS.with_label_values(&[kind.as_str()]);
    }
    LazyLock::force(&PROJECTION_LAG);
}

pub fn note_projected(message: &Message) {
    if let (Lane::Usual, Some(time)) = (message.origin.lane, message.origin.time) {
        PROJECTION_LAG.set(Timestamp::now().duration_since(time).as_secs_f64().max(0.0));
    }
}

/// An operator asks for a reset by forcing the replay.
pub fn on_out_of_scale(message: &Message) -> OnOutOfScale {
    if message.is_forced() {
        OnOutOfScale::Reset
    } else {
        OnOutOfScale::Refuse
    }
}

/// Turns what was stored into a job's result. `subject` is `None` for what cannot be deleted.
pub fn of(stored: Stored, version: i64, subject: Option<SubjectKind>) -> JobResult {
    match stored {
        Stored::Changed => Ok(Success::DONE),
        Stored::DeletedUnknown => {
            if let Some(kind) = subject {
                UNKNOWN_DELETIONS.with_label_values(&[kind.as_str()]).inc();
            }
            Ok(Success::DONE)
        }
        Stored::Obsolete { stored } => Ok(Success::overtaken(version, stored)),
        Stored::OutOfScale { stored } => {
            let reason = format!(
                "data.version: {version} is less than a hundredth of the stored version, \
                 {stored}, so one of them is in the wrong unit. If the stored one is, replay this \
                 letter with --reset-version; otherwise publish this change with a higher version"
            );
            let cause = "the version is far below the stored one";
            Err(ErrorClass::Conflict
                .problem(cause, reason)
                .at("data.version")
                .into())
        }
        Stored::Conflict => {
            let reason = format!(
                "data.version: the same version ({version}) was published before with other \
                 content; give this change a higher version"
            );
            Err(ErrorClass::Conflict
                .problem("the same version with other content", reason)
                .at("data.version")
                .into())
        }
    }
}
