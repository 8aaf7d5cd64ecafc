//! The values of a field on a box, or on any product of lists of indices.
//!
//! The train is cut at one bond. The prefixes and the suffixes that the lists need are contracted separately, and
//! one matrix product joins them.

use std::cmp::Ordering;

use super::Field;
use crate::grid::outer_sums;
use crate::limits::MAX_DENSE;
use crate::linalg::{Matrix, product};
use crate::scaled::normalise;
use crate::train::Frames;
use crate::{Boxes, Core, Result, Scalar, Site, Span, ensure};

/// Values that are streamed at a time. Fewer would repeat the contraction of the prefixes too often.
pub(super) const BLOCK: u64 = 1 << 21;

/// What one site adds to the partial indices of its axis.
struct Growth {
    axis: usize,
    /// The digits that occur.
    digits: Vec<usize>,
    /// For each new partial index: the place of the old one, and that of its digit among `digits`.
    links: Vec<(usize, usize)>,
}

/// The growth of each of `sites` in turn. `part` gives the part of an index that the sites so far fix, and `before`
/// the part that the earlier sites do.
fn growths<'a>(
    sites: impl Iterator<Item = &'a Site>,
    indices: &[Vec<u64>],
    part: impl Fn(&Site, u64) -> u64,
    before: impl Fn(&Site, u64) -> u64,
) -> Vec<Growth> {
    let mut known: Vec<Vec<u64>> = vec![vec![0]; indices.len()];
    let growth = |site: &Site| {
        let parts = distinct(indices[site.axis].iter().map(|&index| part(site, index)));
        let digit = |index: u64| (index / site.stride % site.dim as u64) as usize;
        let digits = distinct(parts.iter().map(|&index| digit(index)));
        let link =
            |&index: &u64| (place(&known[site.axis], before(site, index)), place(&digits, digit(index)));
        let links = parts.iter().map(link).collect();
        known[site.axis] = parts;
        Growth { axis: site.axis, digits, links }
    };
    sites.map(growth).collect()
}

fn distinct<N: Ord>(values: impl Iterator<Item = N>) -> Vec<N> {
    let mut values: Vec<N> = values.collect();
    values.sort();
    values.dedup();
    values
}

fn place<N: Ord>(sorted: &[N], value: N) -> usize {
    sorted.partition_point(|other| *other < value)
}

/// The high part of an index, down to this site's digit.
fn high(site: &Site, index: u64) -> u64 {
    index - index % site.stride
}

/// The low part of an index, up to this site's digit.
fn low(site: &Site, index: u64) -> u64 {
    index % (site.stride * site.dim as u64)
}

/// The number of rows before each growth, and after the last.
fn row_counts(growths: &[Growth], axes: usize) -> Vec<f64> {
    let mut counts = vec![1.0; axes];
    let mut rows = vec![1.0];
    for growth in growths {
        let count = growth.links.len() as f64;
        rows.push(rows[rows.len() - 1] / std::mem::replace(&mut counts[growth.axis], count) * count);
    }
    rows
}

/// One end of the train, contracted at a product of partial indices. Its rows are in C order.
struct End<T> {
    frames: Frames<T>,
    /// The number of partial indices of each axis.
    counts: Vec<usize>,
}

impl<T: Scalar> End<T> {
    fn new(axes: usize) -> Self {
        Self { frames: Frames::start(), counts: vec![1; axes] }
    }

    /// For each axis, how many rows apart its neighbouring partial indices lie.
    fn strides(&self) -> Vec<usize> {
        let mut strides = vec![1; self.counts.len()];
        (1..strides.len()).rev().for_each(|axis| strides[axis - 1] = strides[axis] * self.counts[axis]);
        strides
    }

    /// Takes in one more core, from its left side or from its right.
    fn grow(&mut self, core: &Core<T>, growth: &Growth, from_left: bool) {
        let rows = self.frames.rows.view();
        let width = growth.digits.len();
        let children = if from_left && width == core.dim {
            core.extend(rows)
        } else {
            let bond = if from_left { core.right } else { core.left };
            let mut children = Matrix::zeros(rows.rows * width, bond);
            for (column, &digit) in growth.digits.iter().enumerate() {
                let part = product(rows, if from_left { core.slice(digit) } else { core.slice(digit).t() });
                (0..rows.rows)
                    .for_each(|row| children.row_mut(row * width + column).copy_from_slice(part.row(row)));
            }
            children
        };
        let strides = self.strides();
        let offsets = |axis: usize| match axis == growth.axis {
            true => {
                growth.links.iter().map(|(parent, digit)| parent * strides[axis] * width + digit).collect()
            }
            false => (0..self.counts[axis]).map(|place| place * strides[axis] * width).collect(),
        };
        let varies = |axis: &usize| *axis == growth.axis || self.counts[*axis] > 1;
        self.frames.rows = children.select(&outer_sums((0..strides.len()).filter(varies).map(offsets)));
        self.frames.exponent += normalise(&mut self.frames.rows.data);
        self.counts[growth.axis] = growth.links.len();
    }
}

