//! The values of a field on a box, or on any product of lists of indices.
//!
//! The train is cut at one bond. The prefixes and the suffixes that the lists need are contracted separately, and
//! one matrix product joins them. On a grid that can be visited, that bond and the order of every sum are fixed. So a
//! point has one value down to its last bit, whatever else is asked for with it, and `f == amax(f)` holds somewhere.

use std::cmp::Ordering;

use super::Field;
use super::ends::{End, distinct, is_all, place};
use crate::grid::outer_sums;
use crate::kind::snapped;
use crate::limits::{MAX_DENSE, MAX_VISITED};
use crate::linalg::{ordered_product, simd};
use crate::scaled::shift;
use crate::visit::MOVE;
use crate::{Blocks, Core, Effort, Missing, Options, Result, Scalar, Site, Span, Visitor, ensure};

/// Values whose scale is held apart, so that neither they nor their squares overflow.
pub(super) struct ScaledBlock<T> {
    pub values: Vec<T>,
    /// The power of two that multiplies them.
    pub exponent: i64,
}

/// A bond at which to join the two ends, and what that takes.
#[derive(Clone, Copy, Debug)]
struct Cut {
    bond: usize,
    effort: Effort,
}

/// One end of the train, contracted up to a bond.
#[derive(Clone, Copy, Debug)]
struct Reach {
    /// The prefixes or the suffixes that it has there.
    frames: f64,
    effort: Effort,
}

impl<T: Scalar> Blocks<T> for Field<T> {
    fn block(&self, spans: &[Span]) -> Result<Vec<T>> {
        Self::block(self, spans)
    }

    fn effort(&self, spans: &[Span]) -> Effort {
        self.cut(&spans.iter().map(|span| span.count).collect::<Vec<_>>()).effort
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
        let ScaledBlock { mut values, exponent } = self.scaled_values(indices);
        shift(&mut values, exponent);
        Ok(values)
    }

    /// The values on one span of each axis, in C order. A missing value is NaN.
    pub fn block(&self, spans: &[Span]) -> Result<Vec<T>> {
        self.select(&spans.iter().map(|span| span.indices()).collect::<Vec<_>>())
    }

    pub(super) fn scaled_block(&self, spans: &[Span]) -> ScaledBlock<T> {
        self.scaled_values(&spans.iter().map(|span| span.indices()).collect::<Vec<_>>())
    }

    fn scaled_values(&self, indices: &[Vec<u64>]) -> ScaledBlock<T> {
        let bond = self.cut(&indices.iter().map(|list| list.len() as u64).collect::<Vec<_>>()).bond;
        let mut block = self.gathered(self.grid.sites(), indices, bond);
        if self.kind.is_whole() && block.exponent < i64::from(f64::MANTISSA_DIGITS) {
            shift(&mut block.values, std::mem::take(&mut block.exponent));
            simd::wide(
                #[inline(always)]
                || block.values.iter_mut().for_each(|value| *value = T::from(snapped(value.re()))),
            );
        }
        if let Some(missing) = self.grid.missing() {
            mark_missing(missing, indices, &mut block.values);
        }
        block
    }

    /// Where to cut for a box of these lengths.
    fn cut(&self, counts: &[u64]) -> Cut {
        let efforts = self.efforts(counts);
        let is_fixed = self.grid.points().value() <= MAX_VISITED;
        let bond = if is_fixed { self.fixed_bond() } else { cheapest(efforts.iter().map(|own| own.work)) };
        Cut { bond, effort: efforts[bond] }
    }

    /// The one bond for all boxes. It suits the whole grid, and the maps along its first and its last two axes.
    fn fixed_bond(&self) -> usize {
        /// A field is asked for about this many maps for each time that it is visited.
        const MAPS: f64 = 8.0;
        let shape = self.grid.shape();
        let map_from = |first: usize| {
            let count =
                |(axis, &len): (usize, &u64)| if (first..first + 2).contains(&axis) { len } else { 1 };
            self.efforts(&shape.iter().enumerate().map(count).collect::<Vec<_>>())
        };
        let whole = self.efforts(&shape);
        let maps = [0, shape.len().saturating_sub(2)].map(map_from);
        cheapest(
            (0..whole.len()).map(|bond| whole[bond].work + MAPS * (maps[0][bond].work + maps[1][bond].work)),
        )
    }

