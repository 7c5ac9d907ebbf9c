//! What a job is, and the ways in which it can end.

use std::fmt::Display;

use super::{Message, Origin, Outcome};
use crate::infra::{Dependency, DependencyKind, Fault, Severity};
use crate::text::Invalid;
use crate::text::keyword::keywords;

/// A job's name and the events that reach it. The name is stored in queues and dead letters.
#[derive(Debug, Clone, Copy)]
pub struct Queue {
    pub job: &'static str,
    pub routing_keys: &'static [&'static str],
    /// Whether a message in it may take access away. The lag counts those of the usual lane.
    pub revokes: bool,
}

/// One kind of work. A job may run more than once for a message, and never acknowledges it.
pub trait Job: Send + Sync + 'static {
    const QUEUE: Queue;

    /// While one of these is down, the job takes no messages.
    const NEEDS: &'static [Dependency];

    /// Whether the job is quick, and must never wait long for another job.
    const URGENT: bool = false;

    /// The body of the canaries that check that this job's messages get through. It must be a
    /// message that does no harm, because a worker of an older release runs the job on it.
    const CANARY: Option<&'static str> = None;

    /// How many messages, or batches of them, one process runs at once.
    const CONCURRENCY: usize = 1;
    /// How many messages [`Self::run_batch`] takes at most.
    const BATCH: usize = 1;
    /// The same for the bulk lane.
    const BULK_BATCH: usize = Self::BATCH;

    /// A job overrides this if its concurrency follows from the settings.
    fn concurrency(&self) -> usize {
        Self::CONCURRENCY
    }

    fn run(&self, message: &Message) -> impl Future<Output = JobResult> + Send;

    /// Runs several messages as one. Each that gets `None` here is then run alone.
    fn run_batch(
        &self,
        _messages: &[&Message],
    ) -> impl Future<Output = Vec<Option<Success>>> + Send {
        async { Vec::new() }
    }
}

pub type JobResult = Result<Success, Failure>;

/// A job's success, and what is to happen next.
#[derive(Debug, PartialEq)]
pub struct Success {
    pub(super) obsolete: bool,
    /// For the log: the version of an obsolete event, and the stored one.
    pub(super) versions: Option<(i64, i64)>,
    pub(super) follow_ups: Vec<FollowUp>,
}

impl Success {
    pub const DONE: Self = Self {
        obsolete: false,
        versions: None,
        follow_ups: Vec::new(),
    };

    /// There was nothing to do: the message is a repeat, or has been overtaken.
    pub const OBSOLETE: Self = Self {
        obsolete: true,
        versions: None,
        follow_ups: Vec::new(),
    };

    /// The event is obsolete, because the version `stored` is there already.
    pub fn overtaken(version: i64, stored: i64) -> Self {
        Self {
            versions: Some((version, stored)),
            ..Self::OBSOLETE
        }
    }

    /// Gives the event's publisher this outcome, if it has asked for one. Without this, the event is
    /// applied, unless it is obsolete and no repeat of the stored version.
    pub fn with_outcome(self, origin: &Origin, outcome: Outcome) -> Self {
        let told = |_| FollowUp::Outcome(Box::new((origin.clone(), outcome)));
        self.then(origin.reply.as_ref().map(told))
    }

    /// Adds the usual outcome, unless there is another or the message goes on to another job.
    pub(super) fn with_usual_outcome(self, origin: &Origin) -> Self {
        let is_command = |follow_up: &FollowUp| matches!(follow_up, FollowUp::Command { .. });
        let outcome = match self.versions {
            _ if !self.follow_ups.iter().all(is_command) => return self,
            _ if !self.obsolete => Outcome::Applied,
            Some((version, stored)) if version == stored => Outcome::Applied,
            versions => Outcome::Skipped {
                stored_version: versions.map(|(_, stored)| stored),
            },
        };
        self.with_outcome(origin, outcome)
    }

    pub fn has_follow_ups(&self) -> bool {
        !self.follow_ups.is_empty()
    }

    pub fn then(mut self, follow_ups: impl IntoIterator<Item: Into<FollowUp>>) -> Self {
        self.follow_ups
            .extend(follow_ups.into_iter().map(Into::into));
        self
    }
}

#[derive(Debug, PartialEq)]
pub enum FollowUp {
    /// A new message for a job. It stays in this message's lane, unless it is always bulk work.
    Command {
        job: &'static str,
        body: Vec<u8>,
        is_bulk: bool,
    },
    /// This very message, for another job.
    Forward {
        job: &'static str,
    },
    Outcome(Box<(Origin, Outcome)>),
}

