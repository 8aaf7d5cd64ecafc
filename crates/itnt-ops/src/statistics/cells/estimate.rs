//! The figures of the points of some cells, and their errors.

use std::collections::BTreeSet;
use std::ops::Range;

use rayon::prelude::*;
use tt_core::Scaled;
use tt_core::thresholds::{CHAIN_ROUNDOFF, ROUNDOFF};

use super::cell::{Cell, Extremes, PARTS, Point};
use super::figures::{self, Distribution, Figures, Frame};
use super::goal::Goal;
use super::inherited::Inherited;
use super::space::Space;
use crate::Interval;
use crate::statistics::figure_errors::FigureErrors;
use crate::statistics::judgement::Found;
use crate::statistics::query::{Query, Statistics, nearest_whole};
use crate::tally::{Histogram, Leaders};

/// The stated error has this many standard errors. With 16 parts, the true one passes it once in 860 times.
const COVERAGE: f64 = 4.0;
/// What all random points have missed takes up fewer than this many of the gaps between them, with 95% confidence.
const UNSEEN_GAPS: f64 = 3.0;

pub(in crate::statistics) struct Estimate {
    pub(super) frame: Frame,
    pub(super) values: Figures,
    pub(super) errors: Figures,
    /// The mean of the magnitudes.
    pub(super) magnitude: f64,
    /// The range of the values, as a unit in which their squares do not overflow.
    pub(super) unit: f64,
    /// For each quantile, the values on both sides of it.
    pub(super) levels: Vec<Interval>,
    /// The last of the lowest points that are kept, and of the highest. A cell matters if it could pass them.
    rivals: [f64; 2],
    /// The range of what the bins go by, if that is not the values, and how far cells reach beyond each of its ends.
    keys: Option<Interval>,
    key_gaps: [f64; 2],
    /// The same for the rivals.
    gaps: [f64; 2],
}

/// The value of the point of some rank among the best, or NaN.
fn value_of(leaders: &Leaders, rank: usize) -> f64 {
    leaders.best.get(rank).map_or(f64::NAN, |leader| leaders.value(leader))
}

/// How far limits reach beyond a level. With no level, they reach without end.
fn beyond(limits: Interval, level: f64, highest: bool) -> f64 {
    let gap = if highest { limits.high() - level } else { level - limits.low() };
    if gap.is_nan() { f64::INFINITY } else { gap.max(0.0) }
}

/// The standard errors of the figures of all points, from those of each part.
fn scatter(points: &[Point], values: &Figures, frame: &Frame) -> Figures {
    let of_part = |part: usize| {
        let own = |point: &Point| match point.part {
            None => Some(*point),
            Some(own) => {
                (usize::from(own) == part).then_some(Point { weight: point.weight * PARTS as f64, ..*point })
            }
        };
        Figures::of(&points.iter().filter_map(own).collect::<Vec<_>>(), frame).distance(values)
    };
    let distances: Vec<Figures> = (0..PARTS).into_par_iter().map(of_part).collect();
    let norms = distances.iter().fold(values.map(|_| 0.0), |norms, own| norms.zip(own, f64::hypot));
    norms.map(|norm| norm / ((PARTS * (PARTS - 1)) as f64).sqrt())
}

impl Estimate {
    pub(super) fn new(space: &Space<'_>, cells: &[Cell], extremes: &Extremes, query: &Query) -> Self {
        let [min, max] = extremes.ends.each_ref().map(|end| value_of(end, 0));
        let bins = query.bins().filter(|_| min.is_finite()).unwrap_or(0);
        let frame = Frame {
            shares: query.quantiles.clone(),
            edges: query.empty_bins(bins, extremes.keys).histogram().edges,
            unit: (Scaled::from(1.0) / space.grid().points()).value(),
        };
        let mut points: Vec<Point> = cells.iter().flat_map(|cell| &cell.points).copied().collect();
        figures::sort(&mut points, &frame);
        let values = Figures::of(&points, &frame);
        let distribution = Distribution::new(points.iter().filter(|_| !frame.shares.is_empty()), frame.unit);
        let level = |&share: &f64| {
            let [near, far] = distribution.neighbours(share, 0.0).0;
            Interval::new(near, far)
        };
        let has_keys = space.roles.has_keys && bins > 0;
        let mut estimate = Self {
            errors: scatter(&points, &values, &frame).map(|error| COVERAGE * error),
            magnitude: points.iter().map(|point| point.weight * point.value.abs()).sum::<f64>()
                / values.count,
            unit: (max - min).clamp(f64::MIN_POSITIVE, f64::MAX).max(f64::MIN_POSITIVE),
            levels: frame.shares.iter().map(level).collect(),
            rivals: extremes.ends.each_ref().map(|end| value_of(end, end.count() - 1)),
            keys: has_keys.then(|| Interval::new(extremes.keys.low, extremes.keys.high)),
            key_gaps: [0.0; 2],
            gaps: [0.0; 2],
            values: Figures { min, max, ..values },
            frame,
        };
        estimate.add_extrema(cells);
        estimate.add_unseen_moments(cells);
        estimate.add_unseen_quantiles(cells, &distribution);
        estimate.add_unseen_bins(cells);
        estimate
    }

