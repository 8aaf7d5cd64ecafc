//! Finding the coarsest step whose file stays within an error.

use tt_core::{Deviation, Field, Options, Result, Scalar};

use crate::store::coded::{Care, Coded, Quantised, Quantiser};

/// The error grows about as this power of the step. It is below 1, as entries that are zero already add no more.
const USUAL_SLOPE: f64 = 0.75;
/// Slopes outside this come from the noise of a few levels.
const SLOPES: std::ops::RangeInclusive<f64> = 0.3..=1.5;
/// An error this near its aim leaves under a percent of the size to gain.
const NEAR: f64 = 0.992;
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
pub(super) struct Search<'a, T: Scalar> {
    quantiser: Quantiser<'a, T>,
    allowance: Allowance,
    latest: Quantised<T>,
    slope: f64,
}

impl<'a, T: Scalar> Search<'a, T> {
    pub fn start(mut quantiser: Quantiser<'a, T>, allowance: Allowance, options: &Options) -> Result<Self> {
        /// Rough levels foretell the error of the final ones to about this factor.
        const ROUGHLY: f64 = 0.9;
        let room = allowance.room();
        let latest = quantiser.at(quantiser.first_step(room), Care::Rough, options)?;
        let mut search = Self { quantiser, allowance, latest, slope: USUAL_SLOPE };
        search.approach(room, ROUGHLY, Care::Rough, options)?;
        search.latest =
            search.quantiser.at(search.latest.step() * search.factor(room), Care::Full, options)?;
        Ok(search)
    }

    /// The factor by which the step should change for quantising to add this error.
    fn factor(&self, aim: f64) -> f64 {
        /// No sweep changes the step by more than this factor, as the error can be nil by chance.
        const LONGEST_MOVE: f64 = 16.0;
        let ratio = aim / self.latest.error.max(f64::MIN_POSITIVE);
        ratio.powf(self.slope.recip()).clamp(LONGEST_MOVE.recip(), LONGEST_MOVE)
    }

    /// Moves the step until quantising adds an error within the factor `near` of `aim`.
    fn approach(&mut self, aim: f64, near: f64, care: Care, options: &Options) -> Result<()> {
        for _ in 0..SWEEPS {
            let before = self.latest.error;
            if (near..=near.recip()).contains(&(before / aim)) {
                break;
            }
            let factor = self.factor(aim);
            self.latest = self.quantiser.at(self.latest.step() * factor, care, options)?;
            let slope = (self.latest.error / before).ln() / factor.ln();
            self.slope = if SLOPES.contains(&slope) { slope } else { self.slope };
        }
        Ok(())
    }

    /// About the bytes that the code will have.
    pub fn foreseen_size(&mut self, options: &Options) -> Result<f64> {
        const ROUGHLY: f64 = 0.95;
        let room = self.allowance.room();
        self.approach(room, ROUGHLY, Care::Full, options)?;
        Ok(self.latest.encode().size() as f64 * (self.latest.error / room).max(0.5).powf(SIZE_SLOPE))
    }

    /// The coarsest field that `measure` finds within the limit, if there is one. `like` gives its grid.
    pub fn finish(
        mut self,
        like: &Field<T>,
        measure: impl Fn(&Field<T>) -> Result<Deviation>,
        options: &Options,
    ) -> Result<Option<Fitted<T>>> {
        let limit = self.allowance.limit;
        let room = self.allowance.room();
        let mut aim = NEAR.sqrt() * room;
        let mut best: Option<Fitted<T>> = None;
        for comparison in 1..=COMPARISONS {
            self.approach(aim, NEAR.sqrt(), Care::Full, options)?;
            let field = Field::new(self.latest.train()?, like.grid().clone())?;
            let deviation = measure(&field)?;
            let added = Allowance { limit: deviation.error, ..self.allowance }.room();
            tracing::debug!(
                step = self.latest.step(),
                foreseen = self.latest.error,
                added,
                room,
                "quantised"
            );
            if deviation.error <= limit
                && best.as_ref().is_none_or(|best| deviation.error > best.deviation.error)
            {
                best = Some(Fitted { field, coded: self.latest.encode(), deviation });
            }
            let is_near = deviation.error >= NEAR * NEAR * limit;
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
