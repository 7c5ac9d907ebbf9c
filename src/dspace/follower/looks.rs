//! When the hints are looked at. The pause after a look is in proportion to what it cost DSpace.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use super::schedule::{Follower, QUICK_SHARE, SHORTEST_PAUSE, SLOW_SHARE};
use crate::dspace::Stop;
use crate::dspace::database::{Connection, Pulse};
use crate::dspace::row_kinds::{Pace, RowKind};

/// Commits in another database of the cluster are noticed too. After this many looks that found
/// nothing, and no sign of a write in DSpace's own, looking may take only the share below.
const LOOKS_UNTIL_QUIET: u32 = 3;
const QUIET_LOAD: f64 = 0.004;

/// Postgres's count of written rows ends a quiet pause, but it misses `TRUNCATE`.
const LONGEST_QUIET: Duration = Duration::from_secs(30);
/// Without that count, a revocation waits for the end of the pause.
const LONGEST_QUIET_UNCOUNTED: Duration = Duration::from_secs(3);

/// The looks of one pace.
pub struct Watch {
    pulse: Pulse,
    /// When the pulse was last read.
    checked: Instant,
    /// When the last look began. Nothing had been committed that it did not see.
    began: Instant,
    cost: Duration,
    former_cost: Duration,
    in_vain: u32,
    /// What the running look has yet to look at.
    row_kinds: Vec<RowKind>,
}

impl Watch {
    pub fn new() -> Self {
        Self {
            pulse: Pulse::default(),
            checked: Instant::now(),
            began: Instant::now(),
            cost: Duration::ZERO,
            former_cost: Duration::ZERO,
            in_vain: 0,
            row_kinds: Vec::new(),
        }
    }

    /// Counts the reading of what a look found. That never more than doubles the pause, so a change
    /// of a whole site does not put off the next look.
    pub fn add_reading(&mut self, cost: Duration) {
        self.cost += cost.min(self.cost);
    }

    fn pause(&self, pulse: &Pulse, share: f64) -> Duration {
        // One slow look, as on a stalled disk, must not blind the follower for four times as long.
        let cost = self.cost.min(self.former_cost * 2 + Duration::from_secs(1));
        let usual = cost.div_f64(share);
        if pulse.rows_written != self.pulse.rows_written || self.in_vain < LOOKS_UNTIL_QUIET {
            return usual;
        }
        let longest = match pulse.rows_written {
            Some(_) => LONGEST_QUIET,
            None => LONGEST_QUIET_UNCOUNTED,
        };
        usual.max(cost.div_f64(QUIET_LOAD).min(longest))
    }
}

impl Follower<'_> {
    /// Looks at the hints of one pace, if that is due and anything has been committed. Tells
    /// whether it did. A slow look takes one table for each call, so that quick ones fit in
    /// between.
    pub(super) async fn look(&mut self, dspace: &mut Connection, pace: Pace) -> Result<bool, Stop> {
        let began = Instant::now();
        let is_running = !self.watches[pace as usize].row_kinds.is_empty();
        let mut pulse = None;
        if !is_running {
            pulse = self.pulse_if_due(dspace, pace).await?;
            if pulse.is_none() {
                return Ok(false);
            }
        }
        let snapshot = self.open(dspace).await?;
        let mut in_use = self.row_kinds(&snapshot);
        in_use.retain(|row_kind| row_kind.pace() == pace);
        let watch = &mut self.watches[pace as usize];
        if let Some(pulse) = pulse {
            let is_written = pulse.rows_written != watch.pulse.rows_written;
            watch.in_vain = if is_written { 0 } else { watch.in_vain + 1 };
            watch.former_cost = std::mem::take(&mut watch.cost);
            (watch.pulse, watch.began) = (pulse, began);
            watch.row_kinds.clone_from(&in_use);
        }
        watch.row_kinds.retain(|row_kind| in_use.contains(row_kind));
        let (mut found, mut looked) = (BTreeSet::new(), Ok(()));
        while let Some(&row_kind) = watch.row_kinds.last() {
            looked = self.hints.look(&snapshot, row_kind, &mut found).await;
            if looked.is_err() {
                break;
            }
            watch.row_kinds.pop();
            if pace == Pace::Slow {
                break;
            }
        }
        if !found.is_empty() {
            watch.in_vain = 0;
        }
        // Also when a later table is locked: the hints that found these will not differ again.
        self.unread.add(pace, found);
        looked?;
        watch.cost += began.elapsed();
        if pace == Pace::Quick {
            self.seen_until = watch.began;
        }
        Ok(true)
    }

    async fn pulse_if_due(
        &mut self,
        dspace: &Connection,
        pace: Pace,
    ) -> Result<Option<Pulse>, Stop> {
        let watch = &mut self.watches[pace as usize];
        let is_first = watch.pulse == Pulse::default();
        if !is_first && watch.checked.elapsed() < SHORTEST_PAUSE {
            return Ok(None);
        }
        watch.checked = Instant::now();
        let pulse = dspace.pulse().await?;
        if pulse.commits == watch.pulse.commits {
            if pace == Pace::Quick {
                self.seen_until = watch.checked;
            }
            return Ok(None);
        }
        let share = match pace {
            Pace::Quick => QUICK_SHARE,
            Pace::Slow => SLOW_SHARE,
        };
        let pause = watch.pause(&pulse, self.context.settings.load * share);
        Ok((is_first || watch.began.elapsed() >= pause).then_some(pulse))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn neither_a_stall_nor_a_quiet_spell_puts_off_the_next_look_for_long() {
        let second = Duration::from_secs(1);
        let pulse = |rows_written| Pulse {
            commits: "1:1:".into(),
            rows_written,
        };
        let watch = |cost, in_vain, rows| Watch {
            pulse: pulse(rows),
            cost,
            former_cost: second / 2,
            in_vain,
            ..Watch::new()
        };
        let pause = |watch: Watch, rows| watch.pause(&pulse(rows), 0.25).as_secs();
        assert_eq!(pause(watch(second / 2, 0, Some(1)), Some(2)), 2);
        assert_eq!(pause(watch(second * 60, 0, Some(1)), Some(2)), 8);
        assert_eq!(pause(watch(second / 2, 9, Some(1)), Some(1)), 30);
        assert_eq!(pause(watch(second / 2, 9, Some(1)), Some(2)), 2);
        assert_eq!(pause(watch(second / 2, 9, None), None), 3);
    }
}
