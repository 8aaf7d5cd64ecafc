//! A train on a grid.

mod blocks;
mod convert;
pub(crate) mod holes;
mod norm;
mod part;
mod select;
mod turn;

use crate::limits::MAX_DENSE;
use crate::{C64, Grid, Labels, Result, Scalar, Scaled, Train, ensure};

/// An array with axes, held as a train. Nothing that it returns includes padding. Sums, means and norms
/// skip missing points, and a missing value is NaN.
#[derive(Clone, Debug)]
pub struct Field<T: Scalar = f64> {
    train: Train<T>,
    grid: Grid,
    error: Option<f64>,
    labels: Labels,
}

impl<T: Scalar> Field<T> {
    /// Puts a train on a grid that has the same sites.
    pub fn new(train: Train<T>, grid: Grid) -> Result<Self> {
        ensure!(
            train.dims() == grid.dims(),
            "a train of {} sites does not fit the sites of the grid {grid}",
            train.sites()
        );
        Ok(Self { train, grid, error: None, labels: Labels::new() })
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

    /// Gives the field labels, such as its name and its units.
    #[must_use]
    pub fn with_labels(self, labels: Labels) -> Self {
        Self { labels, ..self }
    }

    /// The labels.
    pub fn labels(&self) -> &Labels {
        &self.labels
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
        let point = self.grid.point(index)?;
        if self.grid.is_valid(index) {
            self.train.value(&point)
        } else {
            Ok(T::from_parts(f64::NAN, f64::NAN))
        }
    }

    /// The sum of a function of the values that are not missing, by visiting them. The values are in units of
    /// the second result, so that their squares cannot overflow.
    fn visited_sum<U: Scalar>(&self, term: impl Fn(T) -> U) -> Result<(U, Scaled)> {
        let unit =
            Scaled::new(1.0, (self.train.dot(&self.train)?.abs() / self.train.points()).exponent() / 2);
        let scaled =
            Self::new(self.train.clone().scaled((Scaled::from(1.0) / unit).cast()), self.grid.clone())?;
        let mut sum = U::ZERO;
        scaled.stream(&mut |values| {
            sum += values.iter().filter(|value| value.finite()).map(|&value| term(value)).sum();
            Ok(())
        })?;
        Ok((sum, unit))
    }

    /// The sum of the values. For an indicator it is the number of points in the region.
    pub fn sum(&self) -> Result<Scaled<T>> {
        if self.grid.missing().is_some() {
            return self.visited_sum(|value| value).map(|(sum, unit)| Scaled::from(sum) * unit.cast());
        }
        if !self.grid.is_padded() {
            return Ok(self.train.sum());
        }
        Train::constant(&self.grid.dims(), T::ONE)?.weighted_dot(&self.grid.mask()?, &self.train)
    }

    /// The mean of the values.
    pub fn mean(&self) -> Result<Scaled<T>> {
        ensure!(!self.grid.valid_points().is_zero(), "every value is missing, so there is no mean");
        Ok(self.sum()? / self.grid.valid_points().cast())
    }

    /// The mean of the values inside a region, given as a field of 0 and 1 or of other weights.
    pub fn masked_mean(&self, region: &Field) -> Result<Scaled<T>> {
        let grid = self
            .grid
            .joined(&region.grid)
            .map_err(|error| error.within("the field and the region are on different grids"))?;
        let volume = Field::new(region.train.clone(), grid.clone())?.sum()?;
        ensure!(!volume.is_zero(), "the region is empty, so it has no mean");
        if grid.missing().is_some() {
            let mut sum = T::ZERO;
            let region = Field::new(region.train.clone(), grid.clone())?;
            for block in crate::Boxes::in_order(&grid.shape(), select::BLOCK).iter() {
                let indices: Vec<Vec<u64>> = block.into_iter().map(crate::Span::indices).collect();
                let pairs = self.select(&indices)?.into_iter().zip(region.select(&indices)?);
                sum +=
                    pairs.filter(|(_, weight)| !weight.is_nan()).map(|(value, weight)| value * weight).sum();
            }
            return Ok(Scaled::from(sum) / volume.cast());
        }
        let weight = region.train.product_with(&self.grid.mask()?)?;
        Ok(Train::constant(&self.grid.dims(), T::ONE)?.weighted_dot(&weight, &self.train)? / volume.cast())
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

    /// The same field with complex values.
    pub fn to_complex(&self) -> Field<C64> {
        Field {
            train: self.train.to_complex(),
            grid: self.grid.clone(),
            error: self.error,
            labels: self.labels.clone(),
        }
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