    /// For each bond, both ends included, what a box of these lengths takes if the train is cut there.
    fn efforts(&self, counts: &[u64]) -> Vec<Effort> {
        /// The bookkeeping of one site costs about this many multiply-adds, however small the box is.
        const SITE_WORK: f64 = 1e4;
        /// Reading an entry of a core from memory costs about this many.
        const ENTRY_WORK: f64 = 8.0;
        let sites = self.grid.sites();
        let cores = self.train.cores();
        let end = |order: &mut dyn Iterator<Item = usize>,
                   bond: fn(&Core<T>) -> usize,
                   parts: &dyn Fn(&Site) -> u64| {
            let mut own = vec![1.0; counts.len()];
            let mut frames = 1.0;
            let mut effort = Effort::default();
            let mut ends = vec![Reach { frames, effort }];
            for k in order {
                let site = &sites[k];
                let grown = parts(site) as f64;
                let digits = grown.min(site.dim as f64);
                frames = frames / std::mem::replace(&mut own[site.axis], grown) * grown;
                let entries = (cores[k].left * cores[k].right) as f64;
                let values = frames * bond(&cores[k]) as f64;
                let work = (frames + ENTRY_WORK * digits) * entries + MOVE * values + SITE_WORK;
                effort = effort.then(Effort { work, values });
                ends.push(Reach { frames, effort });
            }
            ends
        };
        let fronts = end(&mut (0..sites.len()), Core::right, &|site| counts[site.axis].div_ceil(site.stride));
        let backs = end(&mut (0..sites.len()).rev(), Core::left, &|site| {
            counts[site.axis].min(site.stride * site.dim as u64)
        });
        let joined = |bond: usize| {
            let front = fronts[bond];
            let back = backs[sites.len() - bond];
            let rank = cores.get(bond).map_or(1, |core| core.left) as f64;
            let values = front.frames * back.frames;
            front.effort.then(back.effort).then(Effort { work: values * (rank + MOVE), values })
        };
        (0..=sites.len()).map(joined).collect()
    }

    /// The values where one list is a long run. Its axis is cut in two at the site `middle`, so that the
    /// bookkeeping is over two short lists.
    fn gathered_in_two(
        &self,
        sites: &[Site],
        indices: &[Vec<u64>],
        bond: usize,
        middle: Site,
    ) -> ScaledBlock<T> {
        let Site { axis, stride, .. } = middle;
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
        let block = self.gathered(&sites.iter().map(cut).collect::<Vec<_>>(), &lists, bond);
        if slab == run.len() * inner {
            return block;
        }
        let kept: Vec<&[T]> =
            block.values.chunks(slab).map(|slab| &slab[skipped..][..run.len() * inner]).collect();
        ScaledBlock { values: kept.concat(), exponent: block.exponent }
    }

    fn gathered(&self, sites: &[Site], indices: &[Vec<u64>], bond: usize) -> ScaledBlock<T> {
        if let Some(&middle) = middle_of_long_run(sites, indices) {
            return self.gathered_in_two(sites, indices, bond, middle);
        }
        let cores = self.train.cores();
        let front = End::front(&cores[..bond], &sites[..bond], indices);
        let back = End::back(&cores[bond..], &sites[bond..], indices);
        let all = ordered_product(front.frames.view(), back.frames.view());
        let exponent = self.train.exponent().saturating_add(front.exponent + back.exponent);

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
        let is_in_order =
            is_all(&last, last.len()) && starts.iter().copied().eq((0..all.data.len()).step_by(last.len()));
        if is_in_order && starts.len() * last.len() == all.data.len() {
            return ScaledBlock { values: all.data, exponent };
        }
        let mut values = Vec::with_capacity(starts.len() * last.len());
        starts.iter().for_each(|start| values.extend(last.iter().map(|offset| all.data[start + offset])));
        ScaledBlock { values, exponent }
    }

    /// Hands every value to `sink` in C order, about a million at a time. A missing value is NaN.
    pub fn stream(&self, sink: &mut dyn FnMut(&[T]) -> Result<()>) -> Result<()> {
        self.stream_part(&self.grid.spans(), sink)
    }

    /// [`Field::stream`] for one span of each axis. The rest of the field is not computed.
    pub fn stream_part(&self, spans: &[Span], sink: &mut dyn FnMut(&[T]) -> Result<()>) -> Result<()> {
        Visitor::in_order(spans, Visitor::STREAMED, &Options::new()).stream(
            "",
            |spans| self.block(spans),
            |values| sink(&values),
        )
    }
}

