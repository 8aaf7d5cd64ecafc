//! Finding the coarsest step whose file stays within an error.

use tt_core::{Deviation, Field, Options, Result, Scalar, Train};

use crate::store::coded::{Coded, Quantised, Quantiser};

/// The error grows about as this power of the step. It is below 1, as entries that are zero already add no more.
const USUAL_SLOPE: f64 = 0.75;
/// Slopes outside this come from the noise of a few levels.
const SLOPES: std::ops::RangeInclusive<f64> = 0.3..=1.5;
/// An error this near its aim leaves under a percent of the size to gain.
const NEAR: f64 = 0.99;
/// One this near is enough to foresee the size, and for the first comparison with the data.
const ROUGHLY: f64 = 0.88;
/// Sweeps that look for the step, between two comparisons with the data.
const SWEEPS: usize = 5;
/// Comparisons with the data. Once half of them have failed, each further one backs off by so much more.
const COMPARISONS: usize = 6;
const BACK_OFF: f64 = 0.7;
/// The size of a file falls about as this power of its error.
const SIZE_SLOPE: f64 = 0.7;

/// The errors that quantising has to work within. All are relative.
#[derive(Clone, Copy, Debug)]
pub(super) struct Allowance {
    /// What the train has before it is quantised.
    pub spent: f64,
    /// What the file may have.
    pub limit: f64,
}

impl Allowance {
    /// The error that quantising may add, in quadrature.
    fn room(self) -> f64 {
        (self.limit.powi(2) - self.spent.powi(2)).max(0.0).sqrt()
    }
}

/// A field as its reader will get it.
pub(super) struct Fitted<T: Scalar> {
    pub field: Field<T>,
    pub coded: Coded,
    pub deviation: Deviation,
}

/// The search for one train's step.
pub(super) struct Search<T: Scalar> {
    quantiser: Quantiser<T>,
    allowance: Allowance,
    latest: Quantised<T>,
    slope: f64,
}

impl<T: Scalar> Search<T> {
    /// `is_joined` says whether the last two sites are one block.
    pub fn start(train: &Train<T>, is_joined: bool, allowance: Allowance, options: &Options) -> Result<Self> {
        let quantiser = Quantiser::new(train, is_joined, allowance.room())?;
        let latest = quantiser.at(quantiser.first_step, options)?;
        let slope = if SLOPES.contains(&quantiser.slope) { quantiser.slope } else { USUAL_SLOPE };
        Ok(Self { quantiser, allowance, latest, slope })
    }

    /// The factor by which the step should change for quantising to add this error.
    fn factor(&self, aim: f64) -> f64 {
        /// No sweep changes the step by more than this factor, as the error can be nil by chance.
        const LONGEST_MOVE: f64 = 16.0;
        let ratio = aim / self.latest.error.max(f64::MIN_POSITIVE);
        ratio.powf(self.slope.recip()).clamp(LONGEST_MOVE.recip(), LONGEST_MOVE)
    }

    /// Moves the step until quantising adds an error within the factor `near` of `aim`.
    fn approach(&mut self, aim: f64, near: f64, options: &Options) -> Result<()> {
        for _ in 0..SWEEPS {
            let before = self.latest.error;
            if (near..=near.recip()).contains(&(before / aim)) {
                break;
            }
            let factor = self.factor(aim);
            self.latest = self.quantiser.at(self.latest.step() * factor, options)?;
            let slope = (self.latest.error / before).ln() / factor.ln();
            self.slope = if SLOPES.contains(&slope) { slope } else { self.slope };
        }
        Ok(())
    }

    /// About the bytes that the code will have.
    pub fn foreseen_size(&mut self, options: &Options) -> Result<f64> {
        let room = self.allowance.room();
        self.approach(room, ROUGHLY, options)?;
        Ok(self.latest.foreseen_size() * (self.latest.error / room).max(0.5).powf(SIZE_SLOPE))
    }

    /// The coarsest field that `measure` finds within the limit, if there is one. `like` gives its grid.
    pub fn finish(
        mut self,
        like: &Field<T>,
        measure: impl Fn(&Field<T>) -> Result<Deviation> + Sync,
        options: &Options,
    ) -> Result<Option<Fitted<T>>> {
        let limit = self.allowance.limit;
        let room = self.allowance.room();
        let mut aim = NEAR * room;
        let mut best: Option<Fitted<T>> = None;
        for comparison in 1..=COMPARISONS {
            // The first comparison mostly serves to learn how the sweeps' figure is off, so it is not worth a code.
            let is_first = comparison == 1;
            self.approach(aim, if is_first { ROUGHLY } else { NEAR }, options)?;
            let measured = || {
                let field = Field::new(self.latest.train()?, like.grid().clone())?;
                measure(&field).map(|deviation| (field, deviation))
            };
            let (measured, coded) = rayon::join(measured, || (!is_first).then(|| self.latest.encode()));
            let (field, deviation) = measured?;
            let added = Allowance { limit: deviation.error, ..self.allowance }.room();
            tracing::debug!(
                step = self.latest.step(),
                foreseen = self.latest.error,
                added,
                room,
                "quantised"
            );
            let is_near = deviation.error >= NEAR * NEAR * limit;
            let is_better = best.as_ref().is_none_or(|best| deviation.error > best.deviation.error);
            if deviation.error <= limit && is_better && (is_near || !is_first) {
                best =
                    Some(Fitted { field, coded: coded.unwrap_or_else(|| self.latest.encode()), deviation });
            }
            let is_late = 2 * comparison >= COMPARISONS;
            if best.is_some() && (is_late || is_near && deviation.error <= limit) {
                break;
            }
            // The bases are not quite orthonormal, and padding does not count, so the sweeps' figure is off by a factor.
            let correction = (NEAR * room / added).min(2.0);
            aim = self.latest.error * correction * if is_late { BACK_OFF } else { 1.0 };
        }
        Ok(best)
    }
}