impl<T: Scalar> Field<T> {
    /// The values at every combination of one index from each list, in C order. A missing value is NaN.
    ///
    /// ```
    /// use tt_core::{Field, Grid, Layout, Options};
    /// let values: Vec<f64> = (0..2000).map(f64::from).collect();
    /// let field = Field::from_dense(&values, Grid::new(&[20, 100], Layout::Interleaved)?, &Options::new())?.value;
    /// let corners = field.select(&[vec![0, 19], vec![0, 99]])?;
    /// assert!(corners.iter().zip([0.0, 99.0, 1900.0, 1999.0]).all(|(got, want)| (got - want).abs() < 1e-9));
    /// # Ok::<(), tt_core::Error>(())
    /// ```
    pub fn select(&self, indices: &[Vec<u64>]) -> Result<Vec<T>> {
        let shape = self.grid.shape();
        ensure!(
            indices.len() == shape.len(),
            "the grid {} needs {} lists of indices",
            self.grid,
            shape.len()
        );
        let is_inside = indices.iter().zip(&shape).all(|(list, len)| list.iter().all(|i| i < len));
        ensure!(is_inside, "an index is outside the grid {}", self.grid);
        let points: f64 = indices.iter().map(|list| list.len() as f64).product();
        ensure!(points <= MAX_DENSE as f64, "{points:.1e} values are too many to hold as a dense array");
        if points == 0.0 {
            return Ok(Vec::new());
        }
        let mut values = self.gathered(self.grid.sites(), indices);
        if let Some(missing) = self.grid.missing() {
            let mut stride = shape.iter().product::<u64>();
            let flats = indices.iter().zip(&shape).map(|(list, len)| {
                stride /= len;
                list.iter().map(|i| i * stride).collect()
            });
            missing.for_each_among(outer_sums(flats).into_iter(), |place| {
                values[place] = T::from_parts(f64::NAN, f64::NAN)
            });
        }
        Ok(values)
    }

    /// The values where one list is a long run. Its axis is cut in two at a site of this `stride`, so that the
    /// bookkeeping is over two short lists.
    fn gathered_in_two(&self, sites: &[Site], indices: &[Vec<u64>], axis: usize, stride: u64) -> Vec<T> {
        let cut = |site: &Site| match site.axis.cmp(&axis) {
            Ordering::Less => *site,
            Ordering::Equal if site.stride >= stride => Site { stride: site.stride / stride, ..*site },
            _ => Site { axis: site.axis + 1, ..*site },
        };
        let run = &indices[axis];
        let highs: Vec<u64> = (run[0] / stride..=run[run.len() - 1] / stride).collect();
        let inner: usize = indices[axis + 1..].iter().map(Vec::len).product();
        let slab = highs.len() * stride as usize * inner;
        let skipped = (run[0] % stride) as usize * inner;
        let lists = [&indices[..axis], &[highs, (0..stride).collect()], &indices[axis + 1..]].concat();
        let values = self.gathered(&sites.iter().map(cut).collect::<Vec<_>>(), &lists);
        values.chunks(slab).flat_map(|slab| &slab[skipped..][..run.len() * inner]).copied().collect()
    }

    fn gathered(&self, sites: &[Site], indices: &[Vec<u64>]) -> Vec<T> {
        if let Some(site) = middle_of_long_run(sites, indices) {
            return self.gathered_in_two(sites, indices, site.axis, site.stride);
        }
        let cores = self.train.cores();
        let forward = growths(sites.iter(), indices, high, |site, index| index - low(site, index));
        let backward = growths(sites.iter().rev(), indices, low, |site, index| index % site.stride);
        let bond = cheapest_bond(cores, &forward, &backward, indices.len());
        let mut front = End::new(indices.len());
        let mut back = End::new(indices.len());
        cores[..bond].iter().zip(&forward).for_each(|(core, growth)| front.grow(core, growth, true));
        cores[bond..].iter().rev().zip(&backward).for_each(|(core, growth)| back.grow(core, growth, false));
        let all = front.frames.meet(0..front.frames.rows.rows, &back.frames, self.train.exponent());

        let mut extents = vec![1; indices.len()];
        sites[bond..].iter().for_each(|site| extents[site.axis] *= site.dim as u64);
        let front_strides = front.strides();
        let back_strides = back.strides();
        let offsets = |axis: usize| -> Vec<usize> {
            let split = |index: u64| [index / extents[axis], index % extents[axis]];
            let [highs, lows] =
                [0, 1].map(|part| distinct(indices[axis].iter().map(|&index| split(index)[part])));
            let offset = |&index: &u64| {
                let [high, low] = split(index);
                place(&highs, high) * front_strides[axis] * all.cols + place(&lows, low) * back_strides[axis]
            };
            indices[axis].iter().map(offset).collect()
        };
        let last = offsets(indices.len() - 1);
        let starts = outer_sums((0..indices.len() - 1).map(offsets));
        let mut values = Vec::with_capacity(starts.len() * last.len());
        starts.iter().for_each(|start| values.extend(last.iter().map(|offset| all.data[start + offset])));
        values
    }

