use jiff::Timestamp;

use super::task::Task;
use super::{ErrorClass, Lane, OutcomeType, Topology, dead};
use crate::infra::metrics::{UNLABELLED, metrics};
use crate::text::keyword::keywords;

keywords! {
    Ending as "outcome" {
        Done = "done",
        Obsolete = "obsolete",
        Retry = "retry",
        Dead = "dead",
        HandedBack = "handed_back",
    }
}

metrics! {
// The label is `kind`, because Prometheus uses `job` for what it scrapes.
JOBS: IntCounterVec = "jobs_total" ["kind", "outcome"] "Jobs run, by kind and outcome.";
DURATION: HistogramVec = "job_duration_seconds" ["kind"]
    "Time from taking a message to settling it.";
LATENCY: HistogramVec = "event_latency_seconds" ["kind"]
    "Time from an event's `time` until a job is done with it, in the usual lane.";
OUTCOMES: IntCounterVec = "outcomes_total" ["type"] "Outcomes sent to publishers.";
REJECTED: IntCounterVec = "outcomes_rejected_total" [] "Outcomes that a publisher's queue did not take.";
}

metrics! {
    from BROKER:
    QUEUED: IntGaugeVec = "backlog_messages" ["kind"] "Messages that wait in a job's usual lane.";
    QUEUED_BULK: IntGaugeVec = "bulk_backlog_messages" ["kind"] "Messages that wait in a job's bulk lane.";
    DELAYED: IntGaugeVec = "delayed_messages" [] "Messages that wait for a retry.";
    UNREAD_CONSUMERS: IntGaugeVec = "unread_consumers" ["kind"]
        "Consumers of a job's queue that no living worker reads from.";
}

metrics! {
    from POSTGRES:
    CANARY_AGE: IntGaugeVec = "canary_age_seconds" ["kind"]
        "No unfinished event about access is older than this; 0 for a job without canaries.";
    OPEN_LETTERS: IntGaugeVec = "dead_letters_open" ["kind", "class"]
        "Dead letters that wait for an operator.";
}

/// Makes every series present before anything has happened.
pub fn init(topology: &Topology) {
    for job in topology.job_names() {
        for ending in Ending::ALL {
            JOBS.with_label_values(&[job, ending.as_str()]);
        }
        DURATION.with_label_values(&[job]);
        LATENCY.with_label_values(&[job]);
        for gauge in [&QUEUED, &QUEUED_BULK, &CANARY_AGE, &UNREAD_CONSUMERS] {
            gauge.with_label_values(&[job]);
        }
    }
    for kind in OutcomeType::ALL {
        OUTCOMES.with_label_values(&[kind.as_str()]);
    }
    REJECTED.with_label_values(UNLABELLED);
    DELAYED.with_label_values(UNLABELLED);
    set_open_letters(topology, |_, _| 0);
}

pub fn record(task: &Task, ending: Ending) {
    JOBS.with_label_values(&[task.job, ending.as_str()]).inc();
    DURATION
        .with_label_values(&[task.job])
        .observe(task.started.elapsed().as_secs_f64());
    let origin = &task.message.origin;
    if let (Ending::Done, Lane::Usual, Some(time)) = (ending, origin.lane, origin.time) {
        LATENCY
            .with_label_values(&[task.job])
            .observe(Timestamp::now().duration_since(time).as_secs_f64().max(0.0));
    }
}

pub fn count_outcome(kind: OutcomeType) {
    OUTCOMES.with_label_values(&[kind.as_str()]).inc();
}

pub fn count_rejected_outcome() {
    REJECTED.with_label_values(UNLABELLED).inc();
}

pub fn set_backlog(queued: impl Iterator<Item = (&'static str, u32, u32)>, delayed: u32) {
    for (job, usual, bulk) in queued {
        QUEUED.with_label_values(&[job]).set(usual.into());
        QUEUED_BULK.with_label_values(&[job]).set(bulk.into());
    }
    DELAYED.with_label_values(UNLABELLED).set(delayed.into());
}

pub fn set_canary_age(job: &str, seconds: i64) {
    CANARY_AGE.with_label_values(&[job]).set(seconds);
}

pub fn set_unread_consumers(job: &str, count: u32) {
    UNREAD_CONSUMERS.with_label_values(&[job]).set(count.into());
}

pub fn set_open_letters(topology: &Topology, count: impl Fn(&str, ErrorClass) -> i64) {
    for job in topology
        .queues
        .iter()
        .map(|queue| queue.job)
        .chain([dead::NO_JOB])
    {
        for &class in ErrorClass::ALL {
            OPEN_LETTERS
                .with_label_values(&[job, class.as_str()])
                .set(count(job, class));
        }
    }
}
