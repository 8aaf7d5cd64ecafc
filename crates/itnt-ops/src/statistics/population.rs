//! The points that statistics are taken over, in batches: all of a grid, or an even sample of it.

use rayon::prelude::*;
use tt_core::limits::MAX_VISITED;
use tt_core::{Boxes, Options, Result, Scaled};

use crate::evaluate::{Columns, Setting, index_in};

/// The points of a visited batch. Its few lists of values then stay in the second cache.
const BLOCK: u64 = 1 << 16;
/// A sample has this many independent parts, whose scatter gives its error.
const PARTS: usize = 32;
/// The points of one sampled batch, and the most batches of a part.
const SAMPLED_BLOCK: u64 = 1 << 10;
const MAX_SAMPLED_BLOCKS: f64 = 128.0;
/// The multiply-adds that one pass over a sample may take: a few seconds.
const SAMPLED_WORK: f64 = 2e10;

/// The points of a batch that count.
pub(super) struct Batch {
    /// The part of the population that it belongs to.
    pub part: usize,
    pub values: Vec<f64>,
    /// What the bins go by, unless that is the values.
    pub keys: Option<Vec<f64>>,
}

enum Points {
    All(Boxes),
    /// Each part is a Kronecker sequence with a random start: along each axis, the multiples of an irrational number.
    Sample {
        steps: Vec<u64>,
        blocks: u64,
    },
}

pub(super) struct Population<'a> {
    pub setting: &'a Setting<'a>,
    has_keys: bool,
    pub has_condition: bool,
    options: &'a Options,
    points: Points,
}

/// The fractional parts of the square roots of the first primes, in units of 2^-64.
fn irrational_steps(count: usize) -> Vec<u64> {
    let primes = (2u64..).filter(|&n| (2..=n.isqrt()).all(|divisor| n % divisor != 0));
    let step = |prime: u64| ((prime as f64).sqrt().fract() * 2f64.powi(64)) as u64 | 0x5_5555;
    primes.take(count).map(step).collect()
}

impl<'a> Population<'a> {
    pub fn new(setting: &'a Setting<'a>, has_keys: bool, has_condition: bool, options: &'a Options) -> Self {
        let grid = &setting.bound.grid;
        let points = if grid.points().value() <= MAX_VISITED || grid.missing().is_some() {
            // A block's ends are contracted anew each time, and a high rank needs larger blocks to pay for that.
            let block =
                BLOCK.max((2 * setting.bound.rank().pow(2)).next_power_of_two() as u64).min(BLOCK << 4);
            Points::All(Boxes::in_order(&grid.shape(), block))
        } else {
            let each = (grid.sites().len() * (8 + setting.bound.rank().pow(2))) as f64;
            let blocks =
                (SAMPLED_WORK / each / (PARTS as u64 * SAMPLED_BLOCK) as f64).clamp(1.0, MAX_SAMPLED_BLOCKS);
            Points::Sample { steps: irrational_steps(grid.axes().len()), blocks: blocks as u64 }
        };
        Self { setting, has_keys, has_condition, options, points }
    }

    pub fn is_sampled(&self) -> bool {
        matches!(self.points, Points::Sample { .. })
    }

    pub fn parts(&self) -> usize {
        if self.is_sampled() { PARTS } else { 1 }
    }

    fn batches(&self) -> u64 {
        match &self.points {
            Points::All(boxes) => boxes.count(),
            Points::Sample { blocks, .. } => PARTS as u64 * blocks,
        }
    }

    /// The points of the grid that each point of a batch stands for.
    pub fn weight(&self) -> Scaled {
        match self.points {
            Points::All(_) => 1.0.into(),
            Points::Sample { .. } => {
                self.setting.bound.grid.points() / ((self.batches() * SAMPLED_BLOCK) as f64).into()
            }
        }
    }

