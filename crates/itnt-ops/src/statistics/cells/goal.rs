//! What each figure has at stake in a cell.

use super::Request;
use super::cell::Cell;
use super::estimate::Estimate;
use crate::Interval;
use crate::statistics::judgement::relative;
use crate::statistics::way::Wanted;

/// The bins that are looked at for the priority of a cell that spans many.
const SPANNED_BINS: usize = 16;

/// A figure that cells are split for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Goal {
    /// No figure: the cells become alike in size.
    Even,
    Count,
    Mean,
    Deviation,
    /// By its place among those that were asked for.
    Quantile(usize),
    Bins,
    Extremum {
        highest: bool,
    },
    /// The same for what the bins go by, which sets their edges.
    KeyEnd {
        highest: bool,
    },
}

/// How far apart the terms of a sum over a cell can lie. A point that does not count has the term 0.
fn spread(terms: Interval, cell: &Cell) -> f64 {
    match cell.reach.counts {
        Some(true) => terms.width(),
        Some(false) => 0.0,
        None => terms.hull(Interval::point(0.0)).width(),
    }
}

impl Goal {
    pub fn is_extremum(self) -> bool {
        matches!(self, Self::Extremum { .. } | Self::KeyEnd { .. })
    }

    /// The goals whose figures have a relative error above the `aim`.
    pub fn open(estimate: &Estimate, request: &Request<'_>, aim: f64) -> Vec<Self> {
        let Estimate { values, errors, .. } = estimate;
        let mut open = Vec::new();
        let mut add =
            |goal: Self, error: f64, size: f64| open.extend((relative(error, size) > aim).then_some(goal));
        let lesser = |own: f64, reached: Option<f64>| own.min(reached.unwrap_or(f64::INFINITY));
        if request.wanted != Wanted::Extrema {
            add(Self::Count, errors.count, values.count);
        }
        if values.count > 0.0 && matches!(request.wanted, Wanted::Moments | Wanted::Everything) {
            add(Self::Mean, lesser(errors.mean, request.reached.map(|own| own.mean)), estimate.magnitude);
            add(Self::Deviation, lesser(errors.std, request.reached.map(|own| own.std)), values.std);
        }
        for (place, &error) in errors.quantiles.iter().enumerate().filter(|_| values.count > 0.0) {
            add(Self::Quantile(place), error, estimate.level_size(place));
        }
        let of_bin = |(&error, &count): (&f64, &f64)| relative(error, count);
        let of_mean = |(&error, &mean): (&f64, &f64)| relative(error, mean.abs().max(values.std));
        let of_counts = errors.counts.iter().zip(&values.counts).map(of_bin);
        add(
            Self::Bins,
            of_counts.chain(errors.means.iter().zip(&values.means).map(of_mean)).fold(0.0, f64::max),
            1.0,
        );
        for highest in [false, true] {
            let is_wanted = request.wanted != Wanted::Moments || request.reached.is_none();
            open.extend((is_wanted && !estimate.is_proven(highest)).then_some(Self::Extremum { highest }));
            open.extend(estimate.has_open_key(highest).then_some(Self::KeyEnd { highest }));
        }
        open
    }

    /// How much the points of a cell could differ in what they add to the figure's own sum, for each point.
    pub fn spread(self, cell: &Cell, estimate: &Estimate) -> f64 {
        let values = estimate.likely(cell.reach.values);
        let offsets =
            (values - Interval::point(estimate.values.mean)) * Interval::point(estimate.unit.recip());
        match self {
            Self::Even => 1.0,
            Self::Count => spread(Interval::point(1.0), cell),
            Self::Mean => spread(offsets, cell),
            Self::Deviation => {
                let variance = Interval::point((estimate.values.std / estimate.unit).powi(2));
                spread(offsets.pow(Interval::point(2.0)) - variance, cell)
            }
            Self::Quantile(place) => {
                let level = estimate.levels[place];
                let is_crossed =
                    values.width() > 0.0 && values.low() <= level.high() && values.high() >= level.low();
                let side = Interval::point(f64::from(values.high() <= level.low()));
                let below = if is_crossed { Interval::new(0.0, 1.0) } else { side };
                spread(below - Interval::point(estimate.frame.shares[place]), cell)
            }
            Self::Bins => {
                let is_crossed = estimate.bins_of(cell).len() > 1;
                spread(Interval::new(f64::from(!is_crossed), 1.0), cell)
            }
            Self::Extremum { highest } => estimate.beyond(cell, highest),
            Self::KeyEnd { highest } => estimate.beyond_keys(cell, highest),
        }
    }

    /// The order in which cells are split. It is 0 for one that can do the figure no harm.
    pub fn priority(self, cell: &Cell, estimate: &Estimate, aim: f64) -> f64 {
        let spread = self.spread(cell, estimate);
        match self {
            Self::Extremum { .. } | Self::KeyEnd { .. } => spread,
            Self::Quantile(place) => {
                let is_narrow = cell.reach.values.width() <= aim * estimate.level_size(place) / 2.0;
                if is_narrow && cell.reach.counts.is_some() { 0.0 } else { cell.share * spread }
            }
            Self::Bins => {
                // A rare bin wants as many digits as a full one.
                let bins = estimate.bins_of(cell);
                let some = bins.clone().step_by(bins.len().div_ceil(SPANNED_BINS).max(1)).chain(bins.last());
                let size = |bin: usize| estimate.values.counts[bin] + estimate.errors.counts[bin];
                let rarest = some.map(size).fold(f64::INFINITY, f64::min).max(cell.share);
                cell.share / rarest * spread.max(Self::Mean.spread(cell, estimate))
            }
            _ => cell.share * spread,
        }
    }
}