    /// Limits without what lies far beyond every value that was found. They are mostly loose there, and the error of an
    /// extremum says if they may not be.
    pub(super) fn likely(&self, limits: Interval) -> Interval {
        let margin = self.unit / 2.0;
        let within = |end: f64| end.max(self.values.min - margin).min(self.values.max + margin);
        limits.monotone(within)
    }

    /// The size that the error of a quantile is judged by.
    pub(super) fn level_size(&self, place: usize) -> f64 {
        let value = self.values.quantiles[place];
        value.abs().min((value - self.values.mean).abs().max(self.values.std))
    }

    pub(super) fn bins_of(&self, cell: &Cell) -> Range<usize> {
        if self.frame.bins() == 0 {
            return 0..0;
        }
        self.frame.bin(cell.reach.keys.low())..self.frame.bin(cell.reach.keys.high()) + 1
    }

    /// How far a cell that is not known exactly could reach beyond the extreme points.
    pub(super) fn beyond(&self, cell: &Cell, highest: bool) -> f64 {
        let gap = beyond(cell.reach.values, self.rivals[usize::from(highest)], highest);
        let roundoff = CHAIN_ROUNDOFF * self.values.min.abs().max(self.values.max.abs());
        if cell.is_visited() || gap <= roundoff { 0.0 } else { gap }
    }

    /// The same for what the bins go by.
    pub(super) fn beyond_keys(&self, cell: &Cell, highest: bool) -> f64 {
        let Some(keys) = self.keys.filter(|_| !cell.is_visited()) else { return 0.0 };
        let gap = beyond(cell.reach.keys, if highest { keys.high() } else { keys.low() }, highest);
        if gap <= CHAIN_ROUNDOFF * keys.abs().high() { 0.0 } else { gap }
    }

    /// Whether no point can lie beyond the extreme ones that were found.
    pub fn is_proven(&self, highest: bool) -> bool {
        self.gaps[usize::from(highest)] == 0.0
    }

    pub(super) fn has_open_key(&self, highest: bool) -> bool {
        self.key_gaps[usize::from(highest)] > 0.0
    }

    fn add_extrema(&mut self, cells: &[Cell]) {
        let widest = |goal: Goal| cells.iter().map(|cell| goal.spread(cell, self)).fold(0.0, f64::max);
        let gaps = [false, true].map(|highest| widest(Goal::Extremum { highest }));
        self.key_gaps = [false, true].map(|highest| widest(Goal::KeyEnd { highest }));
        self.gaps = gaps;
        [self.errors.min, self.errors.max] = gaps;
    }

    /// What a feature that every point has missed could add to a goal's sum.
    fn unseen(&self, cells: &[Cell], goal: Goal) -> f64 {
        UNSEEN_GAPS * cells.iter().map(|cell| cell.gap() * goal.spread(cell, self)).fold(0.0, f64::max)
    }

    fn add_unseen_moments(&mut self, cells: &[Cell]) {
        let Figures { count, mean, std, .. } = self.values;
        let of_count = self.unseen(cells, Goal::Count);
        self.errors.count += of_count;
        if count == 0.0 {
            let open = if of_count > 0.0 { f64::INFINITY } else { 0.0 };
            self.errors = Figures { count: of_count, ..self.errors.map(|_| open) };
            return;
        }
        let of_mean = self.unit * self.unseen(cells, Goal::Mean) / count;
        let of_variance = self.unseen(cells, Goal::Deviation) / count;
        self.errors.mean += of_mean;
        self.errors.sum += of_count * mean.abs() + of_mean * count;
        self.errors.std += self.unit * (of_variance * self.unit / std).min(of_variance.sqrt());
    }