    fn batch(&self, number: u64) -> Result<Batch> {
        let bound = self.setting.bound;
        match &self.points {
            Points::All(boxes) => {
                let spans = boxes.get(number);
                self.counted(0, &bound.block(&spans)?, |place| index_in(&spans, place))
            }
            Points::Sample { steps, blocks } => {
                let part = number / blocks;
                let mut rng = fastrand::Rng::with_seed(
                    self.options.seed().wrapping_mul(PARTS as u64).wrapping_add(part),
                );
                let starts: Vec<u64> = steps.iter().map(|_| rng.u64(..)).collect();
                let shape = bound.grid.shape();
                let index = |k: u64| -> Vec<u64> {
                    let along = |axis: usize| starts[axis].wrapping_add(steps[axis].wrapping_mul(k));
                    (0..shape.len())
                        .map(|axis| ((u128::from(along(axis)) * u128::from(shape[axis])) >> 64) as u64)
                        .collect()
                };
                let first = number % blocks * SAMPLED_BLOCK;
                let indices: Vec<Vec<u64>> = (first..first + SAMPLED_BLOCK).map(index).collect();
                self.counted(part as usize, &bound.values(&indices)?, |place| indices[place].clone())
            }
        }
    }

    /// The extremes that a search finds on a sampled grid, and the points where a condition is likeliest to hold.
    pub fn landmarks(&self) -> Result<Batch> {
        let indices =
            if self.is_sampled() { self.setting.landmarks(self.options.seed())? } else { Vec::new() };
        self.counted(0, &self.setting.bound.values(&indices)?, |place| indices[place].clone())
    }

    /// Evaluates the expressions, and drops the points that are missing or fail the condition.
    fn counted(&self, part: usize, inputs: &Columns, index: impl Fn(usize) -> Vec<u64>) -> Result<Batch> {
        let mut outputs = self.setting.outputs(inputs)?;
        let is_finite = |column: &Vec<f64>| column.iter().fold(true, |all, x| all & x.is_finite());
        if self.has_condition || !outputs.iter().all(is_finite) {
            let mut is_kept = vec![true; outputs[0].len()];
            for (place, is_kept) in is_kept.iter_mut().enumerate() {
                let is_met = !self.has_condition || outputs[outputs.len() - 1][place] != 0.0;
                *is_kept = is_met && outputs.iter().all(|column| column[place].is_finite());
                let is_missing = || inputs.iter().any(|column| column[place].is_nan());
                if is_met && !*is_kept && !is_missing() {
                    self.setting.undefined(inputs, place, &index(place)).map_or(Ok(()), Err)?;
                }
            }
            outputs.truncate(1 + usize::from(self.has_keys));
            for column in &mut outputs {
                let mut is_kept = is_kept.iter();
                column.retain(|_| is_kept.next() == Some(&true));
            }
        }
        let mut outputs = outputs.into_iter();
        Ok(Batch { part, values: outputs.next().unwrap_or_default(), keys: outputs.next() })
    }

    /// Folds every batch into copies of `start`, one a thread, and merges those in order.
    pub fn pass<S: Clone + Send + Sync>(
        &self,
        start: &S,
        look: impl Fn(&mut S, &Batch) + Sync,
        merge: impl Fn(&mut S, S),
    ) -> Result<S> {
        let batches = self.batches();
        let threads = (rayon::current_num_threads() as u64).min(batches);
        let run = |thread: u64| {
            let mut state = start.clone();
            for number in (thread..batches).step_by(threads as usize) {
                self.options.progress("statistics", number as usize, batches as usize)?;
                look(&mut state, &self.batch(number)?);
            }
            Ok(state)
        };
        let mut states = (0..threads).into_par_iter().map(run).collect::<Vec<Result<S>>>().into_iter();
        let mut all = states.next().unwrap_or_else(|| Ok(start.clone()))?;
        for state in states {
            merge(&mut all, state?);
        }
        Ok(all)
    }
}
