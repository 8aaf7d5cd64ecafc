//! The highest and lowest values of a train, without visiting its points.
//!
//! A beam gives good candidates. Branch and bound then opens every cell that could still beat them, which
//! proves the answer. So does merging the prefixes that differ by a constant. Where both are too much work,
//! sweeps and the paper's self-multiplication give more candidates.

mod alternation;
mod hunt;
mod merging;

use hunt::Hunt;
use tt_core::{Doubt, Engine, Field, Options, Primitive, Result, Scaled, Subdivision, Train, ensure};

/// The most points that can be asked for.
const MAX_COUNT: usize = 100_000;
/// Multiply-adds of the first beam.
const BEAM_WORK: f64 = 2e9;
/// Its least and greatest width. A last one, after a hunt that did not end, is this many times wider.
const BEAM_WIDTH: std::ops::RangeInclusive<f64> = 16.0..=1024.0;
const WIDER_BEAM: usize = 16;
/// The bookkeeping of one point, in multiply-adds.
const POINT_WORK: usize = 8;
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
/// Squaring works at this rank by default. As a last resort it is lower if a product would take more multiply-adds than this.
const SQUARING_RANK: usize = 32;
const SQUARING_WORK: f64 = 3e8;
/// So many squarings raise a field to the power 256, each to this tolerance and with a beam this wide.
const SQUARINGS: usize = 8;
const SQUARING_TOL: f64 = 1e-8;
const SQUARING_BEAM: usize = 256;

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

impl Extrema {
    /// What there is to say about them.
    pub fn doubts(&self) -> Vec<Doubt> {
        (!self.certified).then_some(Doubt::ExtremumUnproven).into_iter().collect()
    }
}

/// The `count` highest points, or the lowest, by the paper's self-multiplication alone. Nothing is proven.
pub fn extrema_by_squaring(
    field: &Field,
    highest: bool,
    count: usize,
    primitive: &dyn Primitive,
    options: &Options,
) -> Result<Extrema> {
    let unit = unit(field, highest, count, options)?;
    let rank = options.max_rank().unwrap_or(field.train().rank().max(SQUARING_RANK));
    let points = by_squaring(&unit, count, primitive, &options.clone().with_max_rank(rank))?;
    ranked(field, &unit, points, count, false)
}

pub(crate) fn check_count(count: usize) -> Result<()> {
    ensure!(
        (1..=MAX_COUNT).contains(&count),
        "the number of points must be from 1 to {MAX_COUNT}, not {count}"
    );
    Ok(())
}

/// The field or its negative, so that the best points are the highest. It is scaled so that nothing overflows.
fn unit(field: &Field, highest: bool, count: usize, options: &Options) -> Result<Field> {
    check_count(count)?;
    options.check()?;
    let factor = Scaled::new(if highest { 1.0 } else { -1.0 }, -field.typical_size().exponent());
    Field::new(field.train().clone().scaled(factor), field.grid().clone())
}

/// The `count` highest points, or the lowest, of a field with no missing point.
pub(crate) fn by_bounding(field: &Field, highest: bool, count: usize, options: &Options) -> Result<Extrema> {
    let unit = unit(field, highest, count, options)?;
    let train = field.train();
    let tree = Subdivision::new(&unit);
    let width = (BEAM_WORK / train.stored() as f64).clamp(*BEAM_WIDTH.start(), *BEAM_WIDTH.end()) as usize;
    let is_small = train.points().value() * (train.rank() + POINT_WORK) as f64 <= FULL_WORK;
    let may_merge = !is_small && train.rank() <= MERGED_RANK && !field.grid().is_padded();
    let is_resolved = train.points().log2() <= CERTIFIED_BITS || train.rank() == 1;
    let mut hunt = Hunt::new(&tree, train.rank(), width, count, options);
    let mut is_complete = match (is_small, may_merge) {
        (true, _) => hunt.run(f64::INFINITY)?,
        (false, true) => hunt.run(QUICK_WORK)?,
        (false, false) => hunt.run(HUNT_WORK)?,
    };
    if may_merge && !(is_complete && is_resolved) {
        if let Some(mut points) = merging::contenders(&tree, train.rank(), count, options)? {
            let rounded = train.round(&Options::new().with_tol(FAINT_CHANNEL))?.value;
            points.extend(hunt.best.into_iter().map(|best| best.digits));
            return ranked(field, &unit, points, count, is_resolved || rounded.ranks() == train.ranks());
        }
        is_complete = is_complete || hunt.run(HUNT_WORK)?;
    }
    let mut points: Vec<Vec<usize>> = hunt.best.into_iter().map(|best| best.digits).collect();
    if !is_complete {
        points.extend(alternation::candidates(unit.train(), options)?);
        points
            .extend(tree.beam(1.0, WIDER_BEAM * width.max(count)).into_iter().take(count).map(|best| best.0));
        // A product by zip-up costs the fourth power of the rank at each site.
        let affordable = (SQUARING_WORK / train.sites() as f64).powf(0.25) as usize;
        let rank = options.max_rank().unwrap_or(affordable.min(SQUARING_RANK));
        let squaring = options.clone().with_sampling(false).with_max_rank(rank);
        points.extend(by_squaring(&unit, count, &Engine::default(), &squaring)?);
    }
    ranked(field, &unit, points, count, is_complete && is_resolved)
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
    let extremum = |(point, scaled): (&&Vec<usize>, Scaled)| {
        let index = field.grid().index(point);
        // Where a double holds it, it is the very value that every other reader of the field gets.
        let read = field.value(&index).ok().filter(|value| value.is_normal() || field.kind().is_whole());
        Extremum { value: read.map_or(scaled, Scaled::from), index }
    };
    let candidates = points.iter().zip(field.train().scaled_values(&points)?).map(extremum).collect();
    Ok(Extrema { candidates, certified })
}

/// Squaring finds the largest magnitude, so the field is first raised to be positive.
fn by_squaring(
    field: &Field,
    count: usize,
    primitive: &dyn Primitive,
    options: &Options,
) -> Result<Vec<Vec<usize>>> {
    let grid = field.grid();
    let options = options.clone().with_tol(SQUARING_TOL);
    let one = Train::constant(&grid.dims(), 1.0)?;
    let mut weights = primitive.add(&[(1.0, field.train()), (-field.range().low, &one)], &options)?.value;
    let mut points = Vec::new();
    for _ in 0..SQUARINGS {
        weights = primitive.hadamard(&weights, &weights, &options)?.value.normalised();
        let scaled = weights.clone().scaled(weights.points().sqrt().sqrt());
        let tree = Subdivision::quick(&Field::new(scaled, grid.clone())?);
        points.extend(tree.beam(1.0, SQUARING_BEAM.max(count)).into_iter().map(|best| best.0));
    }
    Ok(points)
}
