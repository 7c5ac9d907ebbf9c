//! What the jobs that store events report about them.

use std::sync::LazyLock;

use jiff::Timestamp;
use prometheus::Gauge;

use crate::infra::metrics::gauge;
use crate::records::Stored;
use crate::worker::{ErrorClass, JobResult, Message, Outcome};

static PROJECTION_LAG: LazyLock<Gauge> = LazyLock::new(|| {
    gauge(
        "projection_lag_seconds",
        "How old the last event to change a permission was when it did.",
    )
});

pub fn init_metrics() {
    LazyLock::force(&PROJECTION_LAG);
}

pub fn note_projected(message: &Message) {
    if let Some(time) = message.origin.time {
        PROJECTION_LAG.set(Timestamp::now().duration_since(time).as_secs_f64().max(0.0));
    }
}

/// The outcome of storing `version` of something.
pub fn of(stored: Stored, version: i64) -> JobResult {
    match stored {
        Stored::Changed => Ok(Outcome::DONE),
        Stored::Obsolete => Ok(Outcome::OBSOLETE),
        Stored::Conflict => {
            let reason = format!(
                "data.version: the same version ({version}) was published before with other \
                 content; give this change a higher version"
            );
            Err(ErrorClass::Conflict
                .problem("the same version with other content", reason)
                .into())
        }
    }
}
