//! The two ends of a train, contracted at products of partial indices.

use crate::grid::outer_sums;
use crate::linalg::{Matrix, View, ordered_product};
use crate::scaled::normalise;
use crate::{Core, Scalar, Site};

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

pub(super) fn distinct<N: Ord>(values: impl Iterator<Item = N>) -> Vec<N> {
    let mut values: Vec<N> = values.collect();
    values.sort();
    values.dedup();
    values
}

pub(super) fn place<N: Ord>(sorted: &[N], value: N) -> usize {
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

/// One end of a train, contracted at a product of partial indices in C order.
pub(super) struct End<T> {
    /// A row for each prefix, or a column for each suffix.
    pub frames: Matrix<T>,
    /// The power of two that multiplies them.
    pub exponent: i64,
    /// The number of partial indices of each axis.
    counts: Vec<usize>,
}

impl<T: Scalar> End<T> {
    fn new(axes: usize) -> Self {
        Self { frames: Matrix::identity(1), exponent: 0, counts: vec![1; axes] }
    }

    /// The first cores of a train, at the prefixes that some lists of indices need.
    pub fn front(cores: &[Core<T>], sites: &[Site], indices: &[Vec<u64>]) -> Self {
        let growths = growths(sites.iter(), indices, high, |site, index| index - low(site, index));
        let mut end = Self::new(indices.len());
        for (core, growth) in cores.iter().zip(&growths) {
            let width = growth.digits.len();
            let first = growth.digits[0];
            let children = if growth.digits[width - 1] - first < width {
                ordered_product(
                    end.frames.view(),
                    core.wide().cols(first * core.right..(first + width) * core.right),
                )
            } else {
                let entries = at_digits(core, &growth.digits);
                ordered_product(end.frames.view(), View::new(&entries, core.left, width * core.right))
            };
            let children = children.with_cols(core.right);
            let kept = end.grow(growth, Strides { parent: width, digit: 1 });
            end.frames = if is_all(&kept, children.rows) { children } else { children.select(&kept) };
            end.exponent += normalise(&mut end.frames.data);
        }
        end
    }

    /// The last cores of a train, at the suffixes that some lists of indices need.
    pub fn back(cores: &[Core<T>], sites: &[Site], indices: &[Vec<u64>]) -> Self {
        let growths = growths(sites.iter().rev(), indices, low, |site, index| index % site.stride);
        let mut end = Self::new(indices.len());
        for (core, growth) in cores.iter().rev().zip(&growths) {
            let width = growth.digits.len();
            let some = (width < core.dim).then(|| at_digits(core, &growth.digits));
            let entries = View::new(some.as_ref().unwrap_or(&core.data), core.left * width, core.right);
            let children = ordered_product(entries, end.frames.view()).with_rows(core.left);
            let kept = end.grow(growth, Strides { parent: 1, digit: end.frames.cols });
            end.frames = if is_all(&kept, children.cols) {
                children
            } else {
                Matrix::from_fn(children.rows, kept.len(), |row, col| children[(row, kept[col])])
            };
            end.exponent += normalise(&mut end.frames.data);
        }
        end
    }

    /// For each axis, how many frames apart its neighbouring partial indices lie.
    pub fn strides(&self) -> Vec<usize> {
        let mut strides = vec![1; self.counts.len()];
        (1..strides.len()).rev().for_each(|axis| strides[axis - 1] = strides[axis] * self.counts[axis]);
        strides
    }

    /// Takes in one more site. Returns the places of the new frames among all pairs of an old frame and a digit.
    fn grow(&mut self, growth: &Growth, pairs: Strides) -> Vec<usize> {
        let varying: Vec<usize> =
            (0..self.counts.len()).filter(|&axis| axis == growth.axis || self.counts[axis] > 1).collect();
        let offsets = |(place, &axis): (usize, &usize)| {
            let stride = pairs.parent
                * varying[place + 1..].iter().map(|&later| self.counts[later]).product::<usize>();
            if axis == growth.axis {
                growth.links.iter().map(|(parent, digit)| parent * stride + digit * pairs.digit).collect()
            } else {
                (0..self.counts[axis]).map(|parent| parent * stride).collect()
            }
        };
        let kept = outer_sums(varying.iter().enumerate().map(offsets));
        self.counts[growth.axis] = growth.links.len();
        kept
    }
}

/// How far apart the pairs of an old frame and a digit lie.
#[derive(Clone, Copy)]
struct Strides {
    parent: usize,
    digit: usize,
}

/// Whether some places are all of `count`, in order.
pub(super) fn is_all(places: &[usize], count: usize) -> bool {
    places.iter().copied().eq(0..count)
}

/// The entries of a core at some of its digits.
fn at_digits<T: Scalar>(core: &Core<T>, digits: &[usize]) -> Vec<T> {
    let mut entries = Vec::with_capacity(core.left * digits.len() * core.right);
    for slab in core.data.chunks_exact(core.dim * core.right) {
        digits.iter().for_each(|digit| entries.extend_from_slice(&slab[digit * core.right..][..core.right]));
    }
    entries
}
