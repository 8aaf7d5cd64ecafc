//! Compressing an array box by box, so that no one process need see all of it.
//!
//! Each box becomes a train on the whole grid that is zero outside the box. Such trains are added and rounded in a
//! tree, and only they pass from process to process.

use super::{Aim, Source, in_memory};
use crate::linalg::simd;
use crate::scaled::normalise;
use crate::{Core, Grid, Options, Result, Scalar, Scaled, Span, Train, ensure};

/// The most points of a cell, which is held while it is compressed. They take 64 MB.
const CELL: u64 = 1 << 23;
/// The points that are gathered at a time.
const BRICK: usize = 1 << 12;
/// A cell's rank is seldom above this, which sets only the width of its first Gram matrix.
const LIKELY_RANK: usize = 32;
/// A shard that covers the share `s` of the grid may add `LEVEL_SHARE * s^LEVEL_POWER` of the squared error that its
/// points are allowed. So each level of the tree may drop more than the one below it, whose errors it would otherwise
/// have to keep as noise, and all levels together stay within the allowance.
const LEVEL_POWER: f64 = 1.0 / 3.0;
const LEVEL_SHARE: f64 = 0.3;
/// The tolerance of a part that is allowed more than it holds. It then keeps one channel.
const LOOSEST: f64 = 0.99;
/// Stands for the offset of a point outside the box. Sums of it stay far above every true offset.
const OUTSIDE: usize = usize::MAX >> 20;

/// A train on the whole grid that holds a part of the array, and is zero elsewhere.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Shard<T: Scalar = f64> {
    /// The train.
    pub train: Train<T>,
    /// The share of the grid's points, padding included, that it holds.
    pub share: f64,
}

impl<T: Scalar> Shard<T> {
    /// A shard from its parts, as another process sent them.
    pub fn new(train: Train<T>, share: f64) -> Self {
        Self { train, share }
    }
}

/// How an array is put together from shards.
///
/// ```
/// use tt_core::{Assembly, Grid, Layout, Options, Shard, Train};
///
/// let grid = Grid::new(&[8], Layout::Interleaved)?;
/// let point = |digits: &[usize]| Ok::<_, tt_core::Error>(Shard::new(Train::<f64>::delta(&[2; 3], digits)?, 0.125));
/// let both = Assembly::new(grid, 1e-9, Options::new()).merge(&[point(&[0, 0, 0])?, point(&[1, 0, 1])?])?;
/// assert!((both.train.sum().value() - 2.0).abs() < 1e-9);
/// # Ok::<(), tt_core::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Assembly {
    grid: Grid,
    allowed: f64,
    options: Options,
}

/// A range of indices along each axis. It may reach into the padding.
type Piece = Vec<std::ops::Range<u64>>;

/// The digits that one site takes within a cell.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Digits {
    first: usize,
    count: usize,
}

impl Assembly {
    /// The number of shards that one merge should take.
    pub const FAN: usize = 4;

    /// All shards and merges together may add an error of the absolute l2 norm `allowed`. `options` give the rank cap.
    pub fn new(grid: Grid, allowed: f64, options: Options) -> Self {
        Self { grid, allowed, options }
    }

    /// The tolerance of a part that has this norm, and covers this share of the grid.
    fn tol(&self, norm: Scaled, share: f64) -> f64 {
        let allowed = self.allowed * (LEVEL_SHARE * share.powf(1.0 + LEVEL_POWER)).sqrt();
        if norm.is_zero() { LOOSEST } else { (Scaled::from(allowed) / norm).value().min(LOOSEST) }
    }

    /// The sum of shards, which should be neighbours.
    pub fn merge<T: Scalar>(&self, shards: &[Shard<T>]) -> Result<Shard<T>> {
        if let [only] = shards {
            return Ok(only.clone());
        }
        let share = shards.iter().map(|shard| shard.share).sum();
        let sum = Train::sum_of(&shards.iter().map(|shard| (T::ONE, &shard.train)).collect::<Vec<_>>())?;
        let sum = sum.left_orthogonal();
        let options = self.options.clone().with_tol(self.tol(sum.norm(), share));
        Ok(Shard { train: sum.round(&options)?.value, share })
    }

    /// The shard of one box of the array. `source` holds the box alone, and its values must be finite. A box at the
    /// end of an axis also fills the padding, with its last point.
    pub fn shard<T: Scalar>(&self, spans: &[Span], source: &dyn Source<T>) -> Result<Shard<T>> {
        let shape = self.grid.shape();
        let fits =
            |(span, &len): (&Span, &u64)| span.step == 1 && span.count > 0 && span.start + span.count <= len;
        ensure!(
            spans.len() == shape.len() && spans.iter().zip(&shape).all(fits),
            "the box is not on the grid {}",
            self.grid
        );
        let mut extents = vec![1; shape.len()];
        self.grid.sites().iter().for_each(|site| extents[site.axis] *= site.dim as u64);
        let range = |(axis, span): (usize, &Span)| {
            let end = span.start + span.count;
            span.start..if end == shape[axis] { extents[axis] } else { end }
        };
        let mut pieces = Vec::new();
        self.cut(spans.iter().enumerate().map(range).collect(), &mut pieces);
        self.in_tree(&pieces, spans, source)
    }

