//! The tree of a train's prefixes, with limits on the values below each.
//!
//! A *cell* is all points that share a prefix. Knowing its least and greatest possible value lets a search
//! skip it, and lets a threshold decide it whole.

use crate::linalg::{Matrix, product, simd};
use crate::{Core, Field, Grid, Lineage, Scalar, Scaled, Site, Sweep, Train};

/// What is known of the suffixes of one bond, in a basis whose functions have mean square 1.
struct Bond {
    mean: Vec<f64>,
    /// Each basis function lies within `centre +- radius`.
    centre: Vec<f64>,
    radius: Vec<f64>,
    /// The root of the number of suffixes.
    root_count: f64,
}

/// A real field, prepared for walking its cells. Its values must be within the range of `f64`.
pub struct Subdivision {
    cores: Vec<Core>,
    bonds: Vec<Bond>,
    grid: Grid,
    padded: Vec<usize>,
    /// The value of one unit of a cell's vector.
    unit: Scaled,
    start: f64,
}

/// Cells of one depth, in order.
#[derive(Clone)]
pub struct Cells {
    depth: usize,
    vectors: Matrix,
    lineage: Lineage,
    /// Each cell's first index along the padded axes.
    corners: Vec<u64>,
}

/// The values within one cell. On a padded grid they include its padding.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Summary {
    /// Their mean.
    pub mean: f64,
    /// Their standard deviation.
    pub deviation: f64,
    /// None is below this, roundoff aside.
    pub low: f64,
    /// None is above this, roundoff aside.
    pub high: f64,
}

/// The least and the greatest product of any of some rows with any vector within `centre +- radius`.
#[inline(always)]
fn hull(rows: &[f64], centre: &[f64], radius: &[f64]) -> [f64; 2] {
    let mut ends = [f64::INFINITY, f64::NEG_INFINITY];
    for row in rows.chunks_exact(centre.len()) {
        let middle = simd::inner(row, centre);
        let reach = simd::weighted_size(row, radius);
        ends = [ends[0].min(middle - reach), ends[1].max(middle + reach)];
    }
    ends
}

/// The digits that a site has at the indices of a range that is not empty. There may be a few more than occur.
fn digits_within(site: &Site, range: &std::ops::Range<u64>) -> std::ops::Range<usize> {
    let dim = site.dim as u64;
    let first = range.start / site.stride;
    let last = (range.end - 1) / site.stride;
    if first / dim == last / dim { (first % dim) as usize..(last % dim) as usize + 1 } else { 0..site.dim }
}

impl Cells {
    /// The number of cells.
    pub fn count(&self) -> usize {
        self.vectors.rows
    }

    /// The length of their prefixes.
    pub fn depth(&self) -> usize {
        self.depth
    }

    /// One cell's prefix.
    pub fn prefix(&self, cell: usize) -> Vec<usize> {
        self.lineage.digits(cell)
    }

    /// Some of the cells.
    #[must_use]
    pub fn select(&self, cells: &[usize]) -> Self {
        let axes = self.corners.len() / self.count().max(1);
        let corners =
            cells.iter().flat_map(|&cell| &self.corners[cell * axes..(cell + 1) * axes]).copied().collect();
        Self {
            depth: self.depth,
            vectors: self.vectors.select(cells),
            lineage: self.lineage.select(cells),
            corners,
        }
    }
}

impl Subdivision {
    /// Prepares a field so that the limits on smooth parts shrink with the cells. It costs one rounding.
    pub fn new(field: &Field) -> Self {
        // In the basis of singular vectors, the fine scales of a smooth field are close to Legendre polynomials.
        Self::of(&field.train().rounded(Sweep::FromLast, usize::MAX, 0.0, 0.0.into()).0, field.grid())
    }

    /// Prepares a field at a third of the cost. The limits are as sound, but looser.
    pub fn quick(field: &Field) -> Self {
        Self::of(&field.train().right_orthogonal(), field.grid())
    }