    fn add_unseen_quantiles(&mut self, cells: &[Cell], distribution: &Distribution) {
        let ends = [self.values.min - self.errors.min, self.values.max + self.errors.max];
        for (place, &share) in self.frame.shares.iter().enumerate().filter(|_| self.values.count > 0.0) {
            let shift = self.unseen(cells, Goal::Quantile(place)) / self.values.count;
            let low = if shift >= share { ends[0] } else { distribution.quantile(share, -shift) };
            let high = if shift >= 1.0 - share { ends[1] } else { distribution.quantile(share, shift) };
            let value = self.values.quantiles[place];
            let (value, error) = match share {
                0.0 => (self.values.min, self.errors.min),
                1.0 => (self.values.max, self.errors.max),
                _ => (value, self.errors.quantiles[place] + (value - low).max(high - value)),
            };
            self.values.quantiles[place] = value;
            self.errors.quantiles[place] = error;
        }
    }

    /// For each bin, what a feature that every point has missed could add to a sum that has these spreads.
    fn unseen_in_bins(&self, cells: &[Cell], spread: impl Fn(&Cell) -> f64) -> Vec<f64> {
        let mut stakes: Vec<(f64, &Cell)> =
            cells.iter().map(|cell| (cell.gap() * spread(cell), cell)).collect();
        stakes.sort_by(|a, b| b.0.total_cmp(&a.0));
        let mut unseen = vec![0.0; self.frame.bins()];
        let mut open: BTreeSet<usize> = (0..self.frame.bins()).collect();
        for (stake, cell) in stakes {
            for bin in open.range(self.bins_of(cell)).copied().collect::<Vec<_>>() {
                open.remove(&bin);
                unseen[bin] = UNSEEN_GAPS * stake;
            }
        }
        unseen
    }

    fn add_unseen_bins(&mut self, cells: &[Cell]) {
        if self.frame.bins() == 0 {
            return;
        }
        let of_counts = self.unseen_in_bins(cells, |cell| Goal::Bins.spread(cell, self));
        let of_sums = self.unseen_in_bins(cells, |cell| self.likely(cell.reach.values).width());
        // No mean can leave its bin, or the range of the values.
        let room = if self.keys.is_some() { self.unit } else { self.frame.edges[1] - self.frame.edges[0] };
        for (bin, (of_count, of_sum)) in of_counts.into_iter().zip(of_sums).enumerate() {
            let count = self.values.counts[bin];
            self.errors.counts[bin] += of_count;
            let of_mean = if count > 0.0 { (of_count * room + of_sum) / count } else { 0.0 };
            self.errors.means[bin] = (self.errors.means[bin] + of_mean).min(room);
        }
    }

    /// The figures in the units of the grid.
    pub(super) fn found(&self, space: &Space<'_>, query: &Query, inherited: Inherited) -> Found {
        let points = space.grid().points();
        let whole = |share: f64| nearest_whole(points * share.into());
        let scaled = |errors: &Figures| FigureErrors {
            count: if space.may_skip() { whole(errors.count) } else { Scaled::ZERO },
            sum: points * errors.sum.into(),
            mean: errors.mean,
            std: errors.std,
            min: errors.min,
            max: errors.max,
            quantiles: errors.quantiles.clone(),
            counts: errors.counts.iter().copied().map(whole).collect(),
            means: errors.means.clone(),
        };
        let Figures { count, sum, mean, std, min, max, .. } = self.values;
        let offset = ROUNDOFF * self.magnitude.max(0.0);
        let mut own = self.errors.zip(&self.values, |error, value| error + ROUNDOFF * value.abs().max(0.0));
        own =
            Figures { sum: own.sum + offset * count, mean: own.mean + offset, std: own.std + offset, ..own };
        own = own.zip(&inherited.own, |a, b| a + b);
        let histogram = Histogram {
            edges: self.frame.edges.clone(),
            counts: self.values.counts.iter().copied().map(whole).collect(),
            means: self.values.means.clone(),
        };
        let statistics = Statistics {
            count: if space.may_skip() { whole(count) } else { points },
            sum: points * sum.into(),
            mean,
            std,
            min,
            max,
            certified: self.is_proven(false) && self.is_proven(true),
            quantiles: self.values.quantiles.clone(),
            histogram: query.bins().map(|_| histogram),
            bounds: None,
            errors: scaled(&own),
            total_errors: inherited.inputs.map(|inputs| scaled(&inputs.zip(&own, |a, b| a + b))),
        };
        Found { statistics, magnitude: self.magnitude }
    }
}
