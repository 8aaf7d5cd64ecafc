//! Limits on the statistics of the original data, from an interval at each point.

use tt_core::thresholds::CHAIN_ROUNDOFF;
use tt_core::{Digest, Result, Span};

use super::roles::Roles;
use crate::Interval;
use crate::visited::{Columns, Settled, Visit};

/// Limits that hold for the original data, each as its low and its high end. Where no point can count, those of the
/// mean and of the extrema are NaN. Where perhaps none does, they hold if any does.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Bounds {
    /// The number of points that count.
    pub count: [f64; 2],
    /// The sum of their values.
    pub sum: [f64; 2],
    /// Their mean.
    pub mean: [f64; 2],
    /// The least of them.
    pub min: [f64; 2],
    /// The greatest of them.
    pub max: [f64; 2],
}

/// The digests of the low ends and of the high ends.
#[derive(Clone, Copy)]
struct Ends([Digest; 2]);

impl Ends {
    const NONE: Self = Self([Digest::NONE; 2]);

    fn add(&mut self, other: [Digest; 2]) {
        self.0 = [0, 1].map(|end| self.0[end].merged(other[end]));
    }
}

#[derive(Clone, Copy)]
struct Tally {
    /// The points that count for any original data.
    sure: Ends,
    /// Those that may.
    unsure: Ends,
    /// The least and the most that these can add to the sum.
    swing: [f64; 2],
}

/// The digest of values that have each moved by the same distance.
fn shifted(digest: Digest, distance: f64) -> Digest {
    let mut own = digest;
    own.sum = digest.sum + (distance * digest.count as f64).into();
    own.least += distance;
    own.greatest += distance;
    own
}

impl Tally {
    const NONE: Self = Self { sure: Ends::NONE, unsure: Ends::NONE, swing: [0.0; 2] };

    /// `ends` has the low and the high ends of each column.
    fn look(&mut self, mut ends: Columns, roles: Roles) {
        let mut unsure = [Vec::new(), Vec::new()];
        let (values, others) = ends.split_at_mut(2);
        for place in 0..others.first().map_or(0, Vec::len) {
            let last = Interval::of_ends(others[others.len() - 2][place], others[others.len() - 1][place]);
            let counts = if roles.has_condition { last.truth() } else { Some(true) };
            let is_missing = values[0][place].is_nan() || others.iter().any(|own| own[place].is_nan());
            if counts.is_none() && !is_missing {
                unsure.iter_mut().zip(&*values).for_each(|(unsure, values)| unsure.push(values[place]));
            }
            if counts != Some(true) || is_missing {
                values.iter_mut().for_each(|values| values[place] = f64::NAN);
            }
        }
        self.sure.add([0, 1].map(|end| Digest::of(&values[end])));
        self.unsure.add([0, 1].map(|end| Digest::of(&unsure[end])));
        self.swing[0] += unsure[0].iter().map(|low| low.min(0.0)).sum::<f64>();
        self.swing[1] += unsure[1].iter().map(|high| high.max(0.0)).sum::<f64>();
    }

    fn merged(mut self, other: Self) -> Self {
        self.sure.add(other.sure.0);
        self.unsure.add(other.unsure.0);
        Self { swing: [0, 1].map(|end| self.swing[end] + other.swing[end]), ..self }
    }

    fn bounds(&self, is_whole: bool) -> Bounds {
        let [lows, highs] = self.sure.0;
        let [unsure_lows, unsure_highs] = self.unsure.0;
        let count = [lows.count as f64, (lows.count + unsure_lows.count) as f64];
        let sums = [lows.sum.value(), highs.sum.value()];
        let farthest = [unsure_lows.least, unsure_highs.greatest];
        // The mean goes farthest with none of the unsure points, or with all of them at their farthest. A case that
        // cannot be gives NaN, which the comparisons pass over.
        let means = |end: usize| {
            [sums[end] / count[0], (sums[end] + (count[1] - count[0]) * farthest[end]) / count[1]]
        };
        let [low_means, high_means] = [0, 1].map(means);
        let mean = [low_means[0].min(low_means[1]), high_means[0].max(high_means[1])];
        let least = lows.least.min(farthest[0]);
        let greatest = highs.greatest.max(farthest[1]);
        let has_sure = lows.count > 0;
        let or_nan = |ends: [f64; 2]| if count[1] > 0.0 { ends } else { [f64::NAN; 2] };
        let found = Bounds {
            count,
            sum: [0, 1].map(|end| sums[end] + self.swing[end]),
            mean: or_nan(mean),
            min: or_nan([least, if has_sure { highs.least } else { greatest }]),
            max: or_nan([if has_sure { lows.greatest } else { least }, greatest]),
        };
        found.with_roundoff(is_whole)
    }
}

impl Bounds {
    /// The bounds of an enclosed visit. They mean nothing if it then has a lapse.
    pub(super) fn of(visit: &Visit, roles: Roles, is_whole: bool) -> Result<Self> {
        let visitor = visit.visitor();
        let look = |tally: &mut Tally, tile: &[Span]| {
            if !visit.lapses.are_none() {
                return Ok(());
            }
            if let Some(Settled { digest, error, .. }) = visit.settled(tile)? {
                let error = if is_whole { error.floor() } else { error };
                tally.sure.add([shifted(digest, -error), shifted(digest, error)]);
                return Ok(());
            }
            visitor.within(tile, |spans| visit.columns(spans).map(|ends| tally.look(ends, roles)))
        };
        let tallies = visitor.fold_tiles("bounds", || Tally::NONE, look)?;
        Ok(tallies.into_iter().fold(Tally::NONE, Tally::merged).bounds(is_whole))
    }

    /// The bounds of figures that were taken from the original data itself, in the order of the fields.
    pub(super) fn of_exact(figures: [f64; 5], is_whole: bool) -> Self {
        let [count, sum, mean, min, max] = figures.map(|figure| [figure; 2]);
        Self { count, sum, mean, min, max }.with_roundoff(is_whole)
    }

    /// Widens the figures by what another order of the sums, or another library's functions, could change.
    fn with_roundoff(self, is_whole: bool) -> Self {
        /// Whole numbers add up exactly below this.
        const EXACT: f64 = (1u64 << f64::MANTISSA_DIGITS) as f64;
        let size = self.min[0].abs().max(self.max[1].abs()).max(0.0);
        let is_exact = is_whole && size * self.count[1] < EXACT;
        let slack = if is_exact { 0.0 } else { CHAIN_ROUNDOFF * size };
        let widened = |[low, high]: [f64; 2], slack: f64| [low - slack, high + slack];
        Self {
            count: self.count,
            sum: widened(self.sum, slack * self.count[1]),
            mean: widened(self.mean, slack.max(2.0 * f64::EPSILON * size)),
            min: widened(self.min, slack),
            max: widened(self.max, slack),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn points_that_may_count_widen_each_figure_by_what_they_could_do() {
        let mut tally = Tally::NONE;
        let values = [vec![1.0, 3.0, -9.0, 50.0], vec![2.0, 4.0, -8.0, 60.0]];
        let condition = [vec![1.0, 1.0, 0.0, 0.0], vec![1.0, 1.0, 1.0, 0.0]];
        tally.look([values, condition].concat(), Roles { has_keys: false, has_condition: true });
        let Bounds { count, sum, mean, min, max } = tally.bounds(true);
        assert_eq!([count, sum, min, max], [[2.0, 3.0], [-5.0, 6.0], [-9.0, 2.0], [3.0, 4.0]]);
        assert!((mean[0] + 5.0 / 3.0).abs() < 1e-14 && (mean[1] - 3.0).abs() < 1e-14);
    }
}
