//! How the points of an array with several axes lie on the sites of a train.

use std::fmt;

use crate::limits::{MAX_AXIS_BITS, MAX_SITE_DIM, MAX_SITES};
use crate::{Core, Result, Scaled, Train, ensure};

/// The order in which the axes' digits follow each other.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Layout {
    /// Digits of one scale side by side, aligned at the finest. Best for fields that are alike in all directions.
    #[default]
    Interleaved,
    /// All digits of the first axis, then those of the second, and so on.
    Sequential,
}

/// One axis: a number of points, and perhaps a name and evenly spaced coordinates.
#[derive(Clone, Debug, PartialEq)]
pub struct Axis {
    len: u64,
    name: Option<String>,
    spacing: Option<(f64, f64)>,
}

impl Axis {
    /// An axis of `len` points whose coordinate is the index.
    pub fn new(len: u64) -> Self {
        Self { len, name: None, spacing: None }
    }

    /// The axis `name` with `2^bits` points on `[low, high)`.
    pub fn interval(name: &str, low: f64, high: f64, bits: u32) -> Result<Self> {
        ensure!(bits <= MAX_AXIS_BITS, "the axis '{name}' has {bits} bits; the limit is {MAX_AXIS_BITS}");
        ensure!(
            low < high && (high - low).is_finite(),
            "the axis '{name}' needs finite ends in rising order, not {low} and {high}"
        );
        Ok(Self::new(1 << bits).named(name).spaced(low, (high - low) / (1u64 << bits) as f64))
    }

    /// Gives the axis a name.
    #[must_use]
    pub fn named(self, name: &str) -> Self {
        Self { name: Some(name.into()), ..self }
    }

    /// Gives point `i` the coordinate `origin + i * step`.
    #[must_use]
    pub fn spaced(self, origin: f64, step: f64) -> Self {
        Self { spacing: Some((origin, step)), ..self }
    }

    /// The same axis with another number of points.
    #[must_use]
    pub fn resized(self, len: u64) -> Self {
        Self { len, ..self }
    }

    /// The number of points.
    pub fn points(&self) -> u64 {
        self.len
    }

    /// The name, if it has one.
    pub fn name(&self) -> Option<&str> {
        self.name.as_deref()
    }

    /// The origin and the step, if it has coordinates.
    pub fn spacing(&self) -> Option<(f64, f64)> {
        self.spacing
    }

    /// The distance between neighbouring points.
    pub fn step(&self) -> f64 {
        self.spacing.map_or(1.0, |(_, step)| step)
    }

    /// The coordinate at an index, which may lie between points.
    pub fn coordinate(&self, index: f64) -> f64 {
        self.spacing.map_or(index, |(origin, step)| origin + index * step)
    }
}

/// One site's part in a grid: the index along `axis` grows by `stride` for each of its `dim` values.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Site {
    /// The axis.
    pub axis: usize,
    /// The number of values.
    pub dim: usize,
    /// The weight of the digit.
    pub stride: u64,
}

/// Axes of any lengths, mapped to sites.
///
/// An axis is split into bits and padded to a power of two. A short axis of another length, up to 15, is one
/// site instead. Points past an axis's end are *padding*: a train has values there, and a
/// [`Field`](crate::Field) never shows them.
#[derive(Clone, Debug, PartialEq)]
pub struct Grid {
    axes: Vec<Axis>,
    sites: Vec<Site>,
    extents: Vec<u64>,
}

impl Grid {
    /// A grid of this shape with no coordinates.
    pub fn new(shape: &[u64], layout: Layout) -> Result<Self> {
        Self::from_axes(shape.iter().map(|&len| Axis::new(len)).collect(), layout)
    }

    /// A grid of these axes.
    pub fn from_axes(axes: Vec<Axis>, layout: Layout) -> Result<Self> {
        // Each digit as (how far it is from its axis's finest, axis, values).
        let mut digits = Vec::new();
        for (axis, len) in axes.iter().map(|axis| axis.len).enumerate() {
            ensure!(
                (1..=1 << MAX_AXIS_BITS).contains(&len),
                "axis {axis} has {len} points; it needs from 1 to 2^{MAX_AXIS_BITS}"
            );
            if len < 16 && !len.is_power_of_two() {
                digits.push((0, axis, len as usize));
            } else {
                digits.extend((0..len.next_power_of_two().ilog2()).rev().map(|level| (level, axis, 2)));
            }
        }
        if layout == Layout::Interleaved {
            digits.sort_by_key(|&(level, axis, _)| (std::cmp::Reverse(level), axis));
        }
        let mut sites: Vec<(usize, usize)> = digits.into_iter().map(|(_, axis, dim)| (axis, dim)).collect();
        if sites.is_empty() {
            sites.push((0, 1));
        }
        Self::from_sites(axes, &sites)
    }

