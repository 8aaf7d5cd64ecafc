//! The highest and lowest values of a field.
//!
//! A beam gives good candidates. Branch and bound then opens every cell that could still beat them, which
//! proves the answer. So does merging the prefixes that differ by a constant. Where both are too much work,
//! sweeps and the paper's self-multiplication give more candidates.

mod alternation;
mod merging;
mod visit;

use tt_core::linalg::Matrix;
use tt_core::{Cells, Engine, Field, Options, Primitive, Result, Scaled, Subdivision, Train, ensure};

use crate::fixation::squared;

/// Multiply-adds of the first beam.
const BEAM_WORK: f64 = 2e9;
/// If opening every cell takes no more multiply-adds than this, branch and bound has no limit.
const FULL_WORK: f64 = 1e12;
/// Otherwise it gets this many before merging has a turn, and then this many more.
const QUICK_WORK: f64 = 1e9;
const HUNT_WORK: f64 = 2e10;
/// Merging needs prefixes that leave the very same function, which only a train of low rank has.
const MERGED_RANK: usize = 32;
/// On more than two to this power points, the roundoff of an orthogonal form could hide a lone point.
const CERTIFIED_BITS: f64 = 64.0;
/// A channel with less than this part of the norm may be such a point.
const FAINT_CHANNEL: f64 = 1e-11;

/// A point of a field.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Extremum {
    /// Its index, one number an axis.
    pub index: Vec<u64>,
    /// The train's value there.
    pub value: Scaled,
}

/// The most extreme points of a field.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Extrema {
    /// The points, the most extreme first.
    pub candidates: Vec<Extremum>,
    /// Whether every other point was ruled out, roundoff aside.
    pub certified: bool,
}

/// The `count` highest points. They may be neighbours on one peak.
///
/// ```
/// use tt_core::{Field, Grid, Layout, Options};
/// let values: Vec<f64> = (0..1000).map(|i| -f64::from(i - 617).powi(2)).collect();
/// let field = Field::from_dense(&values, Grid::new(&[1000], Layout::Interleaved)?, &Options::new())?.value;
/// assert_eq!(itnt_opt::maxima(&field, 1, &Options::new())?.candidates[0].index, [617]);
/// # Ok::<(), tt_core::Error>(())
/// ```
pub fn maxima(field: &Field, count: usize, options: &Options) -> Result<Extrema> {
    extrema(field, 1.0, count, options)
}

/// The `count` lowest points.
pub fn minima(field: &Field, count: usize, options: &Options) -> Result<Extrema> {
    extrema(field, -1.0, count, options)
}

struct Hunt<'a> {
    tree: Subdivision,
    options: &'a Options,
    count: usize,
    /// The best points so far, best first.
    best: Vec<(Vec<usize>, f64)>,
    slack: f64,
    /// Multiply-adds left.
    budget: f64,
    block_depth: usize,
    suffixes: Matrix,
}

/// The `count` highest points, or the lowest, by the paper's self-multiplication alone. Nothing is proven.
pub fn extrema_by_squaring(
    field: &Field,
    highest: bool,
    count: usize,
    primitive: &dyn Primitive,
    options: &Options,
) -> Result<Extrema> {
    let unit = unit(field, if highest { 1.0 } else { -1.0 }, count, options)?;
    let options = options.clone().with_max_rank(options.max_rank().unwrap_or(field.train().rank().max(32)));
    ranked(field, &unit, by_squaring(&unit, count, primitive, &options)?, count, false)
}

/// `sign * field`, scaled so that its values are near 1 in size and nothing overflows.
fn unit(field: &Field, sign: f64, count: usize, options: &Options) -> Result<Field> {
    ensure!((1..=100_000).contains(&count), "the number of points must be from 1 to 100000, not {count}");
    options.check()?;
    let train = field.train();
    let rms = (train.dot(train)?.abs() / train.points()).sqrt();
    Field::new(train.clone().scaled(Scaled::new(sign, -rms.exponent())), field.grid().clone())
}

fn extrema(field: &Field, sign: f64, count: usize, options: &Options) -> Result<Extrema> {
    let (unit, train, dims) = (unit(field, sign, count, options)?, field.train(), field.grid().dims());
    if field.grid().missing().is_some() {
        return ranked(field, &unit, visit::highest(&unit, count, options)?, count, true);
    }
    let tree = Subdivision::new(&unit);
    let most = 256.min(4 * train.rank()) as f64;
    let block_depth = (dims.len().saturating_sub(16)..dims.len())
        .find(|&depth| dims[depth..].iter().map(|&dim| dim as f64).product::<f64>() <= most)
        .unwrap_or(dims.len());
    let width = (BEAM_WORK / train.stored() as f64).clamp(16.0, 1024.0) as usize;
    let mut best = tree.beam(1.0, width.max(2 * count));
    best.truncate(count);
    let is_small = train.points().value() * (train.rank() + 8) as f64 <= FULL_WORK;
    let may_merge = !is_small && train.rank() <= MERGED_RANK && !field.grid().is_padded();
    let mut hunt = Hunt {
        suffixes: tree.suffixes(block_depth),
        tree,
        options,
        count,
        slack: 1e-14 * best[0].1.abs().max(1.0),
        best,
        budget: if is_small {
            f64::INFINITY
        } else if may_merge {
            QUICK_WORK
        } else {
            HUNT_WORK
        },
        block_depth,
    };
    let mut complete = hunt.run()?;
    let is_resolved = train.points().log2() <= CERTIFIED_BITS || train.rank() == 1;
    if may_merge && !(complete && is_resolved) {
        if let Some(points) = merging::contenders(&hunt.tree, train.rank(), count, options)? {
            let rounded = train.round(&Options::new().with_tol(FAINT_CHANNEL))?.value;
            let points = points.into_iter().chain(hunt.best.into_iter().map(|best| best.0)).collect();
            return ranked(field, &unit, points, count, is_resolved || rounded.ranks() == train.ranks());
        }
        hunt.budget = HUNT_WORK;
        complete = complete || hunt.run()?;
    }
    let mut points: Vec<Vec<usize>> = hunt.best.into_iter().map(|best| best.0).collect();
    if !complete {
        let swept = alternation::candidates(unit.train(), options)?;
        points.extend(swept.into_iter().filter(|point| field.grid().contains(point)));
        points.extend(hunt.tree.beam(1.0, 16 * width.max(count)).into_iter().take(count).map(|best| best.0));
        let rank = options.max_rank().unwrap_or(((3e8 / dims.len() as f64).powf(0.25) as usize).min(32));
        points.extend(by_squaring(
            &unit,
            count,
            &Engine::default(),
            &options.clone().with_sampling(false).with_max_rank(rank),
        )?);
    }
    ranked(field, &unit, points, count, complete && is_resolved)
}

