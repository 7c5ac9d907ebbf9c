//! Polls the hints. The longer a poll took, the longer the pause after it, so that DSpace's load
//! stays within `dspace.load`.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use super::schedule::{Follower, QUICK_SHARE, SHORTEST_PAUSE, SLOW_SHARE};
use crate::dspace::Stop;
use crate::dspace::database::{Connection, WriteSigns};
use crate::dspace::row_kinds::{Pace, RowKind};

/// Commits in another database of the cluster are noticed too. After this many polls that found
/// nothing, and no sign of a write in DSpace's own, polling may take only the share below.
const POLLS_UNTIL_QUIET: u32 = 3;
const QUIET_LOAD: f64 = 0.004;

/// Postgres's count of written rows ends a quiet pause, but it misses `TRUNCATE`.
const LONGEST_QUIET: Duration = Duration::from_secs(30);
/// Without that count, a revocation waits for the end of the pause.
const LONGEST_QUIET_UNCOUNTED: Duration = Duration::from_secs(3);

/// The state of polling the quick or the slow kinds of row.
pub struct Poller {
    signs: WriteSigns,
    /// When the signs of writing were last read.
    checked: Instant,
    /// When the last poll began. Nothing had been committed that it did not see.
    began: Instant,
    cost: Duration,
    former_cost: Duration,
    empty_polls: u32,
    /// The kinds of row that the running poll has yet to read.
    row_kinds: Vec<RowKind>,
}

impl Poller {
    pub fn new() -> Self {
        Self {
            signs: WriteSigns::default(),
            checked: Instant::now(),
            began: Instant::now(),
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

    fn pause(&self, signs: &WriteSigns, share: f64) -> Duration {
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

impl Follower<'_> {
    /// Polls the hints of one pace, if that is due and anything has been committed. Returns whether
    /// it did. A slow poll reads one table in each call, so that quick polls fit in between.
    pub(super) async fn poll(&mut self, dspace: &mut Connection, pace: Pace) -> Result<bool, Stop> {
        let began = Instant::now();
        let is_running = !self.pollers[pace as usize].row_kinds.is_empty();
        let mut signs = None;
        if !is_running {
            signs = self.signs_if_due(dspace, pace).await?;
            if signs.is_none() {
                return Ok(false);
            }
        }
        let snapshot = self.open(dspace).await?;
        let mut in_use = self.row_kinds(&snapshot);
        in_use.retain(|row_kind| row_kind.pace() == pace);
        let poller = &mut self.pollers[pace as usize];
        if let Some(signs) = signs {
            let is_written = signs.rows_written != poller.signs.rows_written;
            poller.empty_polls = if is_written {
                0
            } else {
                poller.empty_polls + 1
            };
            poller.former_cost = std::mem::take(&mut poller.cost);
            (poller.signs, poller.began) = (signs, began);
            poller.row_kinds.clone_from(&in_use);
        }
        poller
            .row_kinds
            .retain(|row_kind| in_use.contains(row_kind));
        let (mut found, mut polled) = (BTreeSet::new(), Ok(()));
        while let Some(&row_kind) = poller.row_kinds.last() {
            polled = self.hints.poll(&snapshot, row_kind, &mut found).await;
            if polled.is_err() {
                break;
            }
            poller.row_kinds.pop();
            if pace == Pace::Slow {
                break;
            }
        }
        if !found.is_empty() {
            poller.empty_polls = 0;
        }
        // Also when a later table is locked: the hints that found these will not differ again.
        self.unread.add(pace, found);
        polled?;
        poller.cost += began.elapsed();
        if pace == Pace::Quick {
            self.seen_until = poller.began;
        }
        Ok(true)
    }

    async fn signs_if_due(
        &mut self,
        dspace: &Connection,
        pace: Pace,
    ) -> Result<Option<WriteSigns>, Stop> {
        let poller = &mut self.pollers[pace as usize];
        let is_first = poller.signs == WriteSigns::default();
        if !is_first && poller.checked.elapsed() < SHORTEST_PAUSE {
            return Ok(None);
        }
        poller.checked = Instant::now();
        let signs = dspace.write_signs().await?;
        if signs.commits == poller.signs.commits {
            if pace == Pace::Quick {
                self.seen_until = poller.checked;
            }
            return Ok(None);
        }
        let share = match pace {
            Pace::Quick => QUICK_SHARE,
            Pace::Slow => SLOW_SHARE,
        };
        let pause = poller.pause(&signs, self.context.settings.load * share);
        Ok((is_first || poller.began.elapsed() >= pause).then_some(signs))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn neither_a_stall_nor_a_quiet_spell_puts_off_the_next_look_for_long() {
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
