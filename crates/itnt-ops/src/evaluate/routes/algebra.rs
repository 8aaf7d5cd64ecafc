//! Sums and multiples of the inputs, or one product of them, by exact algebra and one rounding.

use tt_core::thresholds::CHAIN_ROUNDOFF;
use tt_core::{Certainty, Options, Result, Scalar};

use crate::evaluate::attempt::{Attempt, Care, Evidence, Route};
use crate::evaluate::job::Job;
use crate::evaluate::steps::Steps;

pub(super) struct ExactAlgebra;

impl<T: Scalar> Route<T> for ExactAlgebra {
    fn attempt(&self, job: &Job<'_, T>, _: Care, options: &Options) -> Result<Option<Attempt<T>>> {
        let steps = Steps::new(job.setting, options);
        let (train, tally) = steps.run::<T>(job.setting.program, &job.setting.bound.slot_trains())?;
        let evidence = match tally.error_bound {
            _ if job.setting.bound.grid.has_gaps() && tally.error > CHAIN_ROUNDOFF => {
                Evidence::Expected { error: tally.error, at_least: 0.0 }
            }
            Some(bound) if bound <= tally.error + CHAIN_ROUNDOFF => {
                Evidence::Known { error: tally.error, kind: Certainty::Exact }
            }
            Some(bound) if options.tol().is_none_or(|tol| bound <= tol) => {
                Evidence::Known { error: bound, kind: Certainty::Bound }
            }
            _ => Evidence::Known { error: tally.error, kind: Certainty::Estimate },
        };
        Ok(Some(Attempt { notes: tally, ..Attempt::new("iterative", train, evidence) }))
    }
}
