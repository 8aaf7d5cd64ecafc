//! A train on a grid.

use crate::limits::MAX_DENSE;
use crate::{Axis, C64, Grid, Result, Scalar, Scaled, Train, ensure};

/// An array with axes, held as a train. Nothing that it returns includes padding.
#[derive(Clone, Debug)]
pub struct Field<T: Scalar = f64> {
    train: Train<T>,
    grid: Grid,
    error: Option<f64>,
}

impl<T: Scalar> Field<T> {
    /// Puts a train on a grid that has the same sites.
    pub fn new(train: Train<T>, grid: Grid) -> Result<Self> {
        ensure!(
            train.dims() == grid.dims(),
            "a train of {} sites does not fit the sites of the grid {grid}",
            train.sites()
        );
        Ok(Self { train, grid, error: None })
    }

    /// A train with no grid: each site is an axis.
    pub fn bare(train: Train<T>) -> Result<Self> {
        let grid = Grid::of_sites(&train.dims())?;
        Self::new(train, grid)
    }

    /// Records the relative l2 error by which the field differs from the data that it stands for.
    #[must_use]
    pub fn with_error(self, error: impl Into<Option<f64>>) -> Self {
        Self { error: error.into(), ..self }
    }

    /// The recorded error. Functions use it to tell compression noise from values outside their domain.
    pub fn error(&self) -> Option<f64> {
        self.error
    }

    /// The train, padding included.
    pub fn train(&self) -> &Train<T> {
        &self.train
    }

    /// The grid.
    pub fn grid(&self) -> &Grid {
        &self.grid
    }

    /// The value at an index.
    pub fn value(&self, index: &[u64]) -> Result<T> {
        self.train.value(&self.grid.point(index)?)
    }

    /// The sum of the values. For an indicator it is the number of points in the region.
    pub fn sum(&self) -> Result<Scaled<T>> {
        if !self.grid.is_padded() {
            return Ok(self.train.sum());
        }
        Train::constant(&self.grid.dims(), T::ONE)?.weighted_dot(&self.grid.mask()?, &self.train)
    }

    /// The mean of the values.
    pub fn mean(&self) -> Result<Scaled<T>> {
        Ok(self.sum()? / self.grid.points().cast())
    }

    /// The mean of the values inside a region, given as a field of 0 and 1 or of other weights.
    pub fn masked_mean(&self, region: &Field) -> Result<Scaled<T>> {
        self.grid
            .joined(&region.grid)
            .map_err(|error| error.within("the field and the region are on different grids"))?;
        let volume = region.sum()?;
        ensure!(!volume.is_zero(), "the region is empty, so it has no mean");
        let weight = region.train.product_with(&self.grid.mask()?)?;
        Ok(Train::constant(&self.grid.dims(), T::ONE)?.weighted_dot(&weight, &self.train)? / volume.cast())
    }

    /// The l2 norm of the values.
    pub fn norm(&self) -> Result<Scaled> {
        if !self.grid.is_padded() {
            return Ok(self.train.norm());
        }
        let train = self.train.right_orthogonal();
        Ok(train.weighted_dot(&self.grid.mask()?, &train)?.abs().sqrt())
    }

    /// The field over the other axes when each listed `(axis, index)` is fixed.
    pub fn slice(&self, fixed: &[(usize, u64)]) -> Result<Self> {
        let mut index = vec![None; self.grid.axes().len()];
        for &(axis, i) in fixed {
            self.grid.check_axis(axis)?;
            let len = self.grid.axes()[axis].points();
            ensure!(i < len, "axis {axis} has {len} points, so the index {i} is out of range");
            ensure!(index[axis].replace(i).is_none(), "axis {axis} is fixed twice");
        }
        let kept: Vec<usize> = (0..index.len()).filter(|&axis| index[axis].is_none()).collect();
        let (mut digits, mut sites) = (Vec::new(), Vec::new());
        for (k, site) in self.grid.sites().iter().enumerate() {
            match index[site.axis] {
                Some(i) => digits.push((k, (i / site.stride % site.dim as u64) as usize)),
                None => sites.push((kept.partition_point(|&axis| axis < site.axis), site.dim)),
            }
        }
        let mut axes: Vec<Axis> = kept.iter().map(|&axis| self.grid.axes()[axis].clone()).collect();
        if axes.is_empty() {
            axes.push(Axis::new(1));
        }
        if sites.is_empty() {
            sites.push((0, 1));
        }
        Ok(Self::new(self.train.slice(&digits)?, Grid::from_sites(axes, &sites)?)?.with_error(self.error))
    }

