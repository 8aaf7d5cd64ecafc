//! The limits of a solver's inner steps, and sums of trains within them.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use tt_core::{Engine, Observer, Options, Outcome, Primitive, Result, Scalar, Train};

use crate::numbers::rms;
use crate::sketch::{Sketch, evenly_scaled};

/// No inner step is asked for less than this relative error, which is the roundoff of one core.
pub(crate) const FINEST: f64 = 2e-15;
/// Nor is one allowed more than this, which would leave nothing of its result.
const COARSEST: f64 = 0.5;
/// Up to this rank of all terms together, stacking them is quicker than sketching their sum.
const STACKED_RANK: usize = 40;
/// So it is where they have up to this many times the rank of the largest.
const STACKED_TERMS: usize = 2;

/// Lets inner steps be cancelled, and keeps their progress from hiding the solver's own.
struct Quiet(Options);

impl Observer for Quiet {
    fn cancelled(&self) -> bool {
        self.0.check().is_err()
    }
}

#[derive(Clone)]
pub(crate) struct Work {
    /// The caller's options, which hear of progress.
    pub outer: Options,
    inner: Options,
    pub max_rank: usize,
    /// The largest error of any step that missed its accuracy.
    shortfall: Arc<Largest>,
    /// The largest error that the check of any step could not exclude.
    unseen: Arc<Largest>,
}

/// The largest of some numbers that are not negative. Those are in the order of their bits.
#[derive(Default)]
struct Largest(AtomicU64);

impl Largest {
    fn note(&self, value: f64) {
        self.0.fetch_max(value.abs().to_bits(), Ordering::Relaxed);
    }

    fn take(&self) -> f64 {
        f64::from_bits(self.0.swap(0, Ordering::Relaxed))
    }
}

impl Work {
    pub fn new(options: &Options, max_rank: usize) -> Self {
        let inner = Options::new()
            .with_seed(options.seed())
            .with_max_memory(options.max_memory())
            .with_max_rank(max_rank)
            .with_observer(Arc::new(Quiet(options.clone())));
        Self { outer: options.clone(), inner, max_rank, shortfall: Arc::default(), unseen: Arc::default() }
    }

    /// The options of a step with a relative error.
    pub fn at(&self, accuracy: f64) -> Options {
        self.inner.clone().with_tol(accuracy.clamp(FINEST, COARSEST))
    }

    /// The result of a step, whose error is noted if it is far above what was asked for.
    pub fn noted<V>(&self, outcome: Outcome<V>, accuracy: f64) -> V {
        /// A sampled error scatters by less than this factor.
        const SCATTER: f64 = 3.0;
        if outcome.report.error > SCATTER * accuracy.max(FINEST) {
            self.shortfall.note(outcome.report.error);
        }
        outcome.value
    }

    /// The largest error that was noted since the last call.
    pub fn take_shortfall(&self) -> f64 {
        self.shortfall.take()
    }

    pub fn note_unseen(&self, error: f64) {
        self.unseen.note(error);
    }

    /// The largest error that was noted as unseen since the last call.
    pub fn take_unseen(&self) -> f64 {
        self.unseen.take()
    }

    pub fn rounded<T: Scalar>(&self, train: &Train<T>, accuracy: f64) -> Result<Train<T>> {
        Ok(self.capped(train.round(&self.at(accuracy))?, accuracy))
    }

    /// A product point by point, with no check.
    pub fn product<T: Scalar>(&self, a: &Train<T>, b: &Train<T>, accuracy: f64) -> Result<Train<T>> {
        Ok(Engine::with_multiplier("zipup")?.hadamard(a, b, &self.at(accuracy).with_sampling(false))?.value)
    }

    /// A sum within a relative error. There is none if every weight is zero.
    pub fn sum<T: Scalar>(&self, terms: &[(T, &Train<T>)], accuracy: f64) -> Result<Option<Train<T>>> {
        let is_empty = terms.iter().all(|term| term.0 == T::ZERO);
        (!is_empty).then(|| self.sum_to(terms, |size| accuracy * size)).transpose()
    }

    /// A sum of one term or more, whose error has a root mean square of at most `allowed`.
    pub fn sum_within<T: Scalar>(&self, terms: &[(T, &Train<T>)], allowed: f64) -> Result<Train<T>> {
        self.sum_to(terms, |_| allowed)
    }

    /// The same, where `allowed` gives the root mean square of the error, for that of the sum.
    pub fn sum_to<T: Scalar>(
        &self,
        terms: &[(T, &Train<T>)],
        allowed: impl Fn(f64) -> f64,
    ) -> Result<Train<T>> {
        let zero = Train::constant(&terms[0].1.dims(), T::ZERO)?;
        let terms: Vec<_> = terms.iter().filter(|term| term.0 != T::ZERO).copied().collect();
        let rounded = |exact: Train<T>| {
            let exact = exact.left_orthogonal();
            let size = rms(&exact);
            if size <= allowed(size) { Ok(zero.clone()) } else { self.rounded(&exact, allowed(size) / size) }
        };
        match terms[..] {
            [] => return Ok(zero),
            [(weight, only)] => return rounded(only.clone().scaled(weight)),
            _ if is_stacked(&terms) => return rounded(Train::sum_of(&terms)?),
            _ => {}
        }
        let even: Vec<_> = terms.iter().map(|term| (term.0, evenly_scaled(term.1))).collect();
        let terms: Vec<_> = even.iter().map(|term| (term.0, &*term.1)).collect();
        let mut sketch = Sketch::new(&terms);
        let mut rng = fastrand::Rng::with_seed(self.inner.seed());
        loop {
            let sum = rounded(sketch.sum(&mut rng)?)?;
            if !sketch.widen_for(&sum.ranks(), self.max_rank) {
                return Ok(sum);
            }
        }
    }

    /// The result of a rounding. Below the rank cap, its error is the one that was asked for.
    fn capped<T: Scalar>(&self, outcome: Outcome<Train<T>>, accuracy: f64) -> Train<T> {
        if outcome.value.rank() < self.max_rank { outcome.value } else { self.noted(outcome, accuracy) }
    }
}

fn is_stacked<T: Scalar>(terms: &[(T, &Train<T>)]) -> bool {
    let ranks = || terms.iter().map(|term| term.1.rank());
    ranks().sum::<usize>() <= STACKED_RANK.max(STACKED_TERMS * ranks().max().unwrap_or(1))
}

/// Weighted trains as the terms of a sum.
pub(crate) fn borrowed<T: Scalar>(terms: &[(T, Train<T>)]) -> Vec<(T, &Train<T>)> {
    terms.iter().map(|(weight, train)| (*weight, train)).collect()
}

#[cfg(test)]
mod tests {
    use tt_core::{Grid, Layout};

    use super::*;

    #[test]
    fn a_sum_keeps_terms_whose_scales_lie_in_different_places() {
        let grid = Grid::new(&[1 << 55], Layout::Sequential).unwrap();
        let random = |seed| Train::<f64>::random(&grid.dims(), 6, seed).unwrap().normalised();
        let ramp = grid.coordinate(0).unwrap().normalised();
        let trains: Vec<_> = (0..9).map(random).chain([ramp]).map(|train| (1.0, train)).collect();
        let terms = borrowed(&trains);
        assert!(!is_stacked(&terms));
        let sum = Work::new(&Options::new(), 100).sum(&terms, 1e-10).unwrap().unwrap();
        assert!(sum.distance(&Train::sum_of(&terms).unwrap()).unwrap().value() < 1e-9);
    }
}