/// The place of the least work.
fn cheapest(works: impl Iterator<Item = f64>) -> usize {
    works.enumerate().min_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |(bond, _)| bond)
}

/// Makes NaN of the missing ones among the values at a product of lists of indices.
fn mark_missing<T: Scalar>(missing: &Missing, indices: &[Vec<u64>], values: &mut [T]) {
    let nan = T::from_parts(f64::NAN, f64::NAN);
    let Some((last, outer)) = indices.split_last() else { return };
    let mut stride = missing.shape().iter().product::<u64>();
    let flats = outer.iter().zip(missing.shape()).map(|(list, len)| {
        stride /= len;
        list.iter().map(|i| i * stride).collect()
    });
    let is_run = is_run(last);
    for (start, row) in outer_sums(flats).into_iter().zip(values.chunks_exact_mut(last.len())) {
        if !is_run {
            missing.for_each_among(last.iter().map(|i| start + i), |place| row[place] = nan);
            continue;
        }
        let first = start + last[0];
        for hole in missing.within(first..first + last.len() as u64) {
            row[(hole.start - first) as usize..(hole.end - first) as usize].fill(nan);
        }
    }
}

fn is_run(indices: &[u64]) -> bool {
    indices.windows(2).all(|pair| pair[1] == pair[0] + 1)
}

/// The site that best halves the digits of a long run of consecutive indices, if a list is one.
fn middle_of_long_run<'a>(sites: &'a [Site], indices: &[Vec<u64>]) -> Option<&'a Site> {
    /// Sorting the digits of a shorter list costs little beside its values.
    const LONG: usize = 1 << 12;
    let axis = indices.iter().position(|list| list.len() >= LONG && is_run(list))?;
    let strides = 2..=(indices[axis].len() as u64).isqrt();
    sites.iter().find(|site| site.axis == axis && strides.contains(&site.stride))
}

#[cfg(test)]
mod tests {
    use crate::{Field, Grid, Layout, Span, Train};

    #[test]
    fn a_point_has_the_same_bits_in_every_box() {
        let mut rng = fastrand::Rng::with_seed(2);
        for layout in [Layout::Interleaved, Layout::Sequential, Layout::Whole] {
            let grid = Grid::new(&[19, 70, 5, 33], layout).unwrap();
            let field = Field::new(Train::<f64>::random(&grid.dims(), 40, 1).unwrap(), grid).unwrap();
            let all = field.to_dense().unwrap();
            for _ in 0..30 {
                let mut span = |len: u64| {
                    let start = rng.u64(..len);
                    Span::new(start..rng.u64(start + 1..=len), rng.u64(1..4))
                };
                let spans: Vec<Span> = field.grid().shape().into_iter().map(&mut span).collect();
                for (place, got) in field.block(&spans).unwrap().into_iter().enumerate() {
                    let index = Span::index(&spans, place);
                    let flat = ((index[0] * 70 + index[1]) * 5 + index[2]) * 33 + index[3];
                    assert_eq!(got, all[flat as usize], "{layout:?} {index:?}");
                }
                let index = Span::index(&spans, 0);
                let by_cores = field.train().value(&field.grid().digits(&index)).unwrap();
                assert!((field.value(&index).unwrap() - by_cores).abs() < 1e-12);
            }
        }
    }

    #[test]
    fn a_long_run_that_starts_anywhere_has_the_values_of_its_points() {
        let grid = Grid::new(&[3, 20_000, 4], Layout::Interleaved).unwrap();
        let field = Field::new(Train::<f64>::random(&grid.dims(), 3, 1).unwrap(), grid).unwrap();
        let values = field.select(&[vec![2, 0], (777..20_000).collect(), vec![1, 3]]).unwrap();
        assert_eq!(values.len(), 4 * 19_223);
        for (place, got) in (0u64..).zip(values).step_by(7) {
            let index = [2 - place / 38_446 * 2, 777 + place / 2 % 19_223, 1 + place % 2 * 2];
            let want = field.train().value(&field.grid().digits(&index)).unwrap();
            assert!((got - want).abs() <= 1e-9 * want.abs().max(1e-3), "{place}");
        }
    }
}
