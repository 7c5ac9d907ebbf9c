//! Ranges of UUIDs. DSpace's are random, so each bucket holds about the same share of a site.

use std::collections::BTreeSet;

use uuid::Uuid;

/// With 100,000 items, a bucket has some 170 objects, and takes milliseconds to read.
const BITS: u32 = 12;
pub const COUNT: usize = 1 << BITS;

/// One pass reads about this many rows, which bounds its memory.
const ROWS_IN_A_PASS: i64 = 30_000;
const RANGES_IN_A_PASS: usize = 64;

pub fn of(id: Uuid) -> usize {
    (id.as_u128() >> (128 - BITS)) as usize
}

/// The SQL expression for the bucket of the UUID in `column`.
pub fn of_column(column: &str) -> String {
    format!("get_byte(uuid_send({column}), 0) * 16 + get_byte(uuid_send({column}), 1) / 16")
}

/// The buckets that are read together.
pub struct Pass {
    pub buckets: Vec<usize>,
    /// The first and the last UUID of each run of buckets.
    pub firsts: Vec<Uuid>,
    pub lasts: Vec<Uuid>,
}

impl Pass {
    /// Makes a pass of the first buckets in `waiting`, as many as fit.
    pub fn first_of(waiting: &BTreeSet<usize>, rows_in: impl Fn(usize) -> i64) -> Self {
        let mut pass = Self {
            buckets: Vec::new(),
            firsts: Vec::new(),
            lasts: Vec::new(),
        };
        let mut rows = 0;
        for &bucket in waiting {
            let first = (bucket as u128) << (128 - BITS);
            let follows = pass.buckets.last().is_some_and(|last| last + 1 == bucket);
            if rows >= ROWS_IN_A_PASS || (!follows && pass.firsts.len() == RANGES_IN_A_PASS) {
                break;
            }
            if follows {
                pass.lasts.pop();
            } else {
                pass.firsts.push(Uuid::from_u128(first));
            }
            pass.lasts
                .push(Uuid::from_u128(first | (u128::MAX >> BITS)));
            pass.buckets.push(bucket);
            rows += rows_in(bucket);
        }
        pass
    }

    /// The SQL condition for a UUID in this pass. The ranges are written out, so that Postgres can
    /// use an index where there is one, and otherwise reads the table only once.
    pub fn condition(&self, column: &str) -> String {
        let range = |(first, last)| format!("{column} BETWEEN '{first}' AND '{last}'");
        let ranges: Vec<_> = self.firsts.iter().zip(&self.lasts).map(range).collect();
        format!("({})", ranges.join(" OR "))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pass_joins_neighbours_and_ends_when_it_is_full() {
        let waiting = [0, 1, 0xabc, COUNT - 1].into();
        let pass = Pass::first_of(&waiting, |_| 1);
        assert_eq!(
            pass.firsts.iter().map(|&id| of(id)).collect::<Vec<_>>(),
            [0, 0xabc, COUNT - 1]
        );
        assert_eq!(
            pass.lasts[0].to_string(),
            "001fffff-ffff-ffff-ffff-ffffffffffff"
        );
        assert_eq!(pass.lasts[2], Uuid::max());
        assert_eq!(Pass::first_of(&waiting, |_| ROWS_IN_A_PASS).buckets, [0]);
    }
}
