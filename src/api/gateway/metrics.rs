use crate::authz::FEATURES;
use crate::dspace::differences::Verdict;
use crate::infra::metrics::{UNLABELLED, metrics};
use crate::text::keyword::keywords;

/// The features of a stock DSpace that rightsd does not have, and the label of all further ones.
const FOREIGN_FEATURES: [&str; 3] = [
    "canChangePassword",
    "canClaimItem",
    "canSynchronizeWithORCID",
];
const OTHER: &str = "other";

keywords! {
    Reason as "reason" {
        Unknown = "unknown",
        /// DSpace was asked for a search in parts, such as the part that rightsd did not know.
        Part = "part",
        Behind = "behind",
        /// The caller has just written to DSpace.
        Written = "written",
        Shadow = "shadow",
    }
}

metrics! {
    PASSED_ON: IntCounterVec = "dspace_requests_total" ["reason"]
        "Requests that were passed on to DSpace.";
    COMPARED: IntCounterVec = "dspace_comparisons_total" ["feature", "outcome"]
        "Answers that were compared with DSpace's.";
    SKIPPED: IntCounterVec = "dspace_comparisons_skipped_total" []
        "Requests that were not compared, for a full queue or a failure.";
}

fn features() -> impl Iterator<Item = &'static str> {
    FEATURES
        .iter()
        .map(|feature| feature.id)
        .chain(FOREIGN_FEATURES)
}

pub fn init(compares: bool) {
    for reason in Reason::ALL {
        PASSED_ON.with_label_values(&[reason.as_str()]);
    }
    for feature in features().filter(|_| compares).chain([OTHER]) {
        for verdict in Verdict::ALL {
            COMPARED.with_label_values(&[feature, verdict.as_str()]);
        }
    }
    SKIPPED.with_label_values(UNLABELLED);
}

impl Reason {
    pub fn count(self) {
        PASSED_ON.with_label_values(&[self.as_str()]).inc();
    }
}

pub fn count_comparison(feature: &str, verdict: Verdict) {
    let label = features().find(|known| *known == feature).unwrap_or(OTHER);
    COMPARED.with_label_values(&[label, verdict.as_str()]).inc();
}

pub fn count_skipped() {
    SKIPPED.with_label_values(UNLABELLED).inc();
}
