//! Gathering what the planner needs to know of a job.

use tt_core::thresholds::EXACT_RANK;
use tt_core::{Cross, Options, Result, Scalar};

use super::job::Job;
use super::plan::{Facts, Form};
use super::setting::Setting;
use super::split::{Split, widest_ridge};
use crate::expression::{Node, NodeId, Operator};

impl<T: Scalar> Job<'_, T> {
    fn is_long_product(&self) -> bool {
        /// From this many sites on, each sampled point costs as much as the whole exact product.
        const LONG: usize = 1024;
        let Setting { program, bound, .. } = *self.setting;
        let root = &program.nodes[program.outputs[0]];
        let is_input = |&arg: &NodeId| matches!(program.nodes[arg], Node::Input(_));
        let is_product = match (root.operator(), root.args()) {
            (Operator::Mul, args) => args.iter().all(is_input),
            (Operator::Pow, [base, power]) => is_input(base) && program.nodes[*power].constant() == Some(2.0),
            _ => false,
        };
        is_product && bound.grid.sites().len() >= LONG && bound.rank().pow(2) <= EXACT_RANK
    }

    /// What the planner needs to know.
    pub fn facts(&self, options: &Options) -> Result<Facts> {
        let Setting { program, bound, method, primitives, .. } = *self.setting;
        let form = if program.is_linear(&program.outputs) {
            Form::Linear
        } else if program.is_polynomial() {
            Form::Polynomial
        } else if program.is_rough(&program.outputs) {
            Form::Rough
        } else {
            Form::Smooth
        };
        let calls = program.needed(&program.outputs).into_iter().map(|node| &program.nodes[node]);
        let forbids_sampling =
            |node: &Node| matches!(node, Node::Call { transform, .. } if !transform.may_be_sampled());
        let is_real_formula = bound.is_formula() && !T::COMPLEX;
        let no_kernel = |_: &[&[T]], _: &mut [T]| Ok(());
        Ok(Facts {
            method,
            form,
            is_complex: T::COMPLEX,
            may_be_sampled: !calls.into_iter().any(forbids_sampling),
            has_own_multiplier: primitives.is_some(),
            formula_axes: is_real_formula.then_some(bound.sources.len()),
            has_terms: is_real_formula && form != Form::Linear && Split::of(program).is_some(),
            widest_ridge: if is_real_formula { widest_ridge(program, program.outputs[0]) } else { 0 },
            is_long_product: !T::COMPLEX && self.is_long_product(),
            is_comparison: self.setting.sole_comparison().is_some(),
            points: bound.grid.points().value(),
            may_visit: options.enumeration(),
            cross_would_visit: Cross::new(&self.sources, &no_kernel)?.would_visit(options),
        })
    }
}
