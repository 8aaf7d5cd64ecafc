//! A partition of a grid into cells, so that a check can draw points from every one, however small.

use std::ops::Range;

use crate::linalg::{Matrix, simd};
use crate::scaled::normalise;
use crate::thresholds::CHAIN_ROUNDOFF;
use crate::{Grid, Scalar, Scaled, Train};

/// A partition of a grid into boxes of very different sizes. [`Cross::with_strata`](crate::Cross::with_strata)
/// checks a result in all of them.
///
/// It starts as the one cell 0. A cell at depth `d` splits by the site `d` of the grid that gives the order,
/// which need not be the layout of any train.
pub struct Strata {
    order: Grid,
    cells: Vec<Cell>,
    /// The base-2 logarithm of the number of points of a cell of each depth.
    log_volumes: Vec<f64>,
}

#[derive(Clone, Copy)]
struct Cell {
    parent: usize,
    /// Zero if the cell is not split.
    first_child: usize,
    depth: usize,
    /// How far apart the function's values can lie, if a jump or a kink may cross the cell. Otherwise zero.
    roughness: f64,
    /// Limits on the magnitude of the function.
    least: f64,
    most: f64,
}

/// What the norms of a train on the cells prove about its error.
pub(crate) struct Mismatch {
    pub squared_error: Scaled,
    /// A point in each of the worst cells.
    pub points: Vec<Vec<usize>>,
}

/// How often each cell is drawn from.
pub(crate) struct Shares<'a> {
    strata: &'a Strata,
    /// One for each cell. They add up to 1.
    shares: Vec<f64>,
    /// The part of the draws that goes to rough cells in proportion to what they could hide.
    pub rough_share: f64,
    /// The squared error that rough cells would hold if all their points were as wrong as they can be.
    pub at_stake: Scaled,
}

/// Where there are rough cells, they get this part of the draws. The rest is spread evenly over all cells.
const ROUGH_SHARE: f64 = 0.5;

impl Strata {
    /// The partition whose one cell is the whole grid.
    pub fn new(order: Grid) -> Self {
        let mut log_volumes = vec![0.0; order.sites().len() + 1];
        for (depth, site) in order.sites().iter().enumerate().rev() {
            log_volumes[depth] = log_volumes[depth + 1] + (site.dim as f64).log2();
        }
        let root =
            Cell { parent: 0, first_child: 0, depth: 0, roughness: 0.0, least: 0.0, most: f64::INFINITY };
        Self { order, cells: vec![root], log_volumes }
    }

    /// Splits a cell, and returns its children in the order of the digits. A single point has none.
    pub fn split(&mut self, cell: usize) -> Range<usize> {
        let depth = self.cells[cell].depth;
        let Some(site) = self.order.sites().get(depth) else { return 0..0 };
        let first = self.cells.len();
        let child = Cell {
            parent: cell,
            first_child: 0,
            depth: depth + 1,
            roughness: 0.0,
            least: 0.0,
            most: f64::INFINITY,
        };
        self.cells.resize(first + site.dim, child);
        self.cells[cell].first_child = first;
        first..self.cells.len()
    }

    /// Says that a jump or a kink may cross a cell, in which the function's values lie at most `spread` apart.
    pub fn mark_rough(&mut self, cell: usize, spread: f64) {
        self.cells[cell].roughness = if spread.is_nan() { f64::MAX } else { spread.min(f64::MAX) };
    }

    /// Says that the function's magnitude stays between two numbers in a cell.
    pub fn limit(&mut self, cell: usize, least: f64, most: f64) {
        self.cells[cell].least = least;
        self.cells[cell].most = most;
    }