    /// The grid of bare cores: each site is an axis.
    pub fn of_sites(dims: &[usize]) -> Result<Self> {
        let sites: Vec<(usize, usize)> = dims.iter().copied().enumerate().collect();
        Self::from_sites(dims.iter().map(|&dim| Axis::new(dim as u64)).collect(), &sites)
    }

    /// A grid with any order of sites, given as `(axis, values)`. An axis's earlier sites are the more significant.
    pub fn from_sites(axes: Vec<Axis>, sites: &[(usize, usize)]) -> Result<Self> {
        ensure!(!axes.is_empty(), "a grid needs at least one axis");
        ensure!(
            !sites.is_empty() && sites.len().max(axes.len()) <= MAX_SITES,
            "a grid has from 1 to {MAX_SITES} sites and axes"
        );
        let (mut extents, mut placed) = (vec![1u64; axes.len()], Vec::with_capacity(sites.len()));
        for &(axis, dim) in sites.iter().rev() {
            ensure!(axis < axes.len(), "a site belongs to axis {axis}, but there are {} axes", axes.len());
            ensure!(
                (1..=MAX_SITE_DIM).contains(&dim),
                "a site has from 1 to {MAX_SITE_DIM} values, not {dim}"
            );
            placed.push(Site { axis, dim, stride: extents[axis] });
            extents[axis] = extents[axis].saturating_mul(dim as u64);
            ensure!(
                extents[axis] <= 1 << MAX_AXIS_BITS,
                "axis {axis} passes the limit of 2^{MAX_AXIS_BITS} points"
            );
        }
        placed.reverse();
        for (index, (axis, &extent)) in axes.iter().zip(&extents).enumerate() {
            ensure!(
                (1..=extent).contains(&axis.len),
                "axis {index} has {} points, but its sites hold {extent}",
                axis.len
            );
            let end = axis.coordinate(extent as f64);
            ensure!(
                end.is_finite() && axis.step() > 0.0,
                "the coordinates of axis {index} must be finite and rising"
            );
        }
        let grid = Self { axes, sites: placed, extents };
        ensure!(grid.padded_axes().len() <= 10, "at most 10 axes of a grid may need padding");
        Ok(grid)
    }

    /// The axes.
    pub fn axes(&self) -> &[Axis] {
        &self.axes
    }

    /// The sites.
    pub fn sites(&self) -> &[Site] {
        &self.sites
    }

    /// The number of points of each axis.
    pub fn shape(&self) -> Vec<u64> {
        self.axes.iter().map(|axis| axis.len).collect()
    }

    /// The number of values of each site.
    pub fn dims(&self) -> Vec<usize> {
        self.sites.iter().map(|site| site.dim).collect()
    }

    /// The number of points, without padding.
    pub fn points(&self) -> Scaled {
        self.axes.iter().fold(1.0.into(), |count, axis| count * Scaled::from(axis.len as f64))
    }

    /// The axes that end before their sites do.
    pub fn padded_axes(&self) -> Vec<usize> {
        (0..self.axes.len()).filter(|&axis| self.axes[axis].len < self.extents[axis]).collect()
    }

    /// Whether any point of the train is padding.
    pub fn is_padded(&self) -> bool {
        !self.padded_axes().is_empty()
    }

    /// The index, one number an axis, of a point. For a prefix it is the index of its first point.
    pub fn index(&self, point: &[usize]) -> Vec<u64> {
        let mut index = vec![0; self.axes.len()];
        self.sites
            .iter()
            .zip(point)
            .for_each(|(site, &digit)| index[site.axis] += digit as u64 * site.stride);
        index
    }

    /// The point, one digit a site, at an index.
    pub fn point(&self, index: &[u64]) -> Result<Vec<usize>> {
        ensure!(
            index.len() == self.axes.len() && self.holds(index),
            "the index {index:?} is outside the grid {self}"
        );
        Ok(self.digits(index))
    }

    /// [`Grid::point`] without its check, so that the index may lie in the padding. It must have one number an axis.
    pub fn digits(&self, index: &[u64]) -> Vec<usize> {
        let digit = |site: &Site| match site.dim {
            2 if site.stride.is_power_of_two() => index[site.axis] >> site.stride.trailing_zeros() & 1,
            dim => index[site.axis] / site.stride % dim as u64,
        };
        self.sites.iter().map(|site| digit(site) as usize).collect()
    }

    pub(crate) fn holds(&self, index: &[u64]) -> bool {
        index.iter().zip(&self.axes).all(|(&i, axis)| i < axis.len)
    }

