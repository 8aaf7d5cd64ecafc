//! How the points of an array with several axes lie on the sites of a train.

mod axis;
mod boxes;
mod missing;
mod span;

use std::fmt;

pub use axis::{Axis, Labels};
pub use boxes::Boxes;
pub(crate) use boxes::{advance, outer_sums};
pub use missing::Missing;
pub use span::{Runs, Span};

use crate::limits::{MAX_AXIS_BITS, MAX_SITE_DIM, MAX_SITES};
use crate::{Core, Error, Options, Result, Scalar, Scaled, Train, ensure};

/// The order in which the axes' digits follow each other.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Layout {
    /// Digits of one scale side by side, aligned at the finest. Best for fields that are alike in all directions.
    #[default]
    Interleaved,
    /// All digits of the first axis, then those of the second, and so on.
    Sequential,
    /// Each axis is one site, with no padding. Best for storing an array. An axis of over 2^20 points is split into bits.
    Whole,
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
/// [`Field`](crate::Field) never shows them. Nor does it show the train's values at points that are
/// [`Missing`].
#[derive(Clone, Debug, PartialEq)]
pub struct Grid {
    axes: Vec<Axis>,
    sites: Vec<Site>,
    extents: Vec<u64>,
    missing: Option<Missing>,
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
        for (axis, len) in axes.iter().map(|axis| axis.points()).enumerate() {
            ensure!(
                (1..=1 << MAX_AXIS_BITS).contains(&len),
                "axis {axis} has {len} points; it needs from 1 to 2^{MAX_AXIS_BITS}"
            );
            let is_whole = layout == Layout::Whole && (2..=MAX_SITE_DIM as u64).contains(&len);
            if is_whole || len < 16 && !len.is_power_of_two() {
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

    /// Whether it is the grid of bare cores.
    pub fn is_bare(&self) -> bool {
        Self::of_sites(&self.dims()).is_ok_and(|bare| bare == *self)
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
                (1..=extent).contains(&axis.points()),
                "axis {index} has {} points, but its sites hold {extent}",
                axis.points()
            );
            let end = axis.coordinate(extent as f64);
            ensure!(
                end.is_finite() && axis.step() != 0.0,
                "the coordinates of axis {index} must be finite and distinct"
            );
        }
        let grid = Self { axes, sites: placed, extents, missing: None };
        ensure!(grid.padded_axes().len() <= 10, "at most 10 axes of a grid may need padding");
        Ok(grid)
    }

    /// The grid of some of the axes, in the order given. Their sites keep their order, and no point is missing.
    pub fn of_axes(&self, kept: &[usize]) -> Result<Self> {
        let mut places = vec![None; self.axes.len()];
        for (place, &axis) in kept.iter().enumerate() {
            self.check_axis(axis)?;
            places[axis] = Some(place);
        }
        let mut sites: Vec<_> =
            self.sites.iter().filter_map(|site| Some((places[site.axis]?, site.dim))).collect();
        let mut axes: Vec<Axis> = kept.iter().map(|&axis| self.axes[axis].clone()).collect();
        axes.extend(axes.is_empty().then_some(Axis::new(1)));
        sites.extend(sites.is_empty().then_some((0, 1)));
        Self::from_sites(axes, &sites)
    }

    /// Says which points have no value.
    pub fn with_missing(self, missing: Option<Missing>) -> Result<Self> {
        let fits = missing.as_ref().is_none_or(|missing| missing.shape() == self.shape());
        ensure!(fits, "the missing points are not those of the grid {self}");
        Ok(Self { missing: missing.filter(|missing| !missing.edges().is_empty()), ..self })
    }

    /// The points that have no value, if there are any.
    pub fn missing(&self) -> Option<&Missing> {
        self.missing.as_ref()
    }

    /// Whether the train has values that do not count, in the padding or at missing points.
    pub fn has_gaps(&self) -> bool {
        self.missing.is_some() || self.is_padded()
    }

    /// The number of points that have a value.
    pub fn valid_points(&self) -> Scaled {
        self.points() + (-(self.missing.as_ref().map_or(0, Missing::count) as f64)).into()
    }

    /// The span of all points of each axis.
    pub fn spans(&self) -> Vec<Span> {
        self.axes.iter().map(|axis| Span::new(0..axis.points(), 1)).collect()
    }

    /// The axes.
    pub fn axes(&self) -> &[Axis] {
        &self.axes
    }

    /// The sites.
    pub fn sites(&self) -> &[Site] {
        &self.sites
    }

    /// The axis and the number of values of each site, as [`Grid::from_sites`] takes them.
    pub fn site_list(&self) -> Vec<(usize, usize)> {
        self.sites.iter().map(|site| (site.axis, site.dim)).collect()
    }

    /// The number of points of each axis.
    pub fn shape(&self) -> Vec<u64> {
        self.axes.iter().map(|axis| axis.points()).collect()
    }

    /// The number of values of each site.
    pub fn dims(&self) -> Vec<usize> {
        self.sites.iter().map(|site| site.dim).collect()
    }

