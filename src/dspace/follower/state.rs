//! What a running follower knows. Each of the other files here adds one of its steps.

use std::time::{Duration, Instant};

use super::hints::Hints;
use super::poller::Poller;
use super::unread::Unread;
use crate::dspace::row_kinds::{Pace, RowKind};
use crate::dspace::store::site::Site;
use crate::dspace::{Context, Stop};
use crate::infra::postgres::Session;

pub(super) const SHORTEST_PAUSE: Duration = Duration::from_millis(500);

/// How `dspace.load` is shared among quick polls (for revocations), slow polls, and records.
pub(super) const QUICK_SHARE: f64 = 0.85;
pub(super) const SLOW_SHARE: f64 = 0.075;
pub(super) const RECORD_SHARE: f64 = 0.075;

pub(super) struct Follower<'a> {
    pub context: &'a Context,
    /// The connection to rightsd's own database, which holds the leader's lock.
    pub client: &'a Session,
    pub site: Site,
    pub hints: Hints,
    pub unread: Unread,
    pub sweep: Sweep,
    /// Set while a guard keeps deletions or agreements back.
    pub held: Option<Stop>,
    /// Why the last follower ended. It stands until a whole sweep has got through, because it may
    /// come again later in each run.
    pub former_failure: Option<Stop>,
    pub may_have_missing: bool,
    pub may_have_pending: bool,
    /// Set from the first sweep, or a change of very many items, until no record is pending. The
    /// records go to the bulk lane meanwhile.
    pub is_catching_up: bool,
    pub next_records: Instant,
    pub pollers: [Poller; 2],
}

pub struct Running {
    pub number: i64,
    pub began: Instant,
    /// The kinds of row whose digests have yet to be compared. They are taken from the end.
    pub row_kinds: Vec<RowKind>,
    pub is_awaited: bool,
}

pub struct Sweep {
    pub running: Option<Running>,
    /// When the last completed sweep began. `cost` is the time that the latest spent comparing.
    pub last: Option<Instant>,
    pub cost: Duration,
    /// Set while it is not known whether all events have arrived: when to try again.
    pub next_arrival_check: Option<Instant>,
}

impl Sweep {
    pub fn new() -> Self {
        Self {
            running: None,
            last: None,
            cost: Duration::ZERO,
            next_arrival_check: None,
        }
    }

    /// Whether the quick kinds of row have been compared. Until then, older changes may be unseen.
    pub fn has_compared_once(&self) -> bool {
        self.last.is_some()
            || self.running.as_ref().is_some_and(|running| {
                running
                    .row_kinds
                    .iter()
                    .all(|row_kind| row_kind.pace() == Pace::Slow)
            })
    }

    /// Whether an operator waits for the running sweep.
    pub fn is_awaited(&self) -> bool {
        self.running
            .as_ref()
            .is_some_and(|running| running.is_awaited)
    }
}