    /// Compares a train's root mean square on each cell with the function's limits there. That shows a faint copy
    /// of a peak, which no sample would meet. There is no answer unless the cells are prefixes of the train's grid,
    /// and the multiply-adds are at most `work`.
    pub(crate) fn mismatch<T: Scalar>(
        &self,
        train: &Train<T>,
        grid: &Grid,
        work: f64,
        count: usize,
    ) -> Option<Mismatch> {
        let cost = |cell: &Cell| {
            if cell.first_child == 0 { 0.0 } else { train.cores()[cell.depth].data().len() as f64 }
        };
        if grid.sites() != self.order.sites()
            || grid.has_gaps()
            || self.cells.iter().map(cost).sum::<f64>() > work
        {
            return None;
        }
        let train = train.right_orthogonal();
        let mut open = vec![0];
        let mut rows = Matrix::identity(1);
        let mut exponent = train.exponent();
        let mut wrong: Vec<(Scaled, usize)> = Vec::new();
        for (depth, core) in train.cores().iter().enumerate() {
            let split: Vec<usize> =
                (0..open.len()).filter(|&row| self.cells[open[row]].first_child != 0).collect();
            rows = core.extend(rows.select(&split).view());
            exponent += normalise(&mut rows.data);
            open = split
                .iter()
                .flat_map(|&row| {
                    (0..core.dim()).map(|digit| self.cells[open[row]].first_child + digit).collect::<Vec<_>>()
                })
                .collect();
            let volume = Scaled::exp2(self.log_volumes[depth + 1]);
            let unit = Scaled::new(1.0, exponent) / volume.sqrt();
            for (row, &id) in open.iter().enumerate().filter(|(_, id)| self.cells[**id].first_child == 0) {
                let rms = (Scaled::from(simd::squared_norm(rows.row(row)).sqrt()) * unit).value();
                let gap = (rms - self.cells[id].most).max(self.cells[id].least - rms)
                    - CHAIN_ROUNDOFF * (unit.value() + rms);
                wrong.extend(
                    (gap > 0.0 && gap.is_finite()).then(|| (Scaled::from(gap) * gap.into() * volume, id)),
                );
            }
        }
        wrong.sort_by(|a, b| b.0.log2().total_cmp(&a.0.log2()));
        let points = wrong.iter().take(count).map(|&(_, cell)| heaviest(&train, self.prefix(cell))).collect();
        Some(Mismatch { squared_error: wrong.iter().fold(0.0.into(), |sum, wrong| sum + wrong.0), points })
    }

    /// The digits that lead to a cell.
    fn prefix(&self, mut cell: usize) -> Vec<usize> {
        let mut digits = Vec::new();
        while cell != 0 {
            let parent = self.cells[cell].parent;
            digits.push(cell - self.cells[parent].first_child);
            cell = parent;
        }
        digits.reverse();
        digits
    }

    pub(crate) fn shape(&self) -> Vec<u64> {
        self.order.shape()
    }

    /// The number of cells that are not split.
    pub(crate) fn leaf_count(&self) -> usize {
        self.cells.iter().filter(|cell| cell.first_child == 0).count()
    }

    pub(crate) fn shares(&self) -> Shares<'_> {
        let stake = |cell: &Cell| {
            let is_rough = cell.first_child == 0 && cell.roughness > 0.0;
            if is_rough {
                Scaled::exp2(self.log_volumes[cell.depth] + 2.0 * cell.roughness.log2())
            } else {
                0.0.into()
            }
        };
        let at_stake = self.cells.iter().fold(Scaled::from(0.0), |sum, cell| sum + stake(cell));
        let rough_share = if at_stake.is_zero() { 0.0 } else { ROUGH_SHARE };
        let even = (1.0 - rough_share) / self.leaf_count() as f64;
        let share = |cell: &Cell| match cell.first_child {
            0 if cell.roughness > 0.0 => even + rough_share * (stake(cell) / at_stake).value(),
            0 => even,
            _ => 0.0,
        };
        Shares { strata: self, shares: self.cells.iter().map(share).collect(), rough_share, at_stake }
    }

    /// A uniformly random index within a cell. It may lie in the padding.
    fn random_index(&self, mut cell: usize, rng: &mut fastrand::Rng) -> Vec<u64> {
        let sites = self.order.sites();
        let mut index = vec![0; self.order.axes().len()];
        for site in &sites[self.cells[cell].depth..] {
            index[site.axis] += rng.u64(..site.dim as u64) * site.stride;
        }
        while cell != 0 {
            let parent = self.cells[cell].parent;
            let site = sites[self.cells[parent].depth];
            index[site.axis] += (cell - self.cells[parent].first_child) as u64 * site.stride;
            cell = parent;
        }
        index
    }

    fn leaf_at(&self, index: &[u64]) -> usize {
        let mut cell = 0;
        for site in self.order.sites() {
            if self.cells[cell].first_child == 0 {
                break;
            }
            cell = self.cells[cell].first_child + (index[site.axis] / site.stride % site.dim as u64) as usize;
        }
        cell
    }
}