    fn of(right_orthogonal: &Train, grid: &Grid) -> Self {
        let mut cores = right_orthogonal.cores.clone();
        let end = Bond { mean: vec![1.0], centre: vec![1.0], radius: vec![0.0], root_count: 1.0 };
        let mut bonds = vec![end];
        for (site, core) in cores.iter_mut().enumerate().rev() {
            let root_dim = (core.dim as f64).sqrt();
            core.data.iter_mut().for_each(|x| *x *= root_dim);
            let after = &bonds[bonds.len() - 1];
            let root_count = (after.root_count * root_dim).min(1e300);
            let mut bond = Bond { mean: Vec::new(), centre: Vec::new(), radius: Vec::new(), root_count };
            for rows in core.data.chunks_exact(core.dim * core.right) {
                let of_row = |row: &[f64]| simd::inner(row, &after.mean) / core.dim as f64;
                let mean = rows.chunks_exact(core.right).map(of_row).sum();
                let [mut low, mut high] = hull(rows, &after.centre, &after.radius);
                if site > 0 {
                    (low, high) = (low.max(-root_count), high.min(root_count));
                }
                bond.mean.push(mean);
                bond.centre.push(low.midpoint(high));
                bond.radius.push((high - low) / 2.0);
            }
            bonds.push(bond);
        }
        bonds.reverse();
        // Starting small leaves room for the squares of a train whose weight sits on one point.
        let root_points = right_orthogonal.points().sqrt();
        let start = Scaled::new(1.0, -(root_points.exponent() / 2).min(490));
        let unit = Scaled::new(1.0, right_orthogonal.exponent) / root_points / start;
        Self { cores, bonds, grid: grid.clone(), padded: grid.padded_axes(), unit, start: start.value() }
    }

    /// The grid.
    pub fn grid(&self) -> &Grid {
        &self.grid
    }

    /// The cell that is the whole grid.
    pub fn root(&self) -> Cells {
        Cells {
            depth: 0,
            vectors: Matrix::new(1, 1, vec![self.start]),
            lineage: Lineage::new(),
            corners: vec![0; self.padded.len()],
        }
    }

    /// Whether the cells are single points.
    pub fn is_leaf(&self, cells: &Cells) -> bool {
        cells.depth == self.cores.len()
    }

    /// The multiply-adds of splitting one cell of this depth.
    pub fn cost(&self, depth: usize) -> usize {
        self.cores.get(depth).map_or(0, |core| core.data.len())
    }

    /// The children of cells that are not leaves: child `i * dim + s` is cell `i` followed by the digit `s`.
    pub fn split(&self, cells: &Cells) -> Cells {
        let (core, site, axes) =
            (&self.cores[cells.depth], self.grid.sites()[cells.depth], self.padded.len());
        let children = cells.count() * core.dim;
        let mut corners = Vec::with_capacity(children * axes);
        for child in (0..children).filter(|_| axes > 0) {
            let step =
                |axis: usize| if axis == site.axis { (child % core.dim) as u64 * site.stride } else { 0 };
            corners.extend(
                self.padded
                    .iter()
                    .zip(&cells.corners[child / core.dim * axes..])
                    .map(|(&axis, corner)| corner + step(axis)),
            );
        }
        let lineage = cells.lineage.child(core.dim, (0..children).collect());
        Cells { depth: cells.depth + 1, vectors: core.extend(cells.vectors.view()), lineage, corners }
    }

    /// Whether a cell holds any point that is not padding.
    pub fn is_on_grid(&self, cells: &Cells, cell: usize) -> bool {
        let corner = &cells.corners[cell * self.padded.len()..];
        self.padded.iter().zip(corner).all(|(&axis, &index)| index < self.grid.axes()[axis].points())
    }

    /// The point of a cell whose suffix has this flat index, which is its column in [`Subdivision::values`].
    pub fn point(&self, cells: &Cells, cell: usize, mut suffix: usize) -> Vec<usize> {
        let mut point = cells.prefix(cell);
        point.resize(self.cores.len(), 0);
        for (digit, core) in point.iter_mut().zip(&self.cores).skip(cells.depth).rev() {
            (*digit, suffix) = (suffix % core.dim, suffix / core.dim);
        }
        point
    }

    /// The summary of each cell.
    pub fn summaries(&self, cells: &Cells) -> Vec<Summary> {
        let bond = &self.bonds[cells.depth];
        let (mantissa, exponent, plain) = (self.unit.mantissa(), self.unit.exponent(), self.unit.value());
        let in_units =
            |x: f64| if exponent.abs() < 1000 { x * plain } else { (x * mantissa).times_pow2(exponent) };
        let (leaf, mut summaries) = (self.is_leaf(cells), Vec::with_capacity(cells.count()));
        simd::wide(
            #[inline(always)]
            || {
                for vector in cells.vectors.data.chunks_exact(cells.vectors.cols) {
                    let mean = simd::inner(vector, &bond.mean);
                    // The root cell's vector is no coefficient in an orthonormal basis.
                    let square = if cells.depth == 0 { f64::INFINITY } else { simd::inner(vector, vector) };
                    let variance = if leaf { 0.0 } else { (square - mean * mean).max(0.0) + 4e-15 * square };
                    let (centre, radius) =
                        (simd::inner(vector, &bond.centre), simd::weighted_size(vector, &bond.radius));
                    let far = variance.sqrt() * bond.root_count;
                    let (low, high) = ((centre - radius).max(mean - far), (centre + radius).min(mean + far));
                    summaries.push(Summary {
                        mean: in_units(mean),
                        deviation: in_units(variance.sqrt()),
                        low: in_units(low),
                        high: in_units(high),
                    });
                }
            },
        );
        summaries
    }