    /// The number of points, without padding and with the missing ones.
    pub fn points(&self) -> Scaled {
        self.axes.iter().fold(1.0.into(), |count, axis| count * Scaled::from(axis.points() as f64))
    }

    /// The axes that end before their sites do.
    pub fn padded_axes(&self) -> Vec<usize> {
        (0..self.axes.len()).filter(|&axis| self.axes[axis].points() < self.extents[axis]).collect()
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
        index.iter().zip(&self.axes).all(|(&i, axis)| i < axis.points())
    }

    /// Whether an index is neither padding nor missing.
    pub(crate) fn is_valid(&self, index: &[u64]) -> bool {
        self.holds(index) && self.missing.as_ref().is_none_or(|missing| !missing.contains(index))
    }

    /// Whether a point is neither padding nor missing. For a prefix: whether any of its points is not padding.
    pub fn contains(&self, point: &[usize]) -> bool {
        let index = self.index(point);
        if point.len() < self.sites.len() { self.holds(&index) } else { self.is_valid(&index) }
    }

    /// A point as people read it, such as `index (3, 7)` or `index (5), x = 0.625`.
    pub fn describe(&self, point: &[usize]) -> String {
        let index = self.index(point);
        let mut text = format!("index ({})", index.iter().map(u64::to_string).collect::<Vec<_>>().join(", "));
        for (axis, &i) in self.axes.iter().zip(&index).filter(|(axis, _)| axis.has_coordinates()) {
            text += &format!(", {} = {}", axis.name().unwrap_or("coordinate"), axis.coordinate(i as f64));
        }
        text
    }

    /// The grid that trains on `self` and `other` share. It has the coordinates of whichever has some, and
    /// the missing points of both.
    pub fn joined(&self, other: &Self) -> Result<Self> {
        ensure!(self.shape() == other.shape(), "their shapes are {self} and {other}");
        ensure!(self.sites == other.sites, "both have the shape {self}, but their layouts differ");
        let mut joined = self.clone();
        for (index, (ours, theirs)) in joined.axes.iter_mut().zip(&other.axes).enumerate() {
            let differ = || {
                Error::invalid(format!(
                    "both have the shape {self}, but the coordinates of axis {index} differ"
                ))
            };
            *ours = ours.joined(theirs).ok_or_else(differ)?;
        }
        joined.missing = match (&self.missing, &other.missing) {
            (Some(ours), Some(theirs)) => Some(ours.union(theirs)),
            (ours, theirs) => ours.clone().or(theirs.clone()),
        };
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

    /// The train that is 1 on the grid, missing points included, and 0 on padding.
    pub fn mask(&self) -> Result<Train> {
        let narrow = |mask: Train, axis: usize| {
            Ok(mask.product_with(&self.below(axis, self.axes[axis].points())?)?.reduced())
        };
        self.padded_axes().into_iter().try_fold(Train::constant(&self.dims(), 1.0)?, narrow)
    }

    /// The train of the coordinate along an axis.
    pub fn coordinate(&self, axis: usize) -> Result<Train> {
        self.check_axis(axis)?;
        if let Some(listed) = self.axes[axis].listed() {
            return self.curve(axis, listed);
        }
        let step = self.axes[axis].step();
        self.two_channel_train([1.0, self.axes[axis].coordinate(0.0)], |site, digit| {
            [1.0, if site.axis == axis { (digit as u64 * site.stride) as f64 * step } else { 0.0 }]
        })
    }

    /// The train that has one value for each point of an axis, and does not vary along the others.
    pub fn curve<T: Scalar>(&self, axis: usize, values: &[T]) -> Result<Train<T>> {
        /// The train is as near to the values as roundoff allows.
        const CURVE_TOL: f64 = 1e-15;
        let own =
            crate::Field::from_dense(values, self.of_axes(&[axis])?, &Options::new().with_tol(CURVE_TOL))?;
        self.spread(own.value.train(), &[axis])
    }

    /// Puts a train on the sites of [`Grid::of_axes`] onto the whole grid. It does not vary along the other axes.
    pub fn spread<T: Scalar>(&self, train: &Train<T>, axes: &[usize]) -> Result<Train<T>> {
        ensure!(
            train.dims() == self.of_axes(axes)?.dims(),
            "the train does not fit these axes of the grid {self}"
        );
        if !self.sites.iter().any(|site| axes.contains(&site.axis)) {
            return Ok(Train::constant(&self.dims(), T::ONE)?.scaled(train.sum()));
        }
        let mut own = train.cores().iter();
        let mut cores: Vec<Core<T>> = Vec::with_capacity(self.sites.len());
        for site in &self.sites {
            let bond = cores.last().map_or(1, Core::right);
            cores.push(match axes.contains(&site.axis).then(|| own.next()).flatten() {
                Some(core) => core.clone(),
                None => {
                    Core::from_fn(bond, site.dim, bond, |left, _, right| T::from(f64::from(left == right)))?
                }
            });
        }
        Ok(Train::assemble(cores, train.exponent()))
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
