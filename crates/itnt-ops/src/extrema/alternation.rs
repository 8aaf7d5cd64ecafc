//! Finding high points by sweeps in turns from both ends.
//!
//! A beam judges a prefix by its mean over all suffixes, which misleads along a curved valley. Here a prefix stays
//! if it is the best for one of the suffixes that the last sweep kept, so the sets stay varied and improve in turns.

use tt_core::linalg::{Matrix, product};
use tt_core::{Lineage, Options, Result, Train};

/// Multiply-adds of one sweep.
const SWEEP_WORK: f64 = 3e9;
/// The most pairs of a prefix and a suffix that are held at once.
const MAX_PAIRS: f64 = 8e6;
const MAX_WIDTH: usize = 1024;
/// The first sweep is random. Each later one gains less than the one before.
const SWEEPS: usize = 7;

/// Points at which the train is high. They may lie in the padding.
pub(super) fn candidates(train: &Train, options: &Options) -> Result<Vec<Vec<usize>>> {
    let pair_work: usize = train.cores().iter().map(|core| core.dim() * core.right()).sum();
    let largest_dim = train.dims().into_iter().max().unwrap_or(1);
    let affordable = (SWEEP_WORK / pair_work as f64).min(MAX_PAIRS / largest_dim as f64).sqrt() as usize;
    let width = affordable.clamp(2, MAX_WIDTH);
    let mirror = train.mirrored();
    let mut rng = fastrand::Rng::with_seed(options.seed());
    let mut opposite = Vec::new();
    let mut points = Vec::new();
    for turn in 0..SWEEPS {
        let is_mirrored = turn % 2 == 1;
        let swept = sweep(if is_mirrored { &mirror } else { train }, opposite, width, &mut rng, options)?;
        let in_order =
            |point: Vec<usize>| if is_mirrored { point.into_iter().rev().collect() } else { point };
        points.extend(swept.points.into_iter().map(in_order));
        opposite = swept.sets;
    }
    Ok(points)
}

struct Swept {
    /// The partial products of the prefixes that were kept at each bond, from the empty prefix on.
    sets: Vec<Matrix>,
    /// The best whole points.
    points: Vec<Vec<usize>>,
}

/// `opposite` has the sets of the last sweep, which ran the other way. Without them, prefixes are kept at random.
fn sweep(
    train: &Train,
    mut opposite: Vec<Matrix>,
    width: usize,
    rng: &mut fastrand::Rng,
    options: &Options,
) -> Result<Swept> {
    const KEPT_POINTS: usize = 16;
    let mut sets = vec![Matrix::identity(1)];
    let mut lineage = Lineage::new();
    for core in train.cores() {
        options.check()?;
        let children = core.extend(sets[sets.len() - 1].view());
        let mut picks: Vec<usize> = (0..children.rows()).collect();
        rng.shuffle(&mut picks);
        if let Some(suffixes) = opposite.pop() {
            picks = by_merit(&product(children.view(), suffixes.view().t()));
        }
        picks.truncate(width);
        let kept = children.select(&picks);
        // Only the order of the values matters, and on a long train they would overflow.
        let scale = kept.norm().max(f64::MIN_POSITIVE);
        sets.push(Matrix::from_fn(kept.rows(), kept.cols(), |i, j| kept[(i, j)] / scale));
        lineage = lineage.child(core.dim(), picks);
    }
    let count = sets.pop().map_or(0, |last| last.rows()).min(KEPT_POINTS);
    Ok(Swept { sets, points: (0..count).map(|row| lineage.digits(row)).collect() })
}

/// The rows that are best in some column, and then the others, each group by its highest value.
fn by_merit(values: &Matrix) -> Vec<usize> {
    let mut leaders = vec![(f64::NEG_INFINITY, 0); values.cols()];
    let mut highest = vec![f64::NEG_INFINITY; values.rows()];
    for (row, highest) in highest.iter_mut().enumerate() {
        for (leader, &value) in leaders.iter_mut().zip(values.row(row)) {
            *highest = highest.max(value);
            if value > leader.0 {
                *leader = (value, row);
            }
        }
    }
    let mut leads = vec![false; values.rows()];
    leaders.into_iter().for_each(|(_, row)| leads[row] = true);
    let mut rows: Vec<usize> = (0..values.rows()).collect();
    rows.sort_by(|&a, &b| leads[b].cmp(&leads[a]).then(highest[b].total_cmp(&highest[a])));
    rows
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_row_that_leads_a_column_comes_before_a_higher_one_that_does_not() {
        assert_eq!(by_merit(&Matrix::new(3, 2, vec![8.0, 0.0, 9.0, 0.0, 1.0, 2.0])), [1, 2, 0]);
    }
}
