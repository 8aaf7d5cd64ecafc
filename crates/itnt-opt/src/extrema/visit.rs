//! The highest points of a field with missing values, by visiting all of them in blocks.

use tt_core::{Field, Options, Result};

/// The `count` highest points that are not missing.
pub(super) fn highest(field: &Field, count: usize, options: &Options) -> Result<Vec<Vec<usize>>> {
    let grid = field.grid();
    // Each value with its flat index.
    let mut best: Vec<(f64, u64)> = Vec::new();
    let mut done = 0;
    field.stream(&mut |values| {
        options.progress("extrema", done as usize, grid.points().value() as usize)?;
        let least = best.get(count - 1).map_or(f64::NEG_INFINITY, |last| last.0);
        best.extend(values.iter().copied().zip(done..).filter(|(value, _)| *value > least));
        if best.len() >= count {
            best.select_nth_unstable_by(count - 1, |a, b| b.0.total_cmp(&a.0));
            best.truncate(count);
        }
        done += values.len() as u64;
        Ok(())
    })?;
    let point = |(_, mut flat): (f64, u64)| {
        let mut index = grid.shape();
        index.iter_mut().rev().for_each(|place| (*place, flat) = (flat % *place, flat / *place));
        grid.digits(&index)
    };
    Ok(best.into_iter().map(point).collect())
}
