//! The layouts that are worth trying for an array.

use tt_core::{Axis, Grid, Layout, Result};

/// With more points than this, the middle core of whole axes may be too large to hold, and only one order is tried.
pub(super) const ROOMY_POINTS: f64 = (1 << 25) as f64;
/// Bits store better than whole axes only where their rank is low, so their trial stops at this rank.
const TRIAL_RANK: usize = 48;

/// Whole axes need the spectrum of each unfolding's shorter side. Up to this size that takes a few seconds.
const QUICK_SIDE: f64 = 2048.0;

/// Whether whole axes are quick enough to try for the sake of a remark alone.
pub(super) fn is_quick_as_whole(shape: &[u64]) -> bool {
    let points = |lengths: &[u64]| lengths.iter().map(|&len| len as f64).product::<f64>();
    let shorter_side = |cut: usize| points(&shape[..cut]).min(points(&shape[cut..]));
    points(shape) <= ROOMY_POINTS && (1..shape.len()).all(|cut| shorter_side(cut) <= QUICK_SIDE)
}

/// A grid to compress on.
#[derive(Clone, Debug)]
pub(super) struct Trial {
    pub grid: Grid,
    /// The rank at which it is given up.
    pub rank: Option<usize>,
    /// Whether it has the sites of the first trial in the reverse order, and so the same unfoldings.
    pub is_reversed: bool,
}

/// The grids among which the smallest file is sought.
pub(super) fn trials(axes: &[Axis]) -> Result<Vec<Trial>> {
    let whole = Grid::from_axes(axes.to_vec(), Layout::Whole)?;
    let mut trials = vec![Trial { grid: whole.clone(), rank: None, is_reversed: false }];
    let mut add = |grid: Grid, rank: Option<usize>, is_reversed: bool| {
        if trials.iter().all(|trial| trial.grid != grid) {
            trials.push(Trial { grid, rank, is_reversed });
        }
    };
    if whole.points().value() <= ROOMY_POINTS && whole.sites().len() <= axes.len() {
        let reversed: Vec<(usize, usize)> =
            whole.sites().iter().rev().map(|site| (site.axis, site.dim)).collect();
        add(Grid::from_sites(axes.to_vec(), &reversed)?, None, true);
    }
    // Bits may need more padded axes than a grid can have.
    for grid in [Layout::Interleaved, Layout::Sequential]
        .into_iter()
        .flat_map(|layout| Grid::from_axes(axes.to_vec(), layout))
    {
        add(grid, Some(TRIAL_RANK), false);
    }
    Ok(trials)
}

/// The same for chunks. Each grid costs a pass over them, so bits are tried in one order only.
pub(super) fn chunked_trials(axes: &[Axis]) -> Result<Vec<Grid>> {
    let interleaved = Grid::from_axes(axes.to_vec(), Layout::Interleaved)?;
    let is_worth_a_pass = |trial: &Trial| trial.rank.is_none() && trial.grid != interleaved;
    let whole = trials(axes)?.into_iter().filter(is_worth_a_pass).map(|trial| trial.grid);
    let mut grids: Vec<Grid> = whole.filter(|grid| grid.points().value() <= ROOMY_POINTS).collect();
    grids.push(interleaved);
    Ok(grids)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn whole_axes_are_quick_where_every_unfolding_has_a_short_side() {
        assert!(is_quick_as_whole(&[32, 64, 64, 64]) && is_quick_as_whole(&[100_000, 100]));
        assert!(!is_quick_as_whole(&[3000, 3000]) && !is_quick_as_whole(&[512, 512, 512]));
    }
}
