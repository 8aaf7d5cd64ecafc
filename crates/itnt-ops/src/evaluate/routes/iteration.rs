//! The paper's route: each function in turn, from sums and products alone.

use tt_core::{Options, Result, Scalar, Train};

use crate::Interval;
use crate::evaluate::attempt::{Attempt, Care, Evidence, Route};
use crate::evaluate::check::on_fresh_points;
use crate::evaluate::job::Job;
use crate::evaluate::steps::Steps;
use crate::stepwise::rescaled;

pub(super) struct Iteration;

impl<T: Scalar> Route<T> for Iteration {
    fn attempt(&self, job: &Job<'_, T>, _: Care, options: &Options) -> Result<Option<Attempt<T>>> {
        let program = job.setting.program;
        if !program.is_polynomial() {
            // A value outside a domain would send the iteration astray, so look for one first.
            on_fresh_points(job, "", &Train::constant(&job.setting.bound.grid.dims(), T::ZERO)?, options)?;
        }
        let inputs = job.setting.bound.slot_trains();
        let limits = |input: &Train| input.range().map(|range| Interval::new(range.low, range.high));
        let rewritten = rescaled(program, || inputs.iter().map(limits).collect())?;
        let (train, tally) =
            Steps::new(job.setting, options).run::<T>(rewritten.as_ref().unwrap_or(program), &inputs)?;
        let evidence = Evidence::Expected { error: tally.error, at_least: 0.0 };
        Ok(Some(Attempt { notes: tally, is_iterated: true, ..Attempt::new("iterative", train, evidence) }))
    }
}
