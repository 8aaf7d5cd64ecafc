//! Which of the points of some columns count.

use crate::tally::Batch;
use crate::visited::Columns;

/// What the columns after the values are.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Roles {
    /// Whether the second is what the bins go by.
    pub has_keys: bool,
    /// Whether the last is zero at the points that do not count.
    pub has_condition: bool,
}

impl Roles {
    /// Whether a point meets the condition and is not missing.
    pub(super) fn counts(self, columns: &Columns, place: usize) -> bool {
        let is_met = !self.has_condition || columns[columns.len() - 1][place] != 0.0;
        is_met && columns.iter().all(|column| column[place].is_finite())
    }

    /// Drops the points that do not count.
    pub(super) fn batch(self, mut columns: Columns) -> Batch {
        let is_finite = |column: &Vec<f64>| column.iter().fold(true, |all, x| all & x.is_finite());
        if self.has_condition || !columns.iter().all(is_finite) {
            let is_kept: Vec<bool> =
                (0..columns[0].len()).map(|place| self.counts(&columns, place)).collect();
            columns.truncate(1 + usize::from(self.has_keys));
            for column in &mut columns {
                let mut is_kept = is_kept.iter();
                column.retain(|_| is_kept.next() == Some(&true));
            }
        }
        let mut columns = columns.into_iter();
        Batch { values: columns.next().unwrap_or_default(), keys: columns.next() }
    }
}
