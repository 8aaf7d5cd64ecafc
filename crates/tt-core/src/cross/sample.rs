//! Estimating a result's error on points that took no part in making it.
//!
//! Points come from a mixture: uniform, in proportion to the result's and the inputs' squared values, around
//! the scout's landmarks, and from every cell of the strata. Weighting each by the inverse of the mixture's
//! density makes the estimate of the squared error unbiased.

use rayon::prelude::*;

use super::Cross;
use super::check::Check;
use super::enumerate::ratio;
use super::neighbourhood::{Neighbourhoods, log_add};
use super::tuning::*;
use crate::strata::Shares;
use crate::train::check_point;
use crate::{Result, Scalar, Scaled, Train};

/// The most inputs whose own weight is drawn from.
const WEIGHED_INPUTS: usize = 4;
/// Walking one site for one point costs at least this many multiply-adds, however low the rank.
const SITE_WORK: usize = 250;
/// Multiply-adds that one batch spends on the edges of cells.
const EDGE_WORK: usize = 20_000_000;

/// One sampled point. Each square is already divided by the density of the point.
struct Sample {
    point: Vec<usize>,
    norm: Scaled,
    result_norm: Scaled,
    overlap: Scaled,
    error: Scaled,
    rival_error: Option<Scaled>,
    /// The base-2 logarithm of the plain error.
    log_residual: f64,
}

/// The points of all batches so far.
#[derive(Default)]
pub(super) struct Tally(Vec<Sample>);

impl Tally {
    fn total(&self, term: impl Fn(&Sample) -> Scaled) -> Scaled {
        self.0.iter().fold(0.0.into(), |sum, sample| sum + term(sample))
    }

    /// The share of a sum that its largest term carries.
    fn share_of_largest(&self, term: impl Fn(&Sample) -> Scaled + Copy) -> f64 {
        let top = self.0.iter().map(|sample| term(sample).log2()).fold(f64::NEG_INFINITY, f64::max);
        if top == f64::NEG_INFINITY { 0.0 } else { (top - self.total(term).log2()).exp2() }
    }

    pub fn error(&self) -> f64 {
        ratio(self.total(|sample| sample.error), self.total(|sample| sample.norm))
    }

    /// The squared norm of the function, from the points of so many batches.
    pub fn squared_norm(&self, batches: usize) -> Scaled {
        self.total(|sample| sample.norm) / Scaled::from(batches as f64)
    }

    /// The largest error at a point, as a share of the root of a mean square.
    pub fn peak(&self, mean_square: Scaled) -> f64 {
        let top = self.0.iter().map(|sample| sample.log_residual).fold(f64::NEG_INFINITY, f64::max);
        ratio(Scaled::exp2(2.0 * top), mean_square)
    }

    pub fn top_share(&self) -> f64 {
        self.share_of_largest(|sample| sample.error)
    }

    /// The worst points, in turns by their part in the estimate and by their plain error.
    fn worst(&self) -> Vec<Vec<usize>> {
        let ranked = |key: fn(&Sample) -> f64| {
            let mut order: Vec<(f64, &Sample)> = self
                .0
                .iter()
                .filter(|sample| !sample.error.is_zero())
                .map(|sample| (key(sample), sample))
                .collect();
            order.sort_by(|a, b| b.0.total_cmp(&a.0));
            order.into_iter().map(|(_, sample)| &sample.point)
        };
        let by_weight = ranked(|sample| sample.error.log2());
        let by_size = ranked(|sample| sample.log_residual);
        let mut worst: Vec<Vec<usize>> = Vec::new();
        for point in by_weight.zip(by_size).take(PINS).flat_map(<[_; 2]>::from) {
            if !worst.contains(point) {
                worst.push(point.clone());
            }
        }
        worst
    }

    pub fn into_check(self, unseen: f64) -> Check {
        let norm = self.total(|sample| sample.norm);
        let has_rival = self.0.iter().any(|sample| sample.rival_error.is_some());
        let of_rival = |sample: &Sample| sample.rival_error.unwrap_or(0.0.into());
        Check {
            error: self.error(),
            peak: None,
            at_least: 0.0,
            unseen,
            best_scale: (self.total(|sample| sample.overlap) / self.total(|sample| sample.result_norm))
                .value(),
            exact: false,
            reliable: self.top_share() < UNRELIABLE_SHARE,
            all_zero: norm.is_zero(),
            rival_error: if has_rival { ratio(self.total(of_rival), norm) } else { f64::INFINITY },
            rival_reliable: self.share_of_largest(of_rival) < UNRELIABLE_SHARE,
            worst: self.worst(),
        }
    }
}