    /// Limits on the values of any box, as a low and a high end, roundoff aside. It has one range of indices for each
    /// axis, and none is empty. The limits are tightest where the box is a cell.
    pub fn limits(&self, ranges: &[std::ops::Range<u64>]) -> [f64; 2] {
        let digits: Vec<_> =
            self.grid.sites().iter().map(|site| digits_within(site, &ranges[site.axis])).collect();
        let depth = digits.iter().take_while(|own| own.len() == 1).count();
        let is_narrowed = |&site: &usize| digits[site].len() < self.cores[site].dim;
        let end = (depth..digits.len()).rfind(is_narrowed).map_or(depth, |last| last + 1);
        let mut vector = vec![self.start];
        let mut centre = self.bonds[end].centre.clone();
        let mut radius = self.bonds[end].radius.clone();
        simd::wide(
            #[inline(always)]
            || {
                for (core, digits) in self.cores.iter().zip(&digits).take(depth) {
                    let mut next = vec![0.0; core.right];
                    for (rows, &weight) in core.data.chunks_exact(core.dim * core.right).zip(&vector) {
                        simd::add_scaled(&mut next, weight, &rows[digits.start * core.right..]);
                    }
                    vector = next;
                }
                for (core, digits) in self.cores[depth..end].iter().zip(&digits[depth..]).rev() {
                    let mut ends = Vec::with_capacity(core.left);
                    for rows in core.data.chunks_exact(core.dim * core.right) {
                        ends.push(hull(
                            &rows[digits.start * core.right..digits.end * core.right],
                            &centre,
                            &radius,
                        ));
                    }
                    centre = ends.iter().map(|[low, high]| low.midpoint(*high)).collect();
                    radius = ends.iter().map(|[low, high]| (high - low) / 2.0).collect();
                }
            },
        );
        let [low, high] = hull(&vector, &centre, &radius).map(|end| (Scaled::from(end) * self.unit).value());
        let vectors = Matrix::new(1, vector.len(), vector);
        let around =
            self.summaries(&Cells { depth, vectors, lineage: Lineage::new(), corners: Vec::new() })[0];
        [low.max(around.low), high.min(around.high)]
    }

    /// The cells that can hold one of the `count` highest points. Among cells whose values differ by a constant,
    /// those are the `count` highest.
    pub fn undominated(&self, cells: &Cells, count: usize) -> Vec<usize> {
        /// Cells whose shapes differ by less than this part of their size differ by roundoff.
        const SAME_SHAPE: f64 = 1e-11;
        let constant = &self.bonds[cells.depth].mean;
        if (simd::inner(constant, constant) - 1.0).abs() > 0.01 * SAME_SHAPE {
            return (0..cells.count()).collect();
        }
        let mut shapes = cells.vectors.clone();
        let means: Vec<f64> =
            (0..cells.count()).map(|cell| simd::inner(shapes.row(cell), constant)).collect();
        (0..cells.count()).for_each(|cell| simd::add_scaled(shapes.row_mut(cell), -means[cell], constant));
        // Equal shapes are neighbours along any direction, and along a random one nothing else comes between them.
        let mut rng = fastrand::Rng::with_seed(cells.depth as u64);
        let direction: Vec<f64> = constant.iter().map(|_| 0.5 + rng.f64()).collect();
        let mut order: Vec<(f64, usize)> =
            (0..cells.count()).map(|cell| (simd::inner(shapes.row(cell), &direction), cell)).collect();
        order.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        let mut kept = Vec::new();
        let mut rest = &mut order[..];
        while let Some(&(_, leader)) = rest.first() {
            let allowed =
                SAME_SHAPE.powi(2) * simd::inner(cells.vectors.row(leader), cells.vectors.row(leader));
            let distance = |cell: usize| {
                shapes.row(cell).iter().zip(shapes.row(leader)).map(|(x, y)| (x - y).powi(2)).sum::<f64>()
            };
            let size = 1 + rest[1..].iter().take_while(|(_, cell)| distance(*cell) <= allowed).count();
            let (alike, others) = rest.split_at_mut(size);
            alike.sort_unstable_by(|a, b| means[b.1].total_cmp(&means[a.1]));
            kept.extend(alike.iter().take(count).map(|&(_, cell)| cell));
            rest = others;
        }
        kept
    }

