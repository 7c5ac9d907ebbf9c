use prometheus::HistogramTimer;

use crate::infra::metrics::{UNLABELLED, metrics};
use crate::text::keyword::keywords;

keywords! {
    Stage as "stage" {
        Load = "load",
        Template = "template",
        WeasyPrint = "weasyprint",
        LongTable = "long_table",
        Upload = "upload",
    }
}

keywords! {
    /// Why a renderer process was replaced.
    Restart as "reason" {
        Recycled = "recycled",
        Crashed = "crashed",
        TimedOut = "timed_out",
    }
}

keywords! {
    /// Why a render job made no new version.
    Skip as "reason" {
        Unchanged = "unchanged",
        Waiting = "waiting",
        /// The record says `"agreement": false`.
        Unwanted = "unwanted",
        Merged = "merged",
        Behind = "behind",
        /// The record is as it was, and only a release or a setting would print it differently.
        Kept = "kept",
        /// Only workers of format 2 count this. It stays for the queries that name it.
        Superseded = "superseded",
    }
}

metrics! {
    STAGES: HistogramVec = "agreement_stage_duration_seconds" ["stage"]
        "Time in each stage of an agreement.";
    RESTARTS: IntCounterVec = "renderer_restarts_total" ["reason"] "Renderer processes replaced.";
    SKIPPED: IntCounterVec = "renders_skipped_total" ["reason"]
        "Render jobs that needed no render.";
    STORED: IntCounterVec = "agreements_stored_total" [] "Agreement versions stored.";
    RENDERERS: IntGaugeVec = "renderers" ["state"]
        "Renderer processes that are busy, and their limit.";
}

pub fn init() {
    for stage in Stage::ALL {
        STAGES.with_label_values(&[stage.as_str()]);
    }
    for reason in Restart::ALL {
        RESTARTS.with_label_values(&[reason.as_str()]);
    }
    for reason in Skip::ALL {
        SKIPPED.with_label_values(&[reason.as_str()]);
    }
    STORED.with_label_values(UNLABELLED);
}

impl Stage {
    pub fn timer(self) -> HistogramTimer {
        STAGES.with_label_values(&[self.as_str()]).start_timer()
    }
}

impl Restart {
    pub fn count(self) {
        RESTARTS.with_label_values(&[self.as_str()]).inc();
    }
}

impl Skip {
    pub fn count(self) {
        SKIPPED.with_label_values(&[self.as_str()]).inc();
    }
}

pub fn count_stored() {
    STORED.with_label_values(UNLABELLED).inc();
}

impl super::Generator {
    pub fn sample_metrics(&self) {
        let (busy, limit) = self.renderers.usage();
        RENDERERS.with_label_values(&["busy"]).set(busy as i64);
        RENDERERS.with_label_values(&["limit"]).set(limit as i64);
    }
}