/// A train that points were drawn from, in proportion to its squared values.
struct Weighed {
    /// Its place among the evaluated trains.
    place: usize,
    /// The base-2 logarithm of the draws over its squared norm.
    log_rate: f64,
}

/// The points that were drawn by weight.
#[derive(Default)]
struct ByWeight {
    sources: Vec<Weighed>,
    points: Vec<Vec<usize>>,
    /// Further indices from the result's weight, whose cells' edges are to be checked.
    heavy: Vec<Vec<u64>>,
}

/// How one batch of points is drawn.
pub(super) struct Batch<'a, T: Scalar> {
    cross: &'a Cross<'a, T>,
    /// The inputs, the result, and the rival if there is one.
    trains: Vec<&'a Train<T>>,
    /// The number of uniform points, to which the other kinds are scaled.
    size: usize,
    /// The multiply-adds of one point of the result.
    point_work: usize,
    shares: Option<Shares<'a>>,
    strata_draws: usize,
}

impl<'a, T: Scalar> Batch<'a, T> {
    pub fn new(cross: &'a Cross<'a, T>, train: &'a Train<T>, rival: Option<&'a Train<T>>) -> Self {
        let trains: Vec<&Train<T>> = cross.inputs.iter().copied().chain([train]).chain(rival).collect();
        let size =
            (BATCH_DIGITS / train.sites()).clamp(32, if cross.scaled_kernel.is_some() { 256 } else { 512 });
        let work = |train: &&Train<T>| train.stored().max(train.sites() * SITE_WORK);
        let affordable = (STRATA_WORK / trains.iter().map(work).sum::<usize>()).max(4 * size);
        // Twice the cells, so that the even half of the draws reaches each of them.
        let strata_draws = cross.strata.map_or(0, |strata| (2 * strata.leaf_count()).clamp(size, affordable));
        let shares = cross.strata.map(|strata| strata.shares());
        Self { cross, trains, size, point_work: work(&train), shares, strata_draws }
    }

    /// About the memory that the points of one batch take: as digits, and as indices.
    pub fn bytes(&self) -> f64 {
        /// Uniform points, those by weight, those around landmarks and those at edges, for each uniform one.
        const KINDS: usize = 6;
        let grid = &self.cross.grid;
        let points = KINDS * self.size + self.strata_draws;
        (points * (grid.sites().len() + grid.axes().len()) * size_of::<u64>()) as f64
    }

    /// The error that rough cells could hide from the points of so many batches.
    pub fn unseen(&self, batches: usize, tally: &Tally) -> f64 {
        let Some(shares) = self.shares.as_ref().filter(|shares| shares.rough_share > 0.0) else { return 0.0 };
        let rough_draws = shares.rough_share * (batches * self.strata_draws) as f64;
        let norm = tally.squared_norm(batches);
        let by_cells = ratio(shares.at_stake * (UNSEEN_POINTS / rough_draws).into(), norm);
        // Limits on a cell can be far too wide. A wrong point is seldom off by more than a typical value.
        by_cells.min((UNSEEN_POINTS / tally.0.len() as f64).sqrt())
    }

    fn by_weight(&self, rng: &mut fastrand::Rng) -> ByWeight {
        let grid = &self.cross.grid;
        let result = self.cross.inputs.len();
        let weighed_inputs = result.min(WEIGHED_INPUTS);
        let mut drawn = ByWeight::default();
        for place in (0..weighed_inputs).chain([result]) {
            let draws = if place == result { self.size } else { self.size / 2 / weighed_inputs };
            let extra = if place == result { self.size / 16 } else { 0 };
            let (mut points, squared_norm) = self.trains[place].draw(draws + extra, rng.u64(..));
            if !squared_norm.is_zero() {
                let heavy = points.drain(draws..).map(|point| grid.index(&point));
                drawn.heavy.extend(heavy.filter(|index| grid.holds(index)));
                drawn.points.extend(points.into_iter().filter(|point| grid.contains(point)));
                drawn.sources.push(Weighed { place, log_rate: (draws as f64).log2() - squared_norm.log2() });
            }
        }
        drawn
    }

