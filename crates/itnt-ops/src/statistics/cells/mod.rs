//! The figures of a grid that is too large to visit, from a sample that is refined where they need it.
//!
//! The grid is cut into boxes, called cells. Each has limits on its values, and a few random points. A figure's error is
//! the scatter of independent parts of those points, and what the limits leave room for between them. Each round halves
//! the cells that have most at stake for each figure that is not yet good enough.

mod cell;
mod estimate;
mod field_limits;
mod figures;
mod goal;
mod inherited;
mod polish;
mod space;

use std::cmp::Ordering;
use std::collections::BinaryHeap;

use cell::{Cell, Extremes, PARTS};
use estimate::Estimate;
use goal::Goal;
use rayon::prelude::*;
pub(super) use space::Space;
use tt_core::{Options, Result};

use super::figure_errors::FigureErrors;
use super::judgement::Found;
use super::query::Query;
use super::way::Wanted;
use crate::errors::function::Function;
use crate::tally::Leaders;

/// The relative error that each figure aims at, unless the tolerance is lower.
const AIM: f64 = 1e-8;
/// The cells of the first round. Each later one has twice as many, up to the most.
const FIRST_CELLS: usize = 64;
const MOST_CELLS: usize = 1 << 15;
/// Where only the extrema are open, the cells are fewer by this factor. Loose limits seldom close with more.
const EXTREMA_DIVISOR: usize = 8;
/// The multiply-adds that all cells may take, and that the last, dense sample may: a second or two each.
const CELL_WORK: f64 = 1e10;
const DENSE_WORK: f64 = 1e10;
/// The ranges of all cells together, which take 32 MB.
const MOST_RANGES: usize = 1 << 21;
/// That dense sample is drawn if a figure's error is still above this, or above the tolerance.
const DENSE_ERROR: f64 = 1e-5;
/// The most points that it draws, and that it holds. Those that fail the condition are not held.
const DENSE_POINTS: f64 = (1 << 24) as f64;
const HELD_POINTS: f64 = (1 << 21) as f64;

/// What is asked of the cells.
pub(super) struct Request<'a> {
    pub wanted: Wanted,
    pub query: &'a Query,
    /// The errors that a train has reached already.
    pub reached: Option<&'a FigureErrors>,
    /// Points that may be extreme.
    pub landmarks: &'a [Vec<u64>],
    /// The number of the highest and of the lowest points to keep.
    pub leaders: usize,
}

pub(super) struct Refinement<'a> {
    space: &'a Space<'a>,
    request: Request<'a>,
    options: &'a Options,
    cells: Vec<Cell>,
    extremes: Extremes,
    rng: fastrand::Rng,
}

/// A cell in the queue of a goal. Among equals the smaller comes first, so that a search reaches a point.
#[derive(PartialEq)]
struct Queued {
    stake: f64,
    share: f64,
    cell: usize,
}

impl Eq for Queued {}

impl Ord for Queued {
    fn cmp(&self, other: &Self) -> Ordering {
        self.stake
            .total_cmp(&other.stake)
            .then(other.share.total_cmp(&self.share))
            .then(self.cell.cmp(&other.cell))
    }
}

impl PartialOrd for Queued {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl<'a> Refinement<'a> {
    pub fn run(space: &'a Space<'a>, request: Request<'a>, options: &'a Options) -> Result<(Self, Estimate)> {
        let mut refinement = Self {
            cells: vec![Cell::whole(space)],
            extremes: Extremes::new(request.leaders),
            rng: fastrand::Rng::with_seed(options.seed()),
            space,
            request,
            options,
        };
        refinement.look_at(refinement.request.landmarks)?;
        let estimate = refinement.refine()?;
        Ok((refinement, estimate))
    }

    /// Lets some points compete for the extremes.
    fn look_at(&mut self, indices: &[Vec<u64>]) -> Result<()> {
        self.extremes.look(self.space, &self.space.columns(indices)?, indices);
        Ok(())
    }

    /// The estimate after some more points have competed for the extremes.
    pub fn with_landmarks(&mut self, indices: &[Vec<u64>]) -> Result<Estimate> {
        self.look_at(indices).map(|()| self.estimate())
    }

    pub fn leaders(&self, highest: bool) -> &Leaders {
        &self.extremes.ends[usize::from(highest)]
    }

    fn estimate(&self) -> Estimate {
        Estimate::new(self.space, &self.cells, &self.extremes, self.request.query)
    }

    /// The figures, with the errors that the operands of the function add.
    pub fn found(&self, estimate: &Estimate, function: &Function<'_>) -> Result<Found> {
        let inherited = inherited::errors(self, estimate, function)?;
        Ok(estimate.found(self.space, self.request.query, inherited))
    }

