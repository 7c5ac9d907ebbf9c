//! Hints show which buckets have changed. Any write changes a hint, and taking one reads no values.

use std::collections::BTreeSet;

use tokio_postgres::Row;

use crate::dspace::database::Snapshot;
use crate::dspace::row_kinds::RowKind;
use crate::dspace::{Stop, buckets};

/// The count of some rows and the sum of their stamps. The sum wraps around, as transaction ids do.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Hint {
    rows: i64,
    stamps: u32,
}

impl Hint {
    /// The SQL that selects the hint of a group of rows.
    pub fn selection(snapshot: &Snapshot<'_>, row_kind: RowKind) -> String {
        let stamp = row_kind.stamp(&snapshot.layout, snapshot.base_age);
        format!("count(*) AS rows, (coalesce(sum({stamp}), 0) % 4294967296)::bigint AS stamps")
    }

    pub fn from_row(row: &Row) -> Result<Self, Stop> {
        Ok(Self {
            rows: row.try_get("rows")?,
            stamps: row.try_get::<_, i64>("stamps")? as u32,
        })
    }

    pub fn and(self, other: Self) -> Self {
        Self {
            rows: self.rows + other.rows,
            stamps: self.stamps.wrapping_add(other.stamps),
        }
    }
}

#[derive(Clone, Default)]
struct OfRowKind {
    /// The hint of each bucket. The list is empty until the first poll.
    buckets: Vec<Hint>,
    changed_last_time: bool,
}

/// The hints of every kind of row. They are not stored, since a whole sweep follows every start.
pub struct Hints(Vec<OfRowKind>);

impl Hints {
    pub fn new() -> Self {
        Self(vec![OfRowKind::default(); RowKind::COUNT])
    }

    /// About how many rows reading the bucket brings.
    pub fn rows_in(&self, bucket: usize) -> i64 {
        self.0
            .iter()
            .filter_map(|row_kind| row_kind.buckets.get(bucket))
            .map(|hint| hint.rows)
            .sum()
    }

    /// Sets a bucket's hint to what has just been read. A row that was there only for that moment
    /// then shows as a change at the next poll.
    pub fn set(&mut self, row_kind: RowKind, bucket: usize, hint: Hint) {
        if let Some(known) = self.0[row_kind as usize].buckets.get_mut(bucket) {
            *known = hint;
        }
    }

    /// Adds to `changed` the buckets in which rows of this kind have changed.
    pub async fn poll(
        &mut self,
        snapshot: &Snapshot<'_>,
        row_kind: RowKind,
        changed: &mut BTreeSet<usize>,
    ) -> Result<(), Stop> {
        let (known, hint, rows) = (
            &mut self.0[row_kind as usize],
            Hint::selection(snapshot, row_kind),
            row_kind.rows(&snapshot.layout),
        );
        // The sum of the whole table costs a third of the sums of its buckets. That saves nothing
        // for a table that is written all the time.
        if !known.buckets.is_empty() && !known.changed_last_time {
            let whole = snapshot.rows(&format!("SELECT {hint} FROM {rows}")).await?;
            if Hint::from_row(&whole[0])?
                == known
                    .buckets
                    .iter()
                    .fold(Hint::default(), |sum, &hint| sum.and(hint))
            {
                return Ok(());
            }
        }
        let query = format!(
            "SELECT {} AS bucket, {hint} FROM {rows} GROUP BY 1",
            buckets::of_column(&row_kind.key())
        );
        let mut found = vec![Hint::default(); buckets::COUNT];
        for row in snapshot.rows(&query).await? {
            found[row.try_get::<_, i32>("bucket")? as usize] = Hint::from_row(&row)?;
        }
        let differing: Vec<_> = (0..known.buckets.len())
            .filter(|&bucket| known.buckets[bucket] != found[bucket])
            .collect();
        *known = OfRowKind {
            buckets: found,
            changed_last_time: !differing.is_empty(),
        };
        changed.extend(differing);
        Ok(())
    }
}