    /// The values of all points of the cells, a row a cell, padding included. It is much faster than
    /// splitting down to the leaves. `suffixes` comes from [`Subdivision::suffixes`] for the cells' depth.
    pub fn values(&self, cells: &Cells, suffixes: &Matrix) -> Matrix {
        product(cells.vectors.view(), suffixes.view())
    }

    /// The basis of a depth at all of its suffixes, of which there must be few.
    pub fn suffixes(&self, depth: usize) -> Matrix {
        let end = Matrix::new(1, 1, vec![self.unit.value()]);
        self.cores[depth..]
            .iter()
            .rev()
            .fold(end, |columns, core| product(core.tall(), columns.view()).with_rows(core.left))
    }

    /// Points with high values, best first, or with low ones if `sign` is negative. A beam keeps `width`
    /// cells a depth: half by their mean, and half by how far their values may reach.
    pub fn beam(&self, sign: f64, width: usize) -> Vec<(Vec<usize>, f64)> {
        let mut cells = self.root();
        while !self.is_leaf(&cells) {
            let children = self.split(&cells);
            let summaries = self.summaries(&children);
            let mut order: Vec<usize> =
                (0..children.count()).filter(|&cell| self.is_on_grid(&children, cell)).collect();
            // A Gaussian sample of n values reaches about sqrt(2 ln n) deviations.
            let typical = (4.0 * self.bonds[children.depth].root_count.ln()).sqrt();
            let mut start = 0;
            for (spread, count) in [(0.5 * typical, width.div_ceil(2)), (3.0 * typical, width / 2)] {
                let score = |cell: usize| {
                    let summary = &summaries[cell];
                    (sign * summary.mean + spread * summary.deviation).min(if sign > 0.0 {
                        summary.high
                    } else {
                        -summary.low
                    })
                };
                if count > 0 && start + count < order.len() {
                    order[start..].select_nth_unstable_by(count, |&a, &b| score(b).total_cmp(&score(a)));
                }
                start += count;
            }
            order.truncate(width.max(1));
            cells = children.select(&order);
        }
        let mut found: Vec<(usize, f64)> =
            self.summaries(&cells).iter().map(|summary| summary.mean).enumerate().collect();
        found.sort_by(|a, b| (sign * b.1).total_cmp(&(sign * a.1)));
        found.into_iter().map(|(cell, value)| (cells.prefix(cell), value)).collect()
    }
}

/// The least and greatest values that a quick search found. The true range may be a little wider.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Range {
    /// The least value found.
    pub low: f64,
    /// The greatest value found.
    pub high: f64,
    /// The point of the least value.
    pub low_point: Vec<usize>,
    /// The point of the greatest value.
    pub high_point: Vec<usize>,
}

impl Field {
    /// A quick estimate of the range of the values, by a beam search.
    pub fn range(&self) -> Range {
        let tree = Subdivision::quick(self);
        let (low, high) =
            rayon::join(|| tree.beam(-1.0, 128).swap_remove(0), || tree.beam(1.0, 128).swap_remove(0));
        Range { low: low.1, high: high.1, low_point: low.0, high_point: high.0 }
    }
}

impl Train {
    /// [`Field::range`] over all points of the train.
    pub fn range(&self) -> crate::Result<Range> {
        Ok(Field::bare(self.clone())?.range())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Layout, Span};

    #[test]
    fn the_limits_of_any_box_hold_its_values_and_close_on_a_point() {
        let mut rng = fastrand::Rng::with_seed(1);
        for layout in [Layout::Interleaved, Layout::Sequential, Layout::Whole] {
            let grid = Grid::new(&[37, 64], layout).unwrap();
            let field = Field::new(Train::random(&grid.dims(), 3, 5).unwrap(), grid).unwrap();
            let tree = Subdivision::new(&field);
            let slack = 1e-12 * field.typical_size().value();
            for longest in [1, 4, 64].repeat(50) {
                let ranges = [37, 64].map(|len| {
                    let start = rng.u64(..len);
                    start..len.min(start + rng.u64(1..=longest))
                });
                let [low, high] = tree.limits(&ranges);
                let values = field.block(&ranges.map(|range| Span::new(range, 1))).unwrap();
                assert!(values.iter().all(|value| (low - slack..=high + slack).contains(value)));
                assert!(longest > 1 || high - low < slack);
            }
        }
    }
}
