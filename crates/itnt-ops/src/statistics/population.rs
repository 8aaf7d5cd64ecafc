//! The points that figures are taken over: all of a grid, or an even sample of it.

use tt_core::{Options, Result, Scaled, Span, Visitor};

use crate::Interval;
use crate::evaluate::Setting;
use crate::tally::Batch;
use crate::visited::{Columns, Settled, Visit};

/// A sample has this many independent parts, whose scatter gives its error.
const PARTS: u64 = 32;
/// The points of one sampled batch, and the most batches of a part.
const SAMPLED_BLOCK: u64 = 1 << 10;
const MAX_SAMPLED_BLOCKS: f64 = 128.0;
/// The multiply-adds that one pass over a sample may take: a few seconds.
const SAMPLED_WORK: f64 = 2e10;
/// The bookkeeping of one site costs about this many multiply-adds for each point.
const SITE_WORK: usize = 8;

/// What the columns after the values are.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Roles {
    /// Whether the second is what the bins go by.
    pub has_keys: bool,
    /// Whether the last is zero at the points that do not count.
    pub has_condition: bool,
}

impl Roles {
    /// Drops the points that are missing or fail the condition.
    pub(super) fn batch(self, part: usize, mut columns: Columns) -> Batch {
        let is_finite =
            |column: &Vec<f64>| column.iter().fold(true, |all, x| all & (x.abs() < f64::INFINITY));
        if self.has_condition || !columns.iter().all(is_finite) {
            let condition = self.has_condition.then(|| &columns[columns.len() - 1]);
            let counts = |place: usize| {
                condition.is_none_or(|condition| condition[place] != 0.0)
                    && columns.iter().all(|column| column[place].is_finite())
            };
            let is_kept: Vec<bool> = (0..columns[0].len()).map(counts).collect();
            columns.truncate(1 + usize::from(self.has_keys));
            for column in &mut columns {
                let mut is_kept = is_kept.iter();
                column.retain(|_| is_kept.next() == Some(&true));
            }
        }
        let mut columns = columns.into_iter();
        Batch { part, values: columns.next().unwrap_or_default(), keys: columns.next() }
    }
}

/// Points that come in batches, each of which is a box of a visitor.
pub(super) trait Population: Sync {
    fn visitor(&self) -> Visitor<'_>;

    fn columns(&self, batch: &[Span]) -> Result<Columns>;

    /// The index on the grid of one point of a batch.
    fn index(&self, batch: &[Span], place: usize) -> Vec<u64>;

    /// The values that count in a tile of the visitor, if they are known without its points.
    fn settled(&self, _tile: &[Span]) -> Result<Option<Settled>> {
        Ok(None)
    }

    /// Limits on the values in such a tile.
    fn limits(&self, _tile: &[Span]) -> Result<Option<Interval>> {
        Ok(None)
    }

    /// The number of independent parts.
    fn parts(&self) -> usize {
        1
    }

    fn part(&self, _batch: &[Span]) -> usize {
        0
    }

    /// The points of the grid that each point of a batch stands for.
    fn weight(&self) -> Scaled {
        1.0.into()
    }
}

impl Population for Visit {
    fn visitor(&self) -> Visitor<'_> {
        Self::visitor(self)
    }

    fn columns(&self, batch: &[Span]) -> Result<Columns> {
        Self::columns(self, batch)
    }

    fn index(&self, batch: &[Span], place: usize) -> Vec<u64> {
        Span::index(batch, place)
    }

    fn settled(&self, tile: &[Span]) -> Result<Option<Settled>> {
        Self::settled(self, tile)
    }

    fn limits(&self, tile: &[Span]) -> Result<Option<Interval>> {
        Self::limits(self, tile)
    }
}

/// Each part is a Kronecker sequence with a random start: along each axis, the multiples of an irrational number.
pub(super) struct Sample<'a> {
    pub setting: &'a Setting<'a>,
    options: &'a Options,
    steps: Vec<u64>,
    /// The start of each part along each axis.
    starts: Vec<Vec<u64>>,
    /// The points of each part.
    len: u64,
}

/// The fractional parts of the square roots of the first primes, in units of 2^-64.
fn irrational_steps(count: usize) -> Vec<u64> {
    let primes = (2u64..).filter(|&n| (2..=n.isqrt()).all(|divisor| n % divisor != 0));
    let step = |prime: u64| ((prime as f64).sqrt().fract() * 2f64.powi(64)) as u64 | 0x5_5555;
    primes.take(count).map(step).collect()
}

impl<'a> Sample<'a> {
    pub fn new(setting: &'a Setting<'a>, options: &'a Options) -> Self {
        let grid = &setting.bound.grid;
        let each = (grid.sites().len() * (SITE_WORK + setting.bound.rank().pow(2))) as f64;
        let blocks = (SAMPLED_WORK / each / (PARTS * SAMPLED_BLOCK) as f64).clamp(1.0, MAX_SAMPLED_BLOCKS);
        let start = |part: u64| {
            let mut rng = fastrand::Rng::with_seed(options.seed().wrapping_mul(PARTS).wrapping_add(part));
            grid.axes().iter().map(|_| rng.u64(..)).collect()
        };
        let steps = irrational_steps(grid.axes().len());
        Self {
            setting,
            options,
            steps,
            starts: (0..PARTS).map(start).collect(),
            len: blocks as u64 * SAMPLED_BLOCK,
        }
    }

    /// The columns at any points.
    pub fn at(&self, indices: &[Vec<u64>]) -> Result<Columns> {
        let Setting { bound, pointwise, .. } = self.setting;
        pointwise.defined_values(&bound.values(indices)?, indices.len(), bound.grid.axes(), &|place| {
            indices[place].clone()
        })
    }
}

impl Population for Sample<'_> {
    fn visitor(&self) -> Visitor<'_> {
        Visitor::in_runs(PARTS * self.len, SAMPLED_BLOCK, self.options)
    }

    fn columns(&self, batch: &[Span]) -> Result<Columns> {
        self.at(&(0..batch[0].count as usize).map(|place| self.index(batch, place)).collect::<Vec<_>>())
    }

    fn index(&self, batch: &[Span], place: usize) -> Vec<u64> {
        let number = batch[0].at(place as u64) % self.len;
        let along = |((start, step), axis): ((&u64, &u64), &tt_core::Axis)| {
            let share = start.wrapping_add(step.wrapping_mul(number));
            ((u128::from(share) * u128::from(axis.points())) >> 64) as u64
        };
        self.starts[self.part(batch)]
            .iter()
            .zip(&self.steps)
            .zip(self.setting.bound.grid.axes())
            .map(along)
            .collect()
    }

    fn parts(&self) -> usize {
        PARTS as usize
    }

    fn part(&self, batch: &[Span]) -> usize {
        (batch[0].start / self.len) as usize
    }

    fn weight(&self) -> Scaled {
        self.setting.bound.grid.points() / ((PARTS * self.len) as f64).into()
    }
}
