//! One comparison or sign, from the diagram of its level set.

use tt_core::{Certainty, Options, Result, Scalar};

use crate::diagram::Need;
use crate::evaluate::attempt::{Attempt, Care, Evidence, Route};
use crate::evaluate::job::Job;
use crate::expression::Node;

/// Past two to this power points, neighbours differ by roundoff alone, so the side of a few is a matter of chance.
const FINE_GRID: f64 = 48.0;
/// The error that those few points may cause.
const CHANCE_ERROR: f64 = 1e-6;

pub(super) struct Subdivision;

impl<T: Scalar> Route<T> for Subdivision {
    fn attempt(&self, job: &Job<'_, T>, _: Care, options: &Options) -> Result<Option<Attempt<T>>> {
        let setting = job.setting;
        let Some(switch) = setting.sole_comparison() else { return Ok(None) };
        let Node::Call { transform, args, .. } = &setting.program.nodes[switch.node] else { return Ok(None) };
        let Some(diagram) = setting.level_set(switch.gap, Need::Jump, options)? else { return Ok(None) };
        let values = [-1.0, 0.0, 1.0].map(|gap| transform.value(&[gap, 0.0][..args.len().min(2)]));
        let outcome = diagram.to_train(values, options)?;
        let cut = outcome.report.error;
        let evidence = if diagram.blur(values) > 0.0 {
            // Samples seldom land in the thin blurred layer, so its share counts even if they see none of it.
            let blur = (diagram.blur(values).sqrt() / outcome.value.rms().value()).min(1.0);
            Evidence::Expected { error: blur.hypot(cut), at_least: blur.hypot(cut) }
        } else {
            Evidence::Proven { error: cut, kind: Certainty::Exact }
        };
        let roundoff = if setting.bound.grid.points().log2() > FINE_GRID { CHANCE_ERROR } else { 0.0 };
        // The cut includes the padding, so on a padded grid it is no measure of what the cap costs.
        let is_plain = !setting.bound.grid.has_gaps() || diagram.blur(values) > 0.0;
        let attempt = Attempt::new("subdivision", outcome.value.cast(), evidence);
        Ok(Some(Attempt { cut: is_plain.then_some(cut), roundoff, ..attempt }))
    }
}
