//! A compiled expression with its inputs, and what routes and checks share about it.

use std::sync::OnceLock;

use tt_core::thresholds::EXACT_RANK;
use tt_core::{Cross, Options, Primitives, Result, Scalar, Strata, Train};

use super::inherited::Witnesses;
use super::inputs::Bound;
use super::levels::LevelSets;
use super::plan::{Facts, Form};
use super::routes::Split;
use super::scout::Scout;
use super::{Method, cells, noise};
use crate::expression::{Node, NodeId, Operator, Pointwise, Program, Switch};
use crate::{Interval, Shape};

/// Up to this many points every check visits them all, so no cells are needed.
const VISITED_POINTS: f64 = 1.1e6;

/// The parts of a job that do not depend on its number type.
pub(crate) struct Setting<'a> {
    pub program: &'a Program,
    pub switches: &'a [Switch],
    pub bound: &'a Bound<'a>,
    pub method: Method,
    /// The arithmetic that the caller chose, if any.
    pub primitives: Option<&'a dyn Primitives>,
    pub pointwise: Pointwise<'a>,
    pub(super) levels: LevelSets,
    pub(super) witnesses: Witnesses,
    /// The highest and lowest points of the input fields.
    extremes: OnceLock<Vec<Vec<u64>>>,
    strata: OnceLock<Option<Strata>>,
}

impl<'a> Setting<'a> {
    pub fn new(
        program: &'a Program,
        switches: &'a [Switch],
        bound: &'a Bound<'a>,
        method: Method,
        primitives: Option<&'a dyn Primitives>,
    ) -> Result<Self> {
        let has_domain = program.nodes.iter().any(|node| matches!(node, Node::Call { domain: Some(_), .. }));
        let noise = if has_domain { noise::of_inputs(bound)? } else { Vec::new() };
        Ok(Self {
            program,
            switches,
            bound,
            method,
            primitives,
            pointwise: Pointwise::new(program, noise),
            levels: LevelSets::default(),
            witnesses: Witnesses::default(),
            extremes: OnceLock::new(),
            strata: OnceLock::new(),
        })
    }

    /// The cells in which results are checked.
    fn strata(&self, options: &Options) -> Result<Option<&Strata>> {
        if options.enumeration() && self.bound.grid.points().value() <= VISITED_POINTS {
            return Ok(None);
        }
        if self.strata.get().is_none() {
            _ = self.strata.set(cells::partition(self.program, self.switches, self.bound, options)?);
        }
        Ok(self.strata.get().and_then(Option::as_ref))
    }

    /// Whether limits on cells find all that the scout would: every function has them, and the axes are few.
    fn cells_suffice(&self) -> bool {
        const FEW_AXES: usize = 2;
        let has_limits = |node: &Node| match node {
            Node::Call { transform, args, .. } => {
                transform.bounds(&vec![Interval::point(0.5); args.len()]).is_some()
            }
            _ => true,
        };
        self.bound.is_formula()
            && self.bound.sources.len() <= FEW_AXES
            && self.program.nodes.iter().all(has_limits)
    }

    /// Calls `body` with the nodes `roots` as a cross that knows where to look. `trains` are the sources, then
    /// any guides.
    pub fn as_cross<T: Scalar, R>(
        &self,
        roots: &[NodeId],
        trains: &[&Train<T>],
        options: &Options,
        body: impl FnOnce(Cross<'_, T>) -> Result<R>,
    ) -> Result<R> {
        let kernel = |sources: &[&[T]], out: &mut [T]| {
            let inputs = self.slot_values(sources);
            self.pointwise.run(
                roots,
                &inputs.iter().map(Vec::as_slice).collect::<Vec<_>>(),
                |start, parts| {
                    for (i, out) in out[start..start + parts[0].len()].iter_mut().enumerate() {
                        *out = T::from_parts(parts[0][i], parts.get(1).map_or(0.0, |imaginary| imaginary[i]));
                    }
                },
            )
        };
        let scout = Scout::new(self.bound, &self.pointwise, self.switches, &self.extremes);
        let is_whole = roots == self.program.outputs;
        // The cells' roughness is that of the outputs, so a smooth part is checked without them.
        let strata = if is_whole || self.program.is_rough(roots) { self.strata(options)? } else { None };
        let needs_scout = strata.is_none() || !self.cells_suffice();
        let landmarks = |seed| if needs_scout { scout.landmarks(seed) } else { Ok(Vec::new()) };
        let witness =
            |sources: &[&[T]], shares: &[f64]| self.witnesses.record(self.slot_values(sources), shares);
        let mut cross = Cross::new(trains, &kernel)?.on_grid(&self.bound.grid)?.with_scout(&landmarks);
        if let Some(strata) = strata {
            cross = cross.with_strata(strata)?;
        }
        body(if is_whole && !self.bound.is_formula() { cross.with_witness(&witness) } else { cross })
    }

    /// The indices of local extrema and zeros of the expression's parts.
    pub fn landmarks(&self, seed: u64) -> Result<Vec<Vec<u64>>> {
        let scout = Scout::new(self.bound, &self.pointwise, self.switches, &self.extremes);
        let grid = &self.bound.grid;
        Ok(scout
            .landmarks(seed)?
            .iter()
            .filter(|point| grid.contains(point))
            .map(|point| grid.index(point))
            .collect())
    }

    /// The values of each real input, from those of the sources.
    fn slot_values<T: Scalar>(&self, sources: &[&[T]]) -> Vec<Vec<f64>> {
        let part = |&(source, imaginary): &(usize, bool)| {
            sources[source].iter().map(|x| if imaginary { x.im() } else { x.re() }).collect()
        };
        self.bound.slots.iter().map(part).collect()
    }

    /// The switch that is the whole expression, if it is one comparison or sign.
    pub fn sole_comparison(&self) -> Option<Switch> {
        let is_whole = |switch: &&Switch| {
            self.program.outputs == [switch.node]
                && self.program.nodes[switch.node].shape() == Some(&Shape::Stepped)
        };
        self.switches.iter().find(is_whole).copied()
    }
}

/// What a route works on.
pub(super) struct Job<'a, T: Scalar> {
    pub setting: &'a Setting<'a>,
    /// The train of each source, in the number type of the result.
    pub sources: Vec<&'a Train<T>>,
}

impl<T: Scalar> Job<'_, T> {
    /// Calls `body` with the whole expression as a cross.
    pub fn as_cross<R>(&self, options: &Options, body: impl FnOnce(Cross<'_, T>) -> Result<R>) -> Result<R> {
        self.setting.as_cross(&self.setting.program.outputs, &self.sources, options, body)
    }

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

/// The most coordinates in a sum that some nonlinear function under `root` takes as its argument.
pub(super) fn widest_ridge(program: &Program, root: NodeId) -> usize {
    let is_nonlinear = |node: &&Node| !matches!(node.shape(), None | Some(Shape::Linear(_)));
    let coordinates = |&arg: &NodeId| {
        let terms = program.as_sum(arg).terms;
        let is_linear = terms.iter().all(|term| matches!(program.nodes[term.0], Node::Input(_)));
        if is_linear { terms.len() } else { 0 }
    };
    let calls = program.needed(&[root]).into_iter().map(|node| &program.nodes[node]);
    calls.filter(is_nonlinear).flat_map(Node::args).map(coordinates).max().unwrap_or(0)
}