/// The point that a prefix leads to in a right-orthogonal train if each further digit is the one of most weight.
fn heaviest<T: Scalar>(train: &Train<T>, mut point: Vec<usize>) -> Vec<usize> {
    let mut row = Matrix::identity(1);
    for (site, core) in train.cores().iter().enumerate() {
        let children = core.extend(row.view());
        let weight = |digit: &usize| simd::squared_norm(children.row(*digit));
        if site == point.len() {
            point.push((0..core.dim()).max_by(|a, b| weight(a).total_cmp(&weight(b))).unwrap_or(0));
        }
        row = children.select(&[point[site]]);
        normalise(&mut row.data);
    }
    point
}

impl Shares<'_> {
    /// About `count` indices. The draws are evenly spaced, so no cell with a share above `1 / count` is missed.
    pub fn draw(&self, count: usize, rng: &mut fastrand::Rng) -> Vec<Vec<u64>> {
        let mut indices = Vec::with_capacity(count + 1);
        let mut credit = rng.f64();
        for (cell, share) in self.shares.iter().enumerate() {
            credit += share * count as f64;
            while credit >= 1.0 {
                credit -= 1.0;
                indices.push(self.strata.random_index(cell, rng));
            }
        }
        indices.retain(|index| self.strata.order.holds(index));
        indices
    }

    /// The base-2 logarithm of how often `count` draws give this index, on average.
    pub fn log_density(&self, count: usize, index: &[u64]) -> f64 {
        let cell = self.strata.leaf_at(index);
        (count as f64 * self.shares[cell]).log2() - self.strata.log_volumes[self.strata.cells[cell].depth]
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Layout;

    /// Cells that close in on the first point of a padded grid, with the last one rough.
    fn nested() -> Strata {
        let mut strata = Strata::new(Grid::new(&[100, 64], Layout::Interleaved).unwrap());
        let innermost = (0..10).fold(0, |cell, _| strata.split(cell).start);
        strata.mark_rough(innermost, 2.0);
        strata
    }

    #[test]
    fn inverse_densities_add_up_to_the_number_of_points() {
        let strata = nested();
        let shares = strata.shares();
        let drawn = shares.draw(200_000, &mut fastrand::Rng::with_seed(1));
        let points: f64 = drawn.iter().map(|index| (-shares.log_density(200_000, index)).exp2()).sum();
        assert!((points / 6400.0 - 1.0).abs() < 0.02, "{points}");
    }

    #[test]
    fn weight_in_a_cell_where_the_function_is_nil_is_proven_error() {
        let grid = Grid::new(&[1 << 40], Layout::Interleaved).unwrap();
        let mut strata = Strata::new(grid.clone());
        let upper = strata.split(0).end - 1;
        strata.limit(upper, 0.0, 0.0);
        let ghost = grid.digits(&[(1 << 39) + 12_345]);
        let train = Train::<f64>::delta(&grid.dims(), &ghost).unwrap().scaled(3.0);
        let found = strata.mismatch(&train, &grid, 1e6, 4).unwrap();
        assert!((found.squared_error.value() - 9.0).abs() < 1e-9 && found.points == [ghost]);
    }

    #[test]
    fn a_rough_cell_puts_its_points_times_its_squared_spread_at_stake() {
        assert_eq!(nested().shares().at_stake.value(), 8.0 * 4.0);
    }
}