    /// Every value in C order. For export and tests.
    pub fn to_dense(&self) -> Result<Vec<T>> {
        let points = self.grid.points();
        ensure!(
            points.value() <= MAX_DENSE as f64,
            "{points:.1} values are too many to hold as a dense array"
        );
        let mut values = Vec::with_capacity(points.value() as usize);
        self.stream(&mut |chunk| {
            values.extend_from_slice(chunk);
            Ok(())
        })?;
        Ok(values)
    }

    /// Hands every value to `sink` in C order, a few million at a time.
    pub fn stream(&self, sink: &mut dyn FnMut(&[T]) -> Result<()>) -> Result<()> {
        const CHUNK: f64 = (1 << 21) as f64;
        let (sites, shape) = (self.grid.sites(), self.grid.shape());
        // Fixing the leading digits of C order leaves a contiguous run of the output.
        let mut order: Vec<usize> = (0..sites.len()).collect();
        order.sort_by_key(|&k| sites[k].axis);
        let (mut free, mut size) = (order.len(), 1.0);
        while free > 0 && size * sites[order[free - 1]].dim as f64 <= CHUNK {
            free -= 1;
            size *= sites[order[free]].dim as f64;
        }
        let mut fixed: Vec<(usize, usize)> = order[..free].iter().map(|&k| (k, 0)).collect();
        // For each axis, where each of its indices within a run lies in the dense slice.
        let (mut offsets, mut stride) = (vec![vec![0usize]; shape.len()], 1);
        for (_, site) in sites.iter().enumerate().rev().filter(|(k, _)| order[free..].contains(k)) {
            let finer = std::mem::take(&mut offsets[site.axis]);
            offsets[site.axis] =
                (0..site.dim).flat_map(|digit| finer.iter().map(move |o| o + digit * stride)).collect();
            stride *= site.dim;
        }
        loop {
            let mut first = vec![0; shape.len()];
            fixed.iter().for_each(|&(k, digit)| first[sites[k].axis] += digit as u64 * sites[k].stride);
            if self.grid.holds(&first) {
                let dense = self.train.slice(&fixed)?.to_dense()?;
                let mut places = vec![0];
                for (axis, offsets) in offsets.iter().enumerate() {
                    let within = &offsets[..(shape[axis] - first[axis]).min(offsets.len() as u64) as usize];
                    places = places
                        .iter()
                        .flat_map(|place| within.iter().map(move |offset| place + offset))
                        .collect();
                }
                sink(&places.into_iter().map(|place| dense[place]).collect::<Vec<T>>())?;
            }
            let Some(next) = fixed.iter().rposition(|&(k, digit)| digit + 1 < sites[k].dim) else {
                return Ok(());
            };
            fixed[next].1 += 1;
            fixed[next + 1..].iter_mut().for_each(|(_, digit)| *digit = 0);
        }
    }

    /// The same field with complex values.
    pub fn to_complex(&self) -> Field<C64> {
        Field { train: self.train.to_complex(), grid: self.grid.clone(), error: self.error }
    }
}

/// A field whose number type is known only at run time.
#[derive(Clone, Debug)]
pub enum AnyField {
    /// Real values.
    Real(Field),
    /// Complex values.
    Complex(Field<C64>),
}

/// Runs one generic expression on the field inside an [`AnyField`]: `with_field!(any, f => f.grid())`.
#[macro_export]
macro_rules! with_field {
    ($any:expr, $field:ident => $body:expr) => {
        match $any {
            $crate::AnyField::Real($field) => $body,
            $crate::AnyField::Complex($field) => $body,
        }
    };
}

impl AnyField {
    /// The grid.
    pub fn grid(&self) -> &Grid {
        with_field!(self, field => field.grid())
    }

    /// The real field, or an error if it is complex.
    pub fn into_real(self) -> Result<Field> {
        match self {
            Self::Real(field) => Ok(field),
            Self::Complex(_) => {
                Err(crate::Error::invalid("the field is complex; take its abs, real or imag first"))
            }
        }
    }
}

impl From<Field> for AnyField {
    fn from(field: Field) -> Self {
        Self::Real(field)
    }
}

impl From<Field<C64>> for AnyField {
    fn from(field: Field<C64>) -> Self {
        Self::Complex(field)
    }
}
