//! What to say about figures that were not visited. It depends on them and their errors alone.

use tt_core::thresholds::NEGLIGIBLE;
use tt_core::{Doubt, Scaled};

use super::figure_errors::FigureErrors;
use super::query::Statistics;
use super::way::Wanted;
use crate::expression::Noise;

/// A figure whose error is above this share of it is rough. The error is four standard errors or a limit.
pub(super) const ROUGH: f64 = 0.05;
/// An extremum's error is a limit that is seldom near, and a rare bin is read on a logarithmic scale. They get this share.
const VERY_ROUGH: f64 = 0.3;

/// Statistics with the size that their mean is judged by.
#[derive(Clone, Debug)]
pub(super) struct Found {
    pub statistics: Statistics,
    /// The mean of the magnitudes.
    pub magnitude: f64,
}

/// An error as a share of a size.
pub(super) fn relative(error: f64, size: f64) -> f64 {
    if error == 0.0 { 0.0 } else { (error / size).min(f64::INFINITY) }
}

fn relative_count(error: Scaled, count: Scaled) -> f64 {
    if count.is_zero() { relative(error.value(), 0.0) } else { (error / count).value() }
}

/// The relative error of one figure.
struct Line {
    name: &'static str,
    error: f64,
    limit: f64,
}

impl Found {
    /// The least certain of the count, of the mean beside the magnitudes, and of each bin's share of the count.
    pub fn error(&self) -> f64 {
        let Statistics { count, errors, .. } = &self.statistics;
        let of_mean = if count.is_zero() { 0.0 } else { relative(errors.mean, self.magnitude) };
        let counts = errors.counts.iter().chain([&errors.count]);
        counts.map(|&error| relative_count(error, *count)).fold(of_mean, f64::max).min(1.0)
    }

    fn lines(&self, errors: &FigureErrors, wanted: Wanted) -> Vec<Line> {
        let found = &self.statistics;
        let line = |name, error: f64, size: f64, limit| {
            let is_nil = error <= NEGLIGIBLE * found.size();
            Line { name, error: if is_nil { 0.0 } else { relative(error, size) }, limit }
        };
        let of_level = |value: f64| value.abs().min((value - found.mean).abs()).max(found.std);
        let mut lines =
            vec![Line { name: "count", error: relative_count(errors.count, found.count), limit: ROUGH }];
        if found.count.is_zero() {
            return lines;
        }
        if wanted != Wanted::Quantiles {
            lines.push(line("sum and mean", errors.mean, self.magnitude, ROUGH));
            lines.push(line("std", errors.std, found.std, ROUGH));
        }
        if wanted == Wanted::Everything {
            lines.push(line("min", errors.min, found.max - found.min, VERY_ROUGH));
            lines.push(line("max", errors.max, found.max - found.min, VERY_ROUGH));
        }
        let quantiles = found.quantiles.iter().zip(&errors.quantiles);
        lines.extend(quantiles.map(|(&value, &error)| line("quantiles", error, of_level(value), ROUGH)));
        lines
    }

    /// Whether a bin that is known to hold points has a rough count. The two at the ends hold the extremes.
    fn has_rough_bin(&self) -> bool {
        let Statistics { histogram, errors, .. } = &self.statistics;
        let counts = histogram.as_ref().map_or(&[][..], |own| &own.counts);
        let is_rough = |(bin, (&count, &error)): (usize, (&Scaled, &Scaled))| {
            (!count.is_zero() || bin == 0 || bin + 1 == counts.len())
                && relative_count(error, count) > VERY_ROUGH
        };
        counts.iter().zip(&errors.counts).enumerate().any(is_rough)
    }

    /// The names of the figures that are rough.
    pub fn rough(&self, wanted: Wanted) -> Vec<String> {
        let lines =
            self.lines(&self.statistics.errors, wanted).into_iter().filter(|line| line.error > line.limit);
        names(lines.map(|line| line.name).chain(self.has_rough_bin().then_some("bins")))
    }

    /// `input_error` is the largest relative error of an input.
    pub fn doubts(&self, wanted: Wanted, input_error: f64) -> Vec<Doubt> {
        let rough = self.rough(wanted);
        let totals = self.statistics.total_errors.iter().flat_map(|errors| self.lines(errors, wanted));
        let is_swamped = |line: &Line| {
            line.error > line.limit
                && Noise::swamps(line.error, input_error)
                && !rough.contains(&line.name.into())
        };
        let swamped = names(totals.filter(is_swamped).map(|line| line.name));
        let of_rough = (!rough.is_empty()).then_some(Doubt::RoughFigures { figures: rough });
        of_rough
            .into_iter()
            .chain((!swamped.is_empty()).then_some(Doubt::InputErrorInFigures { figures: swamped }))
            .collect()
    }
}

fn names(all: impl Iterator<Item = &'static str>) -> Vec<String> {
    let mut names: Vec<String> = all.map(String::from).collect();
    names.dedup();
    names
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_figure_is_judged_by_its_own_size() {
        let wave = Statistics {
            count: 1e12.into(),
            mean: 0.0,
            std: 0.7,
            min: -1.0,
            max: 1.0,
            quantiles: vec![0.0],
            ..Statistics::of_nothing()
        };
        let small = FigureErrors { mean: 1e-4, max: 0.1, quantiles: vec![1e-3], ..FigureErrors::default() };
        let large = FigureErrors { max: f64::INFINITY, quantiles: vec![0.1], ..small.clone() };
        let doubts = |errors: &FigureErrors, total: &FigureErrors| {
            let statistics =
                Statistics { errors: errors.clone(), total_errors: Some(total.clone()), ..wave.clone() };
            Found { statistics, magnitude: 0.6 }.doubts(Wanted::Everything, 1e-4)
        };
        let figures = vec!["max".to_string(), "quantiles".to_string()];
        assert_eq!(doubts(&small, &small), []);
        assert_eq!(doubts(&large, &large), [Doubt::RoughFigures { figures: figures.clone() }]);
        assert_eq!(doubts(&small, &large), [Doubt::InputErrorInFigures { figures }]);
    }
}
