//! Measuring the shape of what a step has cut off.

use tt_core::thresholds::CHAIN_ROUNDOFF;
use tt_core::{Grid, Purpose, Report, Result, Scalar, Scaled, Uncertainty, Workload};

/// Along an axis of up to this many points, a derivative takes any error for noise, and needs no slope.
pub(crate) const SHORT_AXIS: u64 = 1 << 10;
/// With more long axes than this, the slope is not worth its points.
const MOST_AXES: usize = 6;
/// The points around which differences are taken.
const CENTRES: usize = 32;
/// Each stride is this many times the last, and the widest is this part of the axis.
const WIDENING: u64 = 16;
/// A difference over a stride has at most this many times the noise of the values.
const NOISE_GAIN: f64 = 4.0;

/// The value that a step was to give at a point, and the one that it gave, as shares of their root mean square.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Pair {
    wanted: f64,
    got: f64,
}

impl Pair {
    /// The two parts of a complex value are added.
    pub fn new<T: Scalar>(wanted: Scaled<T>, got: Scaled<T>, size: Scaled) -> Self {
        let [wanted, got] =
            [wanted, got].map(|value| (value / size.cast()).value()).map(|own| own.re() + own.im());
        Self { wanted, got }
    }
}

pub(crate) type Sampler<'a> = dyn Fn(&[Vec<u64>]) -> Result<Vec<Pair>> + 'a;

/// The error of a report with its shape. `noise` is the relative error that the wanted values have themselves. A small
/// grid's error gets no shape.
pub(crate) fn shaped(report: &Report, grid: &Grid, sampler: &Sampler<'_>, noise: f64) -> Result<Uncertainty> {
    let error = Uncertainty::of_norm(report.error);
    if report.error == 0.0 || Workload::of_formula(grid.points().value()).is_visited(Purpose::Check) {
        return Ok(error);
    }
    let error = error.with_peak(report.peak_error);
    if report.error <= CHAIN_ROUNDOFF {
        return Ok(error.with_peak(error.likely_peak(grid.points())).with_slope(0.0));
    }
    let long: Vec<usize> =
        (0..grid.axes().len()).filter(|&axis| grid.axes()[axis].points() > SHORT_AXIS).collect();
    if long.len() > MOST_AXES || grid.missing().is_some() {
        return Ok(error);
    }
    let steepest = |top: f64, &axis: &usize| lost_slope(grid, axis, sampler, noise).map(|own| own.max(top));
    Ok(error.with_slope(long.iter().try_fold(0.0, steepest)?))
}

/// The steepest detail along an axis that the wanted values have and the train lacks. The detail of a stride is what
/// its central difference has beyond that of the next stride. Steps that only the train has do not count, as a wider
/// stride gets past them.
fn lost_slope(grid: &Grid, axis: usize, sampler: &Sampler<'_>, noise: f64) -> Result<f64> {
    let len = grid.axes()[axis].points();
    let widest = len / WIDENING;
    let strides: Vec<u64> =
        std::iter::successors(Some(1), |stride| Some(stride * WIDENING).filter(|&next| next <= widest))
            .collect();
    let mut rng = fastrand::Rng::with_seed(axis as u64);
    let mut indices = Vec::new();
    for _ in 0..CENTRES {
        let mut index: Vec<u64> = grid.axes().iter().map(|own| rng.u64(..own.points())).collect();
        let centre = rng.u64(widest..len - widest);
        for place in strides.iter().flat_map(|stride| [centre - stride, centre + stride]) {
            index[axis] = place;
            indices.push(index.clone());
        }
    }
    let pairs = sampler(&indices)?;
    let lost = |place: usize| {
        let detail = |value: fn(Pair) -> f64| {
            let of_centre = |around: &[Pair]| {
                let slope = |own: usize| {
                    (value(around[2 * own + 1]) - value(around[2 * own])) / (2 * strides[own]) as f64
                };
                (slope(place) - slope(place + 1)).abs().max(0.0)
            };
            pairs.chunks_exact(2 * strides.len()).map(of_centre).fold(0.0, f64::hypot)
                / (CENTRES as f64).sqrt()
        };
        let size = detail(|pair| pair.wanted).min(detail(|pair| pair.wanted - pair.got));
        size - NOISE_GAIN * (noise + super::TRAIN_ROUNDOFF) / strides[place] as f64
    };
    Ok(len as f64 * (0..strides.len() - 1).map(lost).fold(0.0, f64::max))
}

#[cfg(test)]
mod tests {
    use tt_core::{Layout, Route};

    use super::*;

    #[test]
    fn a_lost_ripple_shows_beneath_a_staircase_which_itself_does_not() {
        let grid = Grid::new(&[1 << 36], Layout::Interleaved).unwrap();
        let mut report = Report::exact("", Route::Cross);
        report.error = 1e-6;
        let slope = |ripple: f64| {
            let pair = |index: &Vec<u64>| {
                let x = index[0] as f64 / 2f64.powi(36);
                Pair { wanted: x + ripple * (1e7 * x).sin(), got: (x * 3e5).round() / 3e5 }
            };
            shaped(&report, &grid, &|indices| Ok(indices.iter().map(pair).collect()), 0.0)
                .unwrap()
                .slope
                .unwrap()
        };
        assert!(slope(0.0) < 1e-6, "{}", slope(0.0));
        assert!((3.0..10.0).contains(&slope(1e-6)), "{}", slope(1e-6));
    }
}
