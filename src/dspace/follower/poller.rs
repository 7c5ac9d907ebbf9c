//! When the next poll is due. The longer a poll took, the longer the pause after it, so that
//! DSpace's load stays within `dspace.load`.

use std::time::{Duration, Instant};

use crate::dspace::database::WriteSigns;
use crate::dspace::row_kinds::RowKind;

/// Commits in another database of the cluster are noticed too. After this many polls that found
/// nothing, and no sign of a write in DSpace's own, polling may take only the share below.
const POLLS_UNTIL_QUIET: u32 = 3;
const QUIET_LOAD: f64 = 0.004;

/// The longest quiet pause. Postgres's count of written rows ends it sooner, but misses `TRUNCATE`.
const LONGEST_QUIET: Duration = Duration::from_secs(30);
/// The longest quiet pause without that count, when a revocation has to wait for its end.
const LONGEST_QUIET_UNCOUNTED: Duration = Duration::from_secs(3);

/// The state of polling the quick or the slow kinds of row.
pub struct Poller {
    pub signs: WriteSigns,
    /// When the signs of writing were last read.
    pub checked: Instant,
    /// When the last poll began. Nothing had been committed that it did not see.
    pub began: Instant,
    /// Every change before this, of the kinds of row that are polled, has been found.
    pub seen_until: Instant,
    pub cost: Duration,
    pub former_cost: Duration,
    pub empty_polls: u32,
    /// The kinds of row that the running poll has yet to read.
    pub row_kinds: Vec<RowKind>,
}

impl Poller {
    pub fn new() -> Self {
        Self {
            signs: WriteSigns::default(),
            checked: Instant::now(),
            began: Instant::now(),
            seen_until: Instant::now(),
            cost: Duration::ZERO,
            former_cost: Duration::ZERO,
            empty_polls: 0,
            row_kinds: Vec::new(),
        }
    }

    /// Counts the reading of what a poll found. That never more than doubles the pause, so a change
    /// of a whole site does not put off the next poll.
    pub fn add_reading(&mut self, cost: Duration) {
        self.cost += cost.min(self.cost);
    }

    pub fn pause(&self, signs: &WriteSigns, share: f64) -> Duration {
        // One slow poll, as on a stalled disk, must not blind the follower for four times as long.
        let cost = self.cost.min(self.former_cost * 2 + Duration::from_secs(1));
        let usual = cost.div_f64(share);
        if signs.rows_written != self.signs.rows_written || self.empty_polls < POLLS_UNTIL_QUIET {
            return usual;
        }
        let longest = match signs.rows_written {
            Some(_) => LONGEST_QUIET,
            None => LONGEST_QUIET_UNCOUNTED,
        };
        usual.max(cost.div_f64(QUIET_LOAD).min(longest))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn neither_a_stall_nor_a_quiet_spell_puts_off_the_next_poll_for_long() {
        let second = Duration::from_secs(1);
        let signs = |rows_written| WriteSigns {
            commits: "1:1:".into(),
            rows_written,
        };
        let poller = |cost, empty_polls, rows| Poller {
            signs: signs(rows),
            cost,
            former_cost: second / 2,
            empty_polls,
            ..Poller::new()
        };
        let pause = |poller: Poller, rows| poller.pause(&signs(rows), 0.25).as_secs();
        assert_eq!(pause(poller(second / 2, 0, Some(1)), Some(2)), 2);
        assert_eq!(pause(poller(second * 60, 0, Some(1)), Some(2)), 8);
        assert_eq!(pause(poller(second / 2, 9, Some(1)), Some(1)), 30);
        assert_eq!(pause(poller(second / 2, 9, Some(1)), Some(2)), 2);
        assert_eq!(pause(poller(second / 2, 9, None), None), 3);
    }
}