    fn in_tree<T: Scalar>(
        &self,
        pieces: &[Piece],
        spans: &[Span],
        source: &dyn Source<T>,
    ) -> Result<Shard<T>> {
        if let [only] = pieces {
            return self.of_piece(only, spans, source);
        }
        let groups = pieces.chunks(pieces.len().div_ceil(Self::FAN));
        self.merge(&groups.map(|group| self.in_tree(group, spans, source)).collect::<Result<Vec<_>>>()?)
    }

    /// The least cell that holds a piece: fixed digits, then a range of digits, then all digits, along each axis.
    fn cell(&self, piece: &Piece) -> Vec<Digits> {
        let mut is_open = vec![false; piece.len()];
        let digits = |site: &crate::Site| {
            let digit = |index: u64| (index / site.stride % site.dim as u64) as usize;
            if is_open[site.axis] {
                return Digits { first: 0, count: site.dim };
            }
            let first = digit(piece[site.axis].start);
            let count = digit(piece[site.axis].end - 1) - first + 1;
            is_open[site.axis] = count > 1;
            Digits { first, count }
        };
        self.grid.sites().iter().map(digits).collect()
    }

    /// Cuts a piece at the edges of cells, until each part fills more than half of its cell along each axis, and each
    /// cell can be held.
    fn cut(&self, piece: Piece, pieces: &mut Vec<Piece>) {
        let cell = self.cell(&piece);
        let is_large =
            cell.iter().fold(1u64, |points, digits| points.saturating_mul(digits.count as u64)) > CELL;
        let mut is_seen = vec![false; piece.len()];
        for (site, digits) in self.grid.sites().iter().zip(&cell).filter(|(_, digits)| digits.count > 1) {
            if std::mem::replace(&mut is_seen[site.axis], true) {
                continue;
            }
            let range = piece[site.axis].clone();
            if is_large || 2 * (range.end - range.start) <= digits.count as u64 * site.stride {
                let edge = (range.start / site.stride + digits.count as u64 / 2) * site.stride;
                for part in [range.start..edge, edge..range.end] {
                    let mut half = piece.clone();
                    half[site.axis] = part;
                    self.cut(half, pieces);
                }
                return;
            }
        }
        pieces.push(piece);
    }

    fn of_piece<T: Scalar>(&self, piece: &Piece, spans: &[Span], source: &dyn Source<T>) -> Result<Shard<T>> {
        self.options.check()?;
        let cell = self.cell(piece);
        let mut values = self.cell_values(&cell, piece, spans, source);
        ensure!(simd::all_finite(&values), "every value must be finite or missing, and one is infinite");
        let exponent = normalise(&mut values);
        let total = simd::squared_norm(&values);
        let points: f64 = piece.iter().map(|range| (range.end - range.start) as f64).product();
        let share = points / self.grid.dims().iter().map(|&dim| dim as f64).product::<f64>();
        let aim = Aim {
            likely_loss: 0.0,
            max_rank: self.options.max_rank().unwrap_or(crate::limits::MAX_RANK),
            tol: self.tol(Scaled::new(total.sqrt(), exponent), share),
            likely_rank: LIKELY_RANK,
        };
        let mut dims: Vec<usize> =
            cell.iter().map(|digits| digits.count).filter(|&count| count > 1).collect();
        dims.extend(dims.is_empty().then_some(1));
        let local = in_memory(&values, total, &dims, aim, &self.options)?.0;
        let scale = Scaled::new(
            if dims == [1] { local.cores()[0].data()[0] } else { T::ONE },
            local.exponent() + exponent,
        );
        Ok(Shard { train: self.embedded(&local, &cell)?.scaled(scale), share })
    }

