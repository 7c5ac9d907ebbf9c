//! The step that polls the hints, and so finds the buckets that have changed.

use std::collections::BTreeSet;
use std::time::Instant;

use super::state::{Follower, QUICK_SHARE, SHORTEST_PAUSE, SLOW_SHARE};
use crate::dspace::Stop;
use crate::dspace::database::{Connection, WriteSigns};
use crate::dspace::row_kinds::Pace;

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
        if poller.row_kinds.is_empty() {
            poller.seen_until = poller.began;
        }
        Ok(true)
    }

    async fn signs_if_due(
        &mut self,
        dspace: &mut Connection,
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
            poller.seen_until = poller.checked;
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