    fn refine(&mut self) -> Result<Estimate> {
        let aim = self.options.tol().map_or(AIM, |tol| tol.min(AIM));
        let affordable = (CELL_WORK / self.space.cell_work()) as usize;
        let most = affordable.min(MOST_RANGES / self.space.axes.len().max(1)).clamp(FIRST_CELLS, MOST_CELLS);
        let mut round = FIRST_CELLS / 2;
        self.sample(|_| 1, false)?;
        let mut estimate = self.estimate();
        let mut open = vec![Goal::Even];
        while round < most && !open.is_empty() {
            round = most.min(2 * round);
            self.options.progress("statistics", round, most)?;
            let quota = round.saturating_sub(self.cells.len()).div_ceil(open.len());
            open.iter().for_each(|&goal| self.split(goal, &estimate, quota, aim));
            self.sample(|_| 1, false)?;
            if round == 2 * FIRST_CELLS {
                self.polish(&open)?;
            }
            estimate = self.estimate();
            open = Goal::open(&estimate, &self.request, aim);
            if open.iter().all(|goal| goal.is_extremum()) && round >= most / EXTREMA_DIVISOR {
                break;
            }
        }
        if self.polish(&open)? {
            estimate = self.estimate();
        }
        let mut rough =
            Goal::open(&estimate, &self.request, self.options.tol().unwrap_or(1.0).min(DENSE_ERROR));
        rough.retain(|goal| !goal.is_extremum());
        if rough.is_empty() {
            return Ok(estimate);
        }
        let pairs = self.allotment(&rough, &estimate, aim);
        self.sample(|cell| pairs[cell], true)?;
        Ok(self.estimate())
    }

    /// Improves the extreme points among some open goals, and says whether there are any.
    fn polish(&mut self, open: &[Goal]) -> Result<bool> {
        for goal in open {
            if let &Goal::Extremum { highest } = goal {
                polish::polish(self.space, &mut self.extremes, highest, self.options)?;
            }
        }
        Ok(open.iter().any(|goal| goal.is_extremum()))
    }

    /// Halves up to `quota` cells, each time the one with most at stake for a goal.
    fn split(&mut self, goal: Goal, estimate: &Estimate, quota: usize, aim: f64) {
        let queued = |(cell, own): (usize, &Cell)| {
            let stake = goal.priority(own, estimate, aim);
            (stake > 0.0 && own.can_split()).then_some(Queued { stake, share: own.share, cell })
        };
        let mut queue: BinaryHeap<Queued> = self.cells.iter().enumerate().filter_map(queued).collect();
        for _ in 0..quota {
            let Some(Queued { cell, .. }) = queue.pop() else { break };
            let [lower, upper] = self.cells[cell].halves(self.space);
            queue.extend([(cell, &lower), (self.cells.len(), &upper)].into_iter().filter_map(queued));
            self.cells[cell] = lower;
            self.cells.push(upper);
        }
    }

    /// Draws the points of each cell that has none, or afresh of each that is to get more.
    fn sample(&mut self, pairs: impl Fn(usize) -> usize + Sync, is_dense: bool) -> Result<()> {
        /// The cells whose points are evaluated together.
        const TOGETHER: usize = 32;
        let seed = self.rng.u64(..);
        let is_due = |(place, cell): &(usize, &mut Cell)| !cell.is_sampled() || is_dense && pairs(*place) > 1;
        let mut due: Vec<(&mut Cell, usize)> = self
            .cells
            .iter_mut()
            .enumerate()
            .filter(is_due)
            .map(|(place, cell)| (cell, pairs(place)))
            .collect();
        let sample = |(number, cells): (usize, &mut [(&mut Cell, usize)])| {
            let mut extremes = self.extremes.clone();
            let mut rng = fastrand::Rng::with_seed(seed.wrapping_add(number as u64));
            cell::sample(cells, self.space, &mut extremes, &mut rng, self.options).map(|()| extremes)
        };
        let merged = |first: Extremes, second: Extremes| Ok(first.merged(second));
        self.extremes = due
            .par_chunks_mut(TOGETHER)
            .enumerate()
            .map(sample)
            .try_reduce(|| self.extremes.clone(), merged)?;
        Ok(())
    }

    /// The pairs of points of each part in each cell, in proportion to what it has at stake.
    fn allotment(&self, goals: &[Goal], estimate: &Estimate, aim: f64) -> Vec<usize> {
        let mut weights = vec![0.0; self.cells.len()];
        for goal in goals {
            let stake =
                |cell: &Cell| if cell.is_visited() { 0.0 } else { goal.priority(cell, estimate, aim) };
            let stakes: Vec<f64> = self.cells.iter().map(stake).collect();
            let total = stakes.iter().sum::<f64>().max(f64::MIN_POSITIVE) * goals.len() as f64;
            weights.iter_mut().zip(stakes).for_each(|(weight, stake)| *weight += stake / total);
        }
        let held: f64 = self.cells.iter().zip(&weights).map(|(cell, weight)| weight * cell.hit_rate()).sum();
        let points = (DENSE_WORK / self.space.point_work()).min(DENSE_POINTS).min(HELD_POINTS / held);
        weights.into_iter().map(|weight| ((weight * points / (2 * PARTS) as f64) as usize).max(1)).collect()
    }
}
