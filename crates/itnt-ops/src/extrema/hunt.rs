//! Branch and bound: opening every cell whose limit could still beat the best points so far.

use tt_core::linalg::Matrix;
use tt_core::thresholds::ROUNDOFF;
use tt_core::{Cells, Options, Result, Subdivision};

/// The last sites are taken as one block of at most this many points, or of so many for each channel of the train.
const BLOCK_POINTS: usize = 256;
const BLOCK_POINTS_PER_CHANNEL: usize = 4;
/// Sites of one value make a block no larger, so its sites have a limit too.
const BLOCK_SITES: usize = 16;
/// The bookkeeping of one cell, and of one value of a block, in multiply-adds.
const CELL_WORK: f64 = 5e3;
const VALUE_WORK: usize = 8;
/// The cells that are opened together hold about this many digits, within these numbers of cells.
const BATCH_DIGITS: usize = 200_000;
const BATCH: std::ops::RangeInclusive<usize> = 8..=1024;
/// Two ways to one point give values within this many times the roundoff.
const SAME_VALUE: f64 = 1e3;

/// A point, one digit a site, and its value.
pub(super) struct Point {
    pub digits: Vec<usize>,
    pub value: f64,
}

/// Cells that are still to be opened, and the highest of their limits.
struct Open {
    cells: Cells,
    high: f64,
}

pub(super) struct Hunt<'a> {
    tree: &'a Subdivision,
    options: &'a Options,
    count: usize,
    /// The best points so far, best first.
    pub best: Vec<Point>,
    /// A cell must promise this much more than the points so far.
    slack: f64,
    block_depth: usize,
    suffixes: Matrix,
}

impl<'a> Hunt<'a> {
    /// The hunt for the `count` highest points of a train of this rank, from the points of a beam of this width.
    pub fn new(tree: &'a Subdivision, rank: usize, width: usize, count: usize, options: &'a Options) -> Self {
        let dims = tree.grid().dims();
        let most = BLOCK_POINTS.min(BLOCK_POINTS_PER_CHANNEL * rank) as f64;
        let fits = |depth: &usize| dims[*depth..].iter().map(|&dim| dim as f64).product::<f64>() <= most;
        let block_depth =
            (dims.len().saturating_sub(BLOCK_SITES)..dims.len()).find(fits).unwrap_or(dims.len());
        let beam = tree.beam(1.0, width.max(2 * count)).into_iter().take(count);
        let best: Vec<Point> = beam.map(|(digits, value)| Point { digits, value }).collect();
        let slack = ROUNDOFF * best[0].value.abs().max(1.0);
        Self { tree, options, count, best, slack, block_depth, suffixes: tree.suffixes(block_depth) }
    }

    fn threshold(&self) -> f64 {
        self.best.get(self.count - 1).map_or(f64::NEG_INFINITY, |last| last.value + self.slack)
    }

    /// Depth first, the most promising batch first. Returns whether it came to an end within so many multiply-adds.
    pub fn run(&mut self, mut budget: f64) -> Result<bool> {
        let batch = (BATCH_DIGITS / self.tree.grid().sites().len()).clamp(*BATCH.start(), *BATCH.end());
        let mut stack = vec![Open { cells: self.tree.root(), high: f64::INFINITY }];
        while let Some(Open { cells, high }) = stack.pop() {
            self.options.check()?;
            if budget < 0.0 {
                return Ok(false);
            }
            if high <= self.threshold() {
                continue;
            }
            if cells.depth() == self.block_depth {
                budget -= self.take_blocks(&cells);
                continue;
            }
            let children = self.tree.split(&cells);
            budget -= cells.count() as f64 * (self.tree.cost(cells.depth()) as f64 + CELL_WORK);
            let highs: Vec<f64> = self.tree.summaries(&children).iter().map(|summary| summary.high).collect();
            let may_win =
                |&cell: &usize| highs[cell] > self.threshold() && self.tree.is_on_grid(&children, cell);
            let mut open: Vec<usize> = (0..highs.len()).filter(may_win).collect();
            open.sort_by(|&a, &b| highs[b].total_cmp(&highs[a]));
            stack.extend(
                open.chunks(batch)
                    .rev()
                    .map(|batch| Open { cells: children.select(batch), high: highs[batch[0]] }),
            );
        }
        Ok(true)
    }

    /// Looks at every point of some cells, and returns the work that this took.
    fn take_blocks(&mut self, cells: &Cells) -> f64 {
        let values = self.tree.values(cells, &self.suffixes);
        let threshold = self.threshold();
        for (i, &value) in values.data().iter().enumerate().filter(|(_, value)| **value > threshold) {
            self.offer(Point { digits: self.tree.point(cells, i / values.cols(), i % values.cols()), value });
        }
        (values.data().len() * (self.suffixes.rows() + VALUE_WORK)) as f64
    }

    fn offer(&mut self, point: Point) {
        let place = self.best.partition_point(|best| best.value >= point.value);
        let is_near = |best: &&Point| (best.value - point.value).abs() <= SAME_VALUE * self.slack;
        let above = self.best[..place].iter().rev().take_while(is_near);
        let below = self.best[place..].iter().take_while(is_near);
        let is_known = above.chain(below).any(|best| best.digits == point.digits);
        if place < self.count && !is_known && self.tree.grid().contains(&point.digits) {
            self.best.insert(place, point);
            self.best.truncate(self.count);
        }
    }
}
