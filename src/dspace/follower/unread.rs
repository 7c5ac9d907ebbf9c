//! The buckets that are known to have changed, in the order in which they are read.

use std::collections::BTreeSet;

use crate::dspace::buckets::{self, Pass};
use crate::dspace::row_kinds::Pace;

#[derive(Default)]
pub struct Unread {
    /// What each quick poll found. The latest is read first, so that a revocation does not wait
    /// behind a change of the whole site.
    urgent: Vec<BTreeSet<usize>>,
    backlog: BTreeSet<usize>,
}

impl Unread {
    pub fn add(&mut self, pace: Pace, found: impl IntoIterator<Item = usize>) {
        match pace {
            Pace::Quick => {
                let found = BTreeSet::from_iter(found);
                self.urgent.extend((!found.is_empty()).then_some(found));
            }
            Pace::Slow => self.backlog.extend(found),
        }
    }

    pub fn has_urgent(&self) -> bool {
        !self.urgent.is_empty()
    }

    pub fn is_empty(&self) -> bool {
        self.urgent.is_empty() && self.backlog.is_empty()
    }

    pub fn is_everything(&self) -> bool {
        self.backlog.len() == buckets::COUNT
    }

    pub fn count(&self) -> usize {
        let all = self.urgent.iter().flatten().chain(&self.backlog);
        BTreeSet::from_iter(all).len()
    }

    pub fn next_pass(&self, rows_in: impl Fn(usize) -> i64) -> Pass {
        Pass::first_of(self.urgent.last().unwrap_or(&self.backlog), rows_in)
    }

    pub fn remove(&mut self, read: &Pass) {
        for waiting in self.urgent.iter_mut().chain([&mut self.backlog]) {
            for bucket in &read.buckets {
                waiting.remove(bucket);
            }
        }
        self.urgent.retain(|waiting| !waiting.is_empty());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_latest_find_is_read_whole_before_an_earlier_one_and_the_backlog() {
        let mut unread = Unread::default();
        unread.add(Pace::Slow, [0, 9]);
        unread.add(Pace::Quick, [1, 2, 8]);
        unread.add(Pace::Quick, [8, 9]);
        assert_eq!(unread.count(), 5);
        let mut order = Vec::new();
        while !unread.is_empty() {
            let pass = unread.next_pass(|_| i64::from(i32::MAX));
            unread.remove(&pass);
            order.extend(pass.buckets);
        }
        assert_eq!(order, [8, 9, 1, 2, 0]);
    }
}