    /// Hands every value to `sink` in C order, a few million at a time. A missing value is NaN.
    pub fn stream(&self, sink: &mut dyn FnMut(&[T]) -> Result<()>) -> Result<()> {
        self.stream_part(&self.grid.spans(), sink)
    }

    /// [`Field::stream`] for one span of each axis. The rest of the field is not computed.
    pub fn stream_part(&self, spans: &[Span], sink: &mut dyn FnMut(&[T]) -> Result<()>) -> Result<()> {
        let counts: Vec<u64> = spans.iter().map(|span| span.count).collect();
        for block in Boxes::in_order(&counts, BLOCK).iter() {
            let within = |(part, span): (&Span, &Span)| {
                part.indices().into_iter().map(|place| span.at(place)).collect()
            };
            sink(&self.select(&block.iter().zip(spans).map(within).collect::<Vec<_>>())?)?;
        }
        Ok(())
    }
}

/// The site that best halves the digits of a long run of consecutive indices, if a list is one.
fn middle_of_long_run<'a>(sites: &'a [Site], indices: &[Vec<u64>]) -> Option<&'a Site> {
    /// Sorting the digits of a shorter list costs little beside its values.
    const LONG: usize = 1 << 12;
    let is_long_run =
        |list: &Vec<u64>| list.len() >= LONG && list.windows(2).all(|pair| pair[1] == pair[0] + 1);
    let axis = indices.iter().position(is_long_run)?;
    let strides = 2..=(indices[axis].len() as u64).isqrt();
    sites.iter().find(|site| site.axis == axis && strides.contains(&site.stride))
}

/// The bond at which joining the two ends takes the fewest multiply-adds.
fn cheapest_bond<T: Scalar>(
    cores: &[Core<T>],
    forward: &[Growth],
    backward: &[Growth],
    axes: usize,
) -> usize {
    /// Moving a value in memory costs about this many multiply-adds of a matrix product.
    const MOVE: f64 = 20.0;
    let costs = |cores: &mut dyn Iterator<Item = &Core<T>>, growths: &[Growth], rows: &[f64]| {
        let mut total = vec![0.0];
        for (k, (core, growth)) in cores.zip(growths).enumerate() {
            let each = (core.left * core.right) as f64 + MOVE * core.left.max(core.right) as f64;
            total.push(total[k] + rows[k] * growth.digits.len() as f64 * each);
        }
        total
    };
    let prefixes = row_counts(forward, axes);
    let suffixes = row_counts(backward, axes);
    let front = costs(&mut cores.iter(), forward, &prefixes);
    let back = costs(&mut cores.iter().rev(), backward, &suffixes);
    let cost = |bond: usize| {
        let rest = cores.len() - bond;
        let rank = cores.get(bond).map_or(1, |core| core.left) as f64;
        front[bond] + back[rest] + prefixes[bond] * suffixes[rest] * (rank + MOVE)
    };
    (0..=cores.len()).min_by(|&a, &b| cost(a).total_cmp(&cost(b))).unwrap_or(0)
}

#[cfg(test)]
mod tests {
    use crate::{Field, Grid, Layout, Train};

    #[test]
    fn a_long_run_that_starts_anywhere_has_the_values_of_its_points() {
        let grid = Grid::new(&[3, 20_000, 4], Layout::Interleaved).unwrap();
        let field = Field::new(Train::<f64>::random(&grid.dims(), 3, 1).unwrap(), grid).unwrap();
        let values = field.select(&[vec![2, 0], (777..20_000).collect(), vec![1, 3]]).unwrap();
        assert_eq!(values.len(), 4 * 19_223);
        for (place, got) in (0u64..).zip(values).step_by(7) {
            let want =
                field.value(&[2 - place / 38_446 * 2, 777 + place / 2 % 19_223, 1 + place % 2 * 2]).unwrap();
            assert!((got - want).abs() <= 1e-9 * want.abs().max(1e-3), "{place}");
        }
    }
}