#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub enum Failure {
    /// Waits for each of the retry delays in turn.
    Retry(Problem),
    /// Waits for the first few delays only: something is missing that may be on its way.
    RetryBriefly(Problem),
    /// Waits for the first delay only: each attempt keeps other work waiting.
    RetryOnce(Problem),
    /// Becomes a dead letter at once.
    Permanent(Problem),
    /// Not the message's fault: it goes back, and spends no attempt.
    Outage(Fault),
    /// Other work has locked what it needs. It waits in the broker for a moment, where it keeps no
    /// other message from running, and spends an attempt only once in `worker.busy_timeout`.
    #[error("other work has locked what it needs")]
    Busy,
    /// It waits like a busy message, but for a slot or for another worker, which come in any case.
    #[error("it waits for its turn")]
    NotItsTurn,
}

keywords! {
    /// The kind of a failure. A closed set, so that it can label metrics.
    ErrorClass as "error class" {
        Invalid = "invalid",
        Conflict = "conflict",
        TooLarge = "too-large",
        NotFound = "not-found",
        NotConfigured = "not-configured",
        Unroutable = "unroutable",
        Expired = "expired",
        Render = "render",
        Storage = "storage",
        Database = "database",
        Source = "source",
        Timeout = "timeout",
        Panic = "panic",
        Crash = "crash",
    }
}

#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[error("{reason}")]
pub struct Problem {
    pub class: ErrorClass,
    /// The same for like failures, and free of anyone's data: it is logged and grouped by.
    pub cause: String,
    /// For the operator who reads this one dead letter.
    pub reason: String,
    /// The part of the event that is at fault, for its publisher.
    pub field: Option<String>,
}

impl Problem {
    pub fn at(self, field: impl Into<String>) -> Self {
        Self {
            field: Some(field.into()),
            ..self
        }
    }
}

impl ErrorClass {
    pub fn problem(self, cause: impl Into<String>, reason: impl Display) -> Problem {
        Problem {
            class: self,
            cause: cause.into(),
            reason: reason.to_string(),
            field: None,
        }
    }
}

impl Failure {
    /// Returns `None` for an outage or a lock, which are not the message's own failure.
    pub(super) fn class(&self) -> Option<ErrorClass> {
        match self {
            Self::Retry(problem)
            | Self::RetryBriefly(problem)
            | Self::RetryOnce(problem)
            | Self::Permanent(problem) => Some(problem.class),
            Self::Outage(_) | Self::Busy | Self::NotItsTurn => None,
        }
    }
}

impl From<Problem> for Failure {
    fn from(problem: Problem) -> Self {
        Self::Permanent(problem)
    }
}

impl From<Invalid> for Problem {
    fn from(invalid: Invalid) -> Self {
        ErrorClass::Invalid
            .problem(invalid.cause(), &invalid)
            .at(invalid.field)
    }
}

impl From<Invalid> for Failure {
    fn from(invalid: Invalid) -> Self {
        Self::Permanent(invalid.into())
    }
}

impl From<Fault> for Failure {
    fn from(fault: Fault) -> Self {
        let class = match fault.dependency.kind {
            DependencyKind::Database => ErrorClass::Database,
            DependencyKind::Storage => ErrorClass::Storage,
            DependencyKind::Converter => ErrorClass::Render,
            DependencyKind::Broker | DependencyKind::Source => ErrorClass::Source,
        };
        let failed = || class.problem(format!("{} failed", fault.dependency), &fault);
        match fault.severity {
            Severity::Unavailable | Severity::Foreign => Self::Outage(fault),
            Severity::Busy => Self::Busy,
            // These two never quote anyone's data, so their message can be the logged cause.
            Severity::Transient if matches!(class, ErrorClass::Database | ErrorClass::Render) => {
                Self::Retry(class.problem(&fault.message, &fault))
            }
            Severity::Transient => Self::Retry(failed()),
            Severity::TimedOut => Self::RetryOnce(class.problem(&fault.message, &fault)),
            Severity::Permanent => Self::Permanent(failed()),
            Severity::NotFound => Self::RetryBriefly(
                ErrorClass::NotFound.problem(format!("not found in {}", fault.dependency), &fault),
            ),
        }
    }
}

impl From<tokio_postgres::Error> for Failure {
    fn from(error: tokio_postgres::Error) -> Self {
        Fault::from(error).into()
    }
}