    /// The values of a cell in the order of its sites, with zero outside the piece.
    fn cell_values<T: Scalar>(
        &self,
        cell: &[Digits],
        piece: &Piece,
        spans: &[Span],
        source: &dyn Source<T>,
    ) -> Vec<T> {
        let sites = self.grid.sites();
        let mut middle = sites.len() - 1;
        while middle > 0 && cell[middle - 1..].iter().map(|digits| digits.count).product::<usize>() <= BRICK {
            middle -= 1;
        }
        // For each axis, what each combination of some sites' digits adds to the index.
        let steps = |part: std::ops::Range<usize>| {
            let mut steps = vec![vec![0u64]; piece.len()];
            for (site, digits) in sites[part.clone()].iter().zip(&cell[part]) {
                for (axis, steps) in steps.iter_mut().enumerate() {
                    let stride = if axis == site.axis { site.stride } else { 0 };
                    let each = |&step: &u64| {
                        (0..digits.count).map(move |i| step + (digits.first + i) as u64 * stride)
                    };
                    *steps = steps.iter().flat_map(each).collect();
                }
            }
            steps
        };
        let corners = steps(0..middle);
        let within = steps(middle..sites.len());
        let strides = source.strides();
        let size = within[0].len();
        let mut values = vec![T::ZERO; corners[0].len() * size];
        let mut offsets = vec![0; size];
        let mut is_outside = vec![false; size];
        for (brick, out) in values.chunks_exact_mut(size).enumerate() {
            offsets.fill(0);
            for (axis, span) in spans.iter().enumerate() {
                let range = &piece[axis];
                for (offset, step) in offsets.iter_mut().zip(&within[axis]) {
                    let index = corners[axis][brick] + step;
                    let own = index.wrapping_sub(span.start).min(span.count - 1) as usize * strides[axis];
                    *offset += if range.contains(&index) { own } else { OUTSIDE };
                }
            }
            for (offset, is_outside) in offsets.iter_mut().zip(&mut is_outside) {
                *is_outside = *offset >= OUTSIDE;
                *offset = if *is_outside { 0 } else { *offset };
            }
            if is_outside.contains(&false) {
                source.gather(0, &offsets, out);
                out.iter_mut()
                    .zip(&is_outside)
                    .filter(|(_, is_outside)| **is_outside)
                    .for_each(|(x, _)| *x = T::ZERO);
            }
        }
        values
    }

    /// The cores of a cell on the whole grid, without their exponent. A bond passes through each fixed digit.
    fn embedded<T: Scalar>(&self, local: &Train<T>, cell: &[Digits]) -> Result<Train<T>> {
        let mut own = local.cores().iter();
        let mut bond = 1;
        let core = |(site, digits): (&crate::Site, &Digits)| {
            let Some(core) = (digits.count > 1).then(|| own.next()).flatten() else {
                let entry = |left, digit, right| T::from(f64::from(left == right && digit == digits.first));
                return Core::from_fn(bond, site.dim, bond, entry);
            };
            bond = core.right();
            Core::from_fn(core.left(), site.dim, bond, |left, digit, right| {
                let place = digit.wrapping_sub(digits.first);
                if place < digits.count { core.get(left, place, right) } else { T::ZERO }
            })
        };
        Train::new(self.grid.sites().iter().zip(cell).map(core).collect::<Result<_>>()?)
    }
}

#[cfg(test)]
mod tests {
    use super::super::InMemory;
    use super::*;
    use crate::{Boxes, Field, Layout};

    #[test]
    fn boxes_of_any_size_add_up_to_the_array_within_the_allowance() {
        let shape = [21, 9, 35];
        let value = |[i, j, k]: [u64; 3]| 2.0 + ((i * k) as f64 / 90.0 + j as f64).sin();
        let values_on = |spans: &[Span]| {
            let row = move |i, j| spans[2].indices().into_iter().map(move |k| value([i, j, k]));
            let plane = move |i| spans[1].indices().into_iter().flat_map(move |j| row(i, j));
            spans[0].indices().into_iter().flat_map(plane).collect::<Vec<f64>>()
        };
        for layout in [Layout::Interleaved, Layout::Sequential, Layout::Whole] {
            let grid = Grid::new(&shape, layout).unwrap();
            let allowed = 1e-3;
            let assembly = Assembly::new(grid.clone(), allowed, Options::new());
            let shard = |spans: Vec<Span>| {
                let shape = spans.iter().map(|span| span.count).collect();
                assembly.shard(&spans, &InMemory { values: values_on(&spans).into(), shape }).unwrap()
            };
            let mut shards: Vec<Shard> =
                Boxes::of_chunks(&shape, &[10, 4, 17], 10 * 4 * 17).iter().map(shard).collect();
            while shards.len() > 1 {
                shards = shards.chunks(Assembly::FAN).map(|group| assembly.merge(group).unwrap()).collect();
            }
            assert!((shards[0].share - 1.0).abs() < 1e-12 && shards[0].train.range().unwrap().low > 0.9);
            let got = Field::new(shards.remove(0).train, grid.clone()).unwrap().to_dense().unwrap();
            let missed: f64 = got.iter().zip(values_on(&grid.spans())).map(|(a, b)| (a - b).powi(2)).sum();
            assert!(missed.sqrt() <= allowed, "{layout:?}: {missed}");
        }
    }
}