    fn landmarks(&self, rng: &mut fastrand::Rng) -> Result<Vec<Vec<u64>>> {
        let grid = &self.cross.grid;
        let mut centres = self.cross.pins.clone();
        if let Some(scout) = self.cross.scout {
            centres.extend(scout(rng.u64(..))?);
        }
        centres
            .iter()
            .try_for_each(|centre| check_point(grid.sites().iter().map(|site| site.dim), centre))?;
        Ok(centres.iter().map(|centre| grid.index(centre)).collect())
    }

    /// Draws one batch and adds it to the tally.
    pub fn sample(&self, rng: &mut fastrand::Rng, tally: &mut Tally) -> Result<()> {
        let grid = &self.cross.grid;
        let size = self.size;
        let landmarks = self.landmarks(rng)?;
        let ByWeight { sources, mut points, heavy } = self.by_weight(rng);
        // Points are cheap at a low rank, which is also where a small miss matters.
        let is_product = self.cross.scaled_kernel.is_some();
        let edges = if is_product { 0 } else { (EDGE_WORK / self.point_work).clamp(size / 4, 8 * size) };
        let around = Neighbourhoods::new(grid, landmarks, 2 * size).with_edges(heavy, edges, rng);
        let mut indices = around.draw(rng);
        indices.extend((0..size).map(|_| grid.axes().iter().map(|axis| rng.u64(..axis.points())).collect()));
        if let Some(shares) = &self.shares {
            indices.extend(shares.draw(self.strata_draws, rng));
        }
        indices.retain(|index| grid.is_valid(index));
        points.extend(indices.iter().map(|index| grid.digits(index)));

        let values: Vec<_> = self.trains.par_iter().map(|train| train.at_valid_points(&points)).collect();
        let uniform = (size as f64).log2() - grid.points().log2();
        let log_density = |(i, point): (usize, &Vec<usize>)| {
            let index = grid.index(point);
            let in_strata = self.shares.iter().map(|shares| shares.log_density(self.strata_draws, &index));
            let weighed = sources.iter().map(|source| source.log_rate + 2.0 * values[source.place][i].log2());
            in_strata.chain(weighed).fold(log_add(uniform, around.log_density(&index)), log_add)
        };
        let log_densities: Vec<f64> = points.iter().enumerate().map(log_density).collect();
        self.record(points, &values, &log_densities, tally)
    }

    fn record(
        &self,
        points: Vec<Vec<usize>>,
        values: &[Vec<Scaled<T>>],
        log_densities: &[f64],
        tally: &mut Tally,
    ) -> Result<()> {
        let (inputs, results) = values.split_at(self.cross.inputs.len());
        let truth = self.truth(inputs, &points, log_densities)?;
        for (i, point) in points.into_iter().enumerate() {
            let weight = Scaled::exp2(-log_densities[i]);
            let weighted = |value: Scaled<T>| value.abs() * value.abs() * weight;
            let miss = |values: &Vec<Scaled<T>>| values[i] + truth[i] * (-T::ONE).into();
            let got = results[0][i];
            let alignment = (got.mantissa().conjugate() * truth[i].mantissa()).re();
            tally.0.push(Sample {
                point,
                norm: weighted(truth[i]),
                result_norm: weighted(got),
                overlap: Scaled::new(alignment, got.exponent().saturating_add(truth[i].exponent())) * weight,
                error: weighted(miss(&results[0])),
                rival_error: results.get(1).map(|rival| weighted(miss(rival))),
                log_residual: miss(&results[0]).log2(),
            });
        }
        Ok(())
    }

    /// The function at the points, from the inputs' values there.
    fn truth(
        &self,
        inputs: &[Vec<Scaled<T>>],
        points: &[Vec<usize>],
        log_densities: &[f64],
    ) -> Result<Vec<Scaled<T>>> {
        if let Some(kernel) = self.cross.scaled_kernel {
            let at = |i: usize| kernel(&inputs.iter().map(|input| input[i]).collect::<Vec<_>>());
            return Ok((0..points.len()).map(at).collect());
        }
        let plain: Vec<Vec<T>> =
            inputs.iter().map(|input| input.iter().map(|value| value.value()).collect()).collect();
        let plain: Vec<&[T]> = plain.iter().map(Vec::as_slice).collect();
        let values = self.cross.call(&plain, |i| points[i].clone())?;
        if let Some(witness) = self.cross.witness {
            let log_points = self.cross.grid.points().log2();
            witness(
                &plain,
                &log_densities.iter().map(|density| (-density - log_points).exp2()).collect::<Vec<_>>(),
            );
        }
        Ok(values.into_iter().map(Scaled::from).collect())
    }
}