/// The `count` of the points at which `unit` is highest, with the values of `field`.
fn ranked(
    field: &Field,
    unit: &Field,
    mut points: Vec<Vec<usize>>,
    count: usize,
    certified: bool,
) -> Result<Extrema> {
    points.sort();
    points.dedup();
    points.retain(|point| field.grid().contains(point));
    ensure!(!points.is_empty(), "no point with a value was found");
    let mut order: Vec<(usize, f64)> = unit.train().values(&points)?.into_iter().enumerate().collect();
    order.sort_by(|a, b| b.1.total_cmp(&a.1));
    let points: Vec<&Vec<usize>> = order.iter().take(count).map(|&(place, _)| &points[place]).collect();
    let candidates = points
        .iter()
        .zip(field.train().scaled_values(&points)?)
        .map(|(point, value)| Extremum { index: field.grid().index(point), value });
    Ok(Extrema { candidates: candidates.collect(), certified })
}

impl Hunt<'_> {
    fn threshold(&self) -> f64 {
        self.best.get(self.count - 1).map_or(f64::NEG_INFINITY, |last| last.1 + self.slack)
    }

    /// Depth first, the most promising batch first. Returns whether it came to an end within the budget.
    fn run(&mut self) -> Result<bool> {
        let mut stack: Vec<(Cells, f64)> = vec![(self.tree.root(), f64::INFINITY)];
        while let Some((cells, high)) = stack.pop() {
            self.options.check()?;
            if self.budget < 0.0 {
                return Ok(false);
            }
            if high <= self.threshold() {
                continue;
            }
            if cells.depth() == self.block_depth {
                self.blocks(&cells);
                continue;
            }
            let children = self.tree.split(&cells);
            self.budget -= cells.count() as f64 * (self.tree.cost(cells.depth()) as f64 + 5e3);
            let highs: Vec<f64> = self.tree.summaries(&children).iter().map(|summary| summary.high).collect();
            let mut open: Vec<usize> = (0..highs.len())
                .filter(|&cell| highs[cell] > self.threshold() && self.tree.is_on_grid(&children, cell))
                .collect();
            open.sort_by(|&a, &b| highs[b].total_cmp(&highs[a]));
            let batch = (200_000 / self.tree.grid().sites().len()).clamp(8, 1024);
            stack.extend(open.chunks(batch).rev().map(|batch| (children.select(batch), highs[batch[0]])));
        }
        Ok(true)
    }

    fn blocks(&mut self, cells: &Cells) {
        let (values, threshold) = (self.tree.values(cells, &self.suffixes), self.threshold());
        self.budget -= (values.data().len() * (self.suffixes.rows() + 8)) as f64;
        for (i, &value) in values.data().iter().enumerate().filter(|(_, value)| **value > threshold) {
            let point = self.tree.point(cells, i / values.cols(), i % values.cols());
            let place = self.best.partition_point(|best| best.1 >= value);
            let near = |best: &&(Vec<usize>, f64)| (best.1 - value).abs() <= 1e3 * self.slack;
            let mut alike = self.best[..place]
                .iter()
                .rev()
                .take_while(near)
                .chain(self.best[place..].iter().take_while(near));
            if place < self.count && self.tree.grid().contains(&point) && !alike.any(|best| best.0 == point) {
                self.best.insert(place, (point, value));
                self.best.truncate(self.count);
            }
        }
    }
}

/// Squaring finds the largest magnitude, so the field is first raised to be positive.
fn by_squaring(
    field: &Field,
    count: usize,
    primitive: &dyn Primitive,
    options: &Options,
) -> Result<Vec<Vec<usize>>> {
    let (grid, options, mut points) = (field.grid(), options.clone().with_tol(1e-8), Vec::new());
    let mut weights = primitive
        .add(&[(1.0, field.train()), (-field.range().low, &Train::constant(&grid.dims(), 1.0)?)], &options)?
        .value;
    for _ in 0..8 {
        weights = squared(&weights, primitive, &options)?;
        let tree = Subdivision::quick(&Field::new(
            weights.clone().scaled(weights.points().sqrt().sqrt()),
            grid.clone(),
        )?);
        points.extend(tree.beam(1.0, 256.max(count)).into_iter().map(|best| best.0));
    }
    Ok(points)
}
