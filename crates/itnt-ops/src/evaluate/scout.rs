//! Finding where an expression does something: the extrema and zeros of the arguments of its functions.
//!
//! A spike far narrower than any sampling still sits where its argument is largest or crosses zero, and
//! that argument is smooth on a much larger scale. A compass search on it finds the spike.

use std::sync::OnceLock;

use tt_core::{AnyField, Result, Subdivision};

use super::bound::{Bound, Source};
use crate::Shape;
use crate::expression::{Pointwise, Switch};

/// What a search minimises: a value, its negative, or its magnitude.
const GOALS: [fn(f64) -> f64; 3] = [|x| x, |x| -x, f64::abs];

pub(super) struct Scout<'a> {
    bound: &'a Bound<'a>,
    pointwise: &'a Pointwise<'a>,
    /// The nodes whose extrema and zeros are sought.
    nodes: Vec<usize>,
    /// The highest and lowest points of the input fields.
    extremes: &'a OnceLock<Vec<Vec<u64>>>,
}

struct Walker {
    node: usize,
    goal: fn(f64) -> f64,
    index: Vec<u64>,
    score: f64,
    /// The step is the length of an axis times this.
    reach: f64,
}

impl<'a> Scout<'a> {
    pub fn new(
        bound: &'a Bound<'a>,
        pointwise: &'a Pointwise<'a>,
        switches: &[Switch],
        extremes: &'a OnceLock<Vec<Vec<u64>>>,
    ) -> Self {
        let program = &*pointwise.program;
        let nonlinear =
            |&node: &usize| !matches!(program.nodes[node].shape(), Some(Shape::Linear(_) | Shape::Stepped));
        let arguments = program
            .needed(&program.outputs)
            .into_iter()
            .filter(nonlinear)
            .flat_map(|node| program.nodes[node].args().to_vec());
        let mut nodes: Vec<usize> = arguments
            .chain(switches.iter().map(|switch| switch.gap))
            .chain(program.outputs.iter().copied())
            .collect();
        nodes.retain(|&node| {
            program.nodes[node].constant().is_none() && program.nodes[node].shape() != Some(&Shape::Stepped)
        });
        nodes.sort_unstable();
        nodes.dedup();
        Self { bound, pointwise, nodes, extremes }
    }

    fn values(&self, indices: &[Vec<u64>]) -> Result<Vec<Vec<f64>>> {
        self.pointwise
            .values(&self.nodes, &self.bound.values(indices)?.iter().map(Vec::as_slice).collect::<Vec<_>>())
    }

    fn extremes(&self) -> &[Vec<u64>] {
        self.extremes.get_or_init(|| {
            let of_source = |source: &Source<'_>| match source {
                Source::Field(AnyField::Real(field)) => {
                    let tree = Subdivision::quick(field);
                    [-1.0, 1.0].map(|sign| field.grid().index(&tree.beam(sign, 128)[0].0)).to_vec()
                }
                _ => Vec::new(),
            };
            self.bound.sources.iter().flat_map(of_source).collect()
        })
    }

    /// Points at local extrema and zeros, from fresh random starts.
    pub fn landmarks(&self, seed: u64) -> Result<Vec<Vec<usize>>> {
        let (grid, mut rng) = (&self.bound.grid, fastrand::Rng::with_seed(seed));
        let shape = grid.shape();
        // Evaluations that fit into a few milliseconds, or into a small share of a sweep at a high rank.
        let budget = if self.bound.is_formula() {
            2_000_000 / (self.pointwise.program.nodes.len() + 30)
        } else {
            6000
        }
        .max(2000)
        .min(16_000_000 / shape.len());
        let mut starts: Vec<Vec<u64>> =
            (0..budget / 16).map(|_| shape.iter().map(|&len| rng.u64(..len)).collect()).collect();
        starts.extend([vec![0; shape.len()], shape.iter().map(|len| len - 1).collect()]);
        starts.extend_from_slice(self.extremes());
        let values = self.values(&starts)?;

        let directions = 2 * shape.len().min(8).min(1 + 20_000 / shape.len());
        let rounds = 2 * shape.iter().map(|len| len.ilog2() as usize).max().unwrap_or(0) + 8;
        let each = (budget / (rounds * directions * GOALS.len() * self.nodes.len().max(1))).clamp(1, 32);
        let mut walkers = Vec::new();
        for (node, goal) in (0..self.nodes.len()).flat_map(|node| GOALS.map(|goal| (node, goal))) {
            let score = |start: usize| score(goal, values[node][start]);
            let best = (0..starts.len()).min_by(|&a, &b| score(a).total_cmp(&score(b)));
            // The others start anywhere with a short step, so that they find different local extrema.
            for (start, reach) in best
                .map(|best| (best, 1.0 / 16.0))
                .into_iter()
                .chain((1..each).map(|_| (rng.usize(..starts.len()), 1.0 / 1024.0)))
            {
                walkers.push(Walker { node, goal, index: starts[start].clone(), score: score(start), reach });
            }
        }
        if walkers.len() > 512 {
            rng.shuffle(&mut walkers);
            walkers.truncate(512);
        }
        let longest = shape.iter().copied().max().unwrap_or(1) as f64;
        let mut found = self.extremes().to_vec();
        for _ in 0..2 * rounds {
            let mut trials = Vec::with_capacity(walkers.len() * directions);
            let first = if shape.len() > 8 { rng.usize(..shape.len()) } else { 0 };
            for (walker, direction) in
                walkers.iter().flat_map(|walker| (0..directions).map(move |direction| (walker, direction)))
            {
                let (mut index, axis) = (walker.index.clone(), (first + direction / 2) % shape.len());
                let step = ((shape[axis] as f64 * walker.reach) as u64).max(1);
                index[axis] = if direction % 2 == 0 {
                    index[axis].saturating_sub(step)
                } else {
                    (index[axis] + step).min(shape[axis] - 1)
                };
                trials.push(index);
            }
            let values = self.values(&trials)?;
            for (k, walker) in walkers.iter_mut().enumerate() {
                let scored = (k * directions..(k + 1) * directions)
                    .map(|trial| (score(walker.goal, values[walker.node][trial]), trial));
                match scored.min_by(|a, b| a.0.total_cmp(&b.0)).filter(|best| best.0 < walker.score) {
                    Some((score, trial)) => {
                        (walker.score, walker.index, walker.reach) =
                            (score, std::mem::take(&mut trials[trial]), (1.3 * walker.reach).min(0.25))
                    }
                    None => {
                        walker.reach = if walker.reach * longest < 2.0 {
                            0.0
                        } else {
                            (walker.reach / 3.0).max(1.0 / longest)
                        }
                    }
                }
            }
            found.extend(walkers.extract_if(.., |walker| walker.reach == 0.0).map(|walker| walker.index));
            if walkers.is_empty() {
                break;
            }
        }
        found.extend(walkers.into_iter().map(|walker| walker.index));
        found.sort();
        found.dedup();
        Ok(found.iter().map(|index| grid.digits(index)).collect())
    }
}

/// An undefined value counts as the worst, since it may be in a branch that `where` does not take.
fn score(goal: fn(f64) -> f64, value: f64) -> f64 {
    if value.is_nan() { f64::INFINITY } else { goal(value) }
}
