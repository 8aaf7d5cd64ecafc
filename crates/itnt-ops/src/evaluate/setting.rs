//! A compiled expression with its inputs, and what routes and checks share about it.

use std::sync::{Mutex, OnceLock};

use tt_core::{Cross, Options, Primitives, Purpose, Result, Scalar, Strata, Train, Workload};

use super::bound::Bound;
use super::cells;
use super::levels::Levels;
use super::method::Method;
use super::scout::Scout;
use crate::expression::{Node, NodeId, Pointwise, Program, Switch};
use crate::{Interval, Shape};

/// The parts of a job that do not depend on its number type.
pub(crate) struct Setting<'a> {
    pub program: &'a Program,
    pub switches: &'a [Switch],
    pub bound: &'a Bound<'a>,
    pub method: Method,
    /// The arithmetic that the caller chose, if any.
    pub primitives: Option<&'a dyn Primitives>,
    pub pointwise: Pointwise<'a>,
    /// The diagrams that have been built, by their gap.
    pub(super) levels: Mutex<Levels>,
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
        let noise = if program.has_domain() { bound.noise()? } else { Vec::new() };
        Ok(Self {
            program,
            switches,
            bound,
            method,
            primitives,
            pointwise: Pointwise::new(program, noise),
            levels: Mutex::default(),
            extremes: OnceLock::new(),
            strata: OnceLock::new(),
        })
    }

    /// Whether every check visits all points.
    pub(super) fn is_checked_whole(&self, options: &Options) -> bool {
        options.enumeration()
            && Workload::of_formula(self.bound.grid.points().value()).is_visited(Purpose::Check)
    }

    /// The cells in which results are checked.
    fn strata(&self, options: &Options) -> Result<Option<&Strata>> {
        if self.is_checked_whole(options) {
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
        self.as_masked_cross(roots, trains, None, options, body)
    }

    /// The same, with zeros wherever a `mask` is zero.
    pub(super) fn as_masked_cross<T: Scalar, R>(
        &self,
        roots: &[NodeId],
        trains: &[&Train<T>],
        mask: Option<&Train<T>>,
        options: &Options,
        body: impl FnOnce(Cross<'_, T>) -> Result<R>,
    ) -> Result<R> {
        let trains: Vec<&Train<T>> = trains.iter().copied().chain(mask).collect();
        let kernel = |sources: &[&[T]], out: &mut [T]| {
            let mut inputs = self.slot_values(sources);
            // A missing value raises no doubt, where one that overflows would.
            let masks = mask.map_or(&[][..], |_| sources[sources.len() - 1]);
            for input in &mut inputs {
                input
                    .iter_mut()
                    .zip(masks)
                    .filter(|(_, mask)| mask.re() < 0.5)
                    .for_each(|(x, _)| *x = f64::NAN);
            }
            self.pointwise.run(
                roots,
                &inputs.iter().map(Vec::as_slice).collect::<Vec<_>>(),
                |start, parts| {
                    for (i, out) in out[start..start + parts[0].len()].iter_mut().enumerate() {
                        *out = T::from_parts(parts[0][i], parts.get(1).map_or(0.0, |imaginary| imaginary[i]));
                    }
                },
            )?;
            out.iter_mut().zip(masks).filter(|(_, mask)| mask.re() < 0.5).for_each(|(out, _)| *out = T::ZERO);
            Ok(())
        };
        let scout = Scout::new(self.bound, &self.pointwise, self.switches, &self.extremes);
        let is_whole = roots == self.program.outputs;
        // The cells' roughness is that of the outputs, so a smooth part is checked without them.
        let strata = if is_whole || self.program.is_rough(roots) { self.strata(options)? } else { None };
        let needs_scout = strata.is_none() || !self.cells_suffice();
        let landmarks = |seed| if needs_scout { scout.landmarks(seed) } else { Ok(Vec::new()) };
        let mut cross = Cross::new(&trains, &kernel)?.on_grid(&self.bound.grid)?.with_scout(&landmarks);
        if let Some(strata) = strata {
            cross = cross.with_strata(strata)?;
        }
        body(cross)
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