    /// Whether a point is not padding. For a prefix: whether any of its points is not.
    pub fn contains(&self, point: &[usize]) -> bool {
        self.holds(&self.index(point))
    }

    /// A point as people read it, such as `index (3, 7)` or `index (5), x = 0.625`.
    pub fn describe(&self, point: &[usize]) -> String {
        let index = self.index(point);
        let mut text = format!("index ({})", index.iter().map(u64::to_string).collect::<Vec<_>>().join(", "));
        for (axis, &i) in self.axes.iter().zip(&index).filter(|(axis, _)| axis.spacing.is_some()) {
            text += &format!(", {} = {}", axis.name().unwrap_or("coordinate"), axis.coordinate(i as f64));
        }
        text
    }

    /// The grid that trains on `self` and `other` share. It has the coordinates of whichever has some.
    pub fn joined(&self, other: &Self) -> Result<Self> {
        ensure!(self.shape() == other.shape(), "their shapes are {self} and {other}");
        ensure!(self.sites == other.sites, "both have the shape {self}, but their layouts differ");
        let mut joined = self.clone();
        for (index, (ours, theirs)) in joined.axes.iter_mut().zip(&other.axes).enumerate() {
            let agree = ours.spacing.zip(theirs.spacing).is_none_or(|(a, b)| a == b);
            ensure!(agree, "both have the shape {self}, but the coordinates of axis {index} differ");
            ours.spacing = ours.spacing.or(theirs.spacing);
            ours.name = ours.name.take().or(theirs.name.clone());
        }
        Ok(joined)
    }

    /// The train that is 1 where the index along `axis` is below `end`, and 0 elsewhere.
    pub fn below(&self, axis: usize, end: u64) -> Result<Train> {
        self.check_axis(axis)?;
        // Channel 0: the digits so far are those of `end`. Channel 1: the index is known to be below it.
        let start = if end >= self.extents[axis] { [0.0, 1.0] } else { [1.0, 0.0] };
        self.two_channel_train(start, |site, digit| {
            let limit = (end / site.stride % site.dim as u64) as usize;
            if site.axis == axis { [f64::from(digit == limit), f64::from(digit < limit)] } else { [1.0, 0.0] }
        })
    }

    /// The train that is 1 on the grid and 0 on padding.
    pub fn mask(&self) -> Result<Train> {
        let narrow = |mask: Train, axis: usize| {
            Ok(mask.product_with(&self.below(axis, self.axes[axis].len)?)?.reduced())
        };
        self.padded_axes().into_iter().try_fold(Train::constant(&self.dims(), 1.0)?, narrow)
    }

    /// The train of the coordinate along an axis.
    pub fn coordinate(&self, axis: usize) -> Result<Train> {
        self.check_axis(axis)?;
        let step = self.axes[axis].step();
        self.two_channel_train([1.0, self.axes[axis].coordinate(0.0)], |site, digit| {
            [1.0, if site.axis == axis { (digit as u64 * site.stride) as f64 * step } else { 0.0 }]
        })
    }

    /// Fails unless the grid has this axis.
    pub fn check_axis(&self, axis: usize) -> Result<()> {
        ensure!(axis < self.axes.len(), "the grid {self} has no axis {axis}");
        Ok(())
    }

    /// The second entry of `start * M_0 * ... * M_n-1`, where `M` has the rows `first_row(site, digit)` and `[0, 1]`.
    fn two_channel_train(
        &self,
        start: [f64; 2],
        first_row: impl Fn(&Site, usize) -> [f64; 2],
    ) -> Result<Train> {
        let last = self.sites.len() - 1;
        let cores = self.sites.iter().enumerate().map(|(k, site)| {
            Core::from_fn(
                if k == 0 { 1 } else { 2 },
                site.dim,
                if k == last { 1 } else { 2 },
                |l, digit, r| {
                    let (matrix, r) = ([first_row(site, digit), [0.0, 1.0]], if k == last { 1 } else { r });
                    if k == 0 { start[0] * matrix[0][r] + start[1] * matrix[1][r] } else { matrix[l][r] }
                },
            )
        });
        Train::new(cores.collect::<Result<_>>()?)
    }
}

/// The shape, such as `1000 x 335`, shortened for many equal axes.
impl fmt::Display for Grid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let shape = self.shape();
        if shape.len() > 4 && shape.iter().all(|&len| len == shape[0]) {
            return write!(f, "{0} x {0} x ... ({1} axes)", shape[0], shape.len());
        }
        f.write_str(&shape.iter().map(u64::to_string).collect::<Vec<_>>().join(" x "))
    }
}
