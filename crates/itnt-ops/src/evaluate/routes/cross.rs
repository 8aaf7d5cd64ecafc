//! Cross interpolation of the whole expression, guided by where its jumps and kinks lie.

use tt_core::{Options, Result, Scalar, Train};

use crate::diagram::Need;
use crate::evaluate::attempt::{Attempt, Care, Route};
use crate::evaluate::job::Job;

/// The most jumps and kinks that get a guide. Each costs a diagram, and rank in every sweep.
const MAX_GUIDES: usize = 8;
/// A guide only points the way, so it needs no more rank than this.
const GUIDE_RANK: usize = 256;

pub(super) struct GuidedCross;

impl<T: Scalar> Route<T> for GuidedCross {
    fn attempt(&self, job: &Job<'_, T>, care: Care, options: &Options) -> Result<Option<Attempt<T>>> {
        let guides = if T::COMPLEX { Vec::new() } else { guides(job, options)? };
        let trains: Vec<&Train<T>> = job.sources.iter().copied().chain(&guides).collect();
        let grid = &job.setting.bound.grid;
        // The function mostly goes on smoothly in the padding, which costs no rank. But it may also dwarf the grid there.
        let mask = (care == Care::Utmost).then(|| grid.mask()).transpose()?.map(|mask| mask.cast());
        mask.iter().for_each(|_| job.setting.pointwise.forget());
        let outputs = &job.setting.program.outputs;
        let outcome = job
            .setting
            .as_masked_cross(outputs, &trains, mask.as_ref(), options, |cross| cross.run(options))?;
        Ok(Some(Attempt { can_refine: grid.is_padded() && mask.is_none(), ..Attempt::checked(outcome) }))
    }
}

/// The indicator of the smaller side of each jump and kink. A guide takes no part in the function. It draws the
/// samples and the checks to the region and its edge.
fn guides<T: Scalar>(job: &Job<'_, T>, options: &Options) -> Result<Vec<Train<T>>> {
    let rank = options.target_rank(job.setting.bound.rank()).min(GUIDE_RANK);
    let rough = options.clone().with_tol(None).with_max_rank(rank);
    let program = job.setting.program;
    let need = if program.has_jump(&program.outputs) { Need::Jump } else { Need::Kink };
    let mut guides = Vec::new();
    for switch in job.setting.switches.iter().take(MAX_GUIDES) {
        let Some(diagram) = job.setting.level_set(switch.gap, need, options)? else { continue };
        let above = diagram.to_train([0.0, 0.0, 1.0], &rough)?.value;
        let is_smaller = above.mean().value() < 0.5 && !above.norm().is_zero();
        guides.push(if is_smaller { above } else { diagram.to_train([1.0, 0.0, 0.0], &rough)?.value }.cast());
    }
    Ok(guides)
}
