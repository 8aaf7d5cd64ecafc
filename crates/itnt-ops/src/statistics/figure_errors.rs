//! The error of each figure of some statistics.

use tt_core::{Scaled, Uncertainty};

use super::query::Statistics;

/// How far each figure of [`Statistics`] may be off, in the figure's own units. It is infinite where nothing is known.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct FigureErrors {
    /// That of the count.
    pub count: Scaled,
    /// That of the sum.
    pub sum: Scaled,
    /// That of the mean.
    pub mean: f64,
    /// That of the standard deviation.
    pub std: f64,
    /// That of the least value.
    pub min: f64,
    /// That of the greatest value.
    pub max: f64,
    /// That of each quantile.
    pub quantiles: Vec<f64>,
    /// That of the count in each bin.
    pub counts: Vec<Scaled>,
    /// That of the mean in each bin.
    pub means: Vec<f64>,
}

impl Default for FigureErrors {
    fn default() -> Self {
        Self {
            count: Scaled::ZERO,
            sum: Scaled::ZERO,
            mean: 0.0,
            std: 0.0,
            min: 0.0,
            max: 0.0,
            quantiles: Vec::new(),
            counts: Vec::new(),
            means: Vec::new(),
        }
    }
}

/// The most that an error can be, in the mean, on a share of the points. `peak` limits it at each.
pub(super) fn on_share(typical: f64, peak: f64, share: f64) -> f64 {
    if typical == 0.0 { 0.0 } else { (typical / share.sqrt()).min(peak) }
}

impl FigureErrors {
    /// What an error of the values does to the figures. `size` is the root mean square that it is a share of, and `shares`
    /// are those of the quantiles. The points that count are taken to stay the same.
    pub(super) fn of_values(found: &Statistics, shares: &[f64], error: Uncertainty, size: Scaled) -> Self {
        let of_size = |share: f64| (size * share.into()).value().max(0.0);
        let typical = of_size(error.norm);
        let peak = of_size(error.likely_peak(found.count));
        let of_tail = |share: &f64| on_share(typical, peak, share.min(1.0 - share));
        let histogram = found.histogram.clone().unwrap_or_default();
        // The points within the error of either edge may belong to the next bin.
        let of_bin = |(count, edges): (&Scaled, &[f64])| {
            *count * (2.0 * typical / (edges[1] - edges[0])).min(1.0).into()
        };
        let of_mean = |count: &Scaled| on_share(typical, peak, (*count / found.count).value());
        Self {
            count: Scaled::ZERO,
            sum: if typical == 0.0 { Scaled::ZERO } else { found.count * size * error.norm.into() },
            mean: typical,
            std: typical,
            min: peak,
            max: peak,
            quantiles: shares.iter().map(of_tail).collect(),
            counts: histogram.counts.iter().zip(histogram.edges.windows(2)).map(of_bin).collect(),
            means: histogram.counts.iter().map(of_mean).collect(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_tail_takes_more_of_an_error_than_the_bulk_and_never_more_than_its_peak() {
        let found = Statistics { count: 1e12.into(), ..Statistics::of_nothing() };
        let error = Uncertainty::of_norm(0.5).with_peak(64.0);
        let errors =
            FigureErrors::of_values(&found, &[0.25, 1.0 - 1.0 / 1024.0, 1e-9, 1.0], error, 2.0.into());
        assert_eq!(errors.quantiles, [2.0, 32.0, 128.0, 128.0]);
        assert_eq!([errors.mean, errors.max, errors.sum.value()], [1.0, 128.0, 1e12]);
    }
}
