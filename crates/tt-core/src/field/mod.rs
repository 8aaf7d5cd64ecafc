//! A train on a grid.

mod blocks;
mod convert;
mod ends;
pub(crate) mod holes;
mod layout;
mod part;
mod sample;
mod select;
mod sums;
mod turn;

use std::sync::{Arc, OnceLock};

use crate::limits::MAX_DENSE;
use crate::{
    C64, Grid, Labels, Options, Result, Scalar, Scaled, Train, Uncertainty, ValueKind, Visitor, ensure,
};

/// An array with axes, held as a train. Nothing that it returns includes padding. Sums, means and norms
/// skip missing points, and a missing value is NaN. Clones share the train.
#[derive(Clone, Debug)]
pub struct Field<T: Scalar = f64> {
    train: Arc<Train<T>>,
    /// The root mean square of the train, once it has been asked for.
    size: Arc<OnceLock<Scaled>>,
    grid: Grid,
    kind: ValueKind,
    error: Option<Uncertainty>,
    labels: Labels,
}

fn check_fit<T: Scalar>(train: &Train<T>, grid: &Grid) -> Result<()> {
    let sites = train.sites();
    ensure!(
        train.dims() == grid.dims(),
        "a train of {sites} sites does not fit the sites of the grid {grid}"
    );
    Ok(())
}

impl<T: Scalar> Field<T> {
    /// Puts a train on a grid that has the same sites.
    pub fn new(train: Train<T>, grid: Grid) -> Result<Self> {
        check_fit(&train, &grid)?;
        let kind = if T::COMPLEX { ValueKind::Complex } else { ValueKind::Real };
        Ok(Self {
            train: Arc::new(train),
            size: Arc::default(),
            grid,
            kind,
            error: None,
            labels: Labels::new(),
        })
    }

    /// The same train, kind, error and labels on another grid that has the same sites.
    pub fn with_grid(self, grid: Grid) -> Result<Self> {
        check_fit(&self.train, &grid)?;
        Ok(Self { grid, ..self })
    }

    /// Says that the values of a real field are conditions, whole numbers or any real numbers. Those of the first two
    /// kinds are read without the roundoff of the train. A complex field stays complex.
    #[must_use]
    pub fn with_kind(self, kind: ValueKind) -> Self {
        Self { kind: if T::COMPLEX { ValueKind::Complex } else { kind.min(ValueKind::Real) }, ..self }
    }

    /// What its values are.
    pub fn kind(&self) -> ValueKind {
        self.kind
    }

    /// A train with no grid: each site is an axis.
    pub fn bare(train: Train<T>) -> Result<Self> {
        let grid = Grid::of_sites(&train.dims())?;
        Self::new(train, grid)
    }

    /// Records the relative l2 error by which the field differs from the data that it stands for.
    #[must_use]
    pub fn with_error(self, error: impl Into<Option<f64>>) -> Self {
        self.with_uncertainty(error.into().map(Uncertainty::of_norm))
    }

    /// Records that error with what is known of its shape.
    #[must_use]
    pub fn with_uncertainty(self, error: impl Into<Option<Uncertainty>>) -> Self {
        Self { error: error.into(), ..self }
    }

    /// The recorded error. Functions use it to tell compression noise from values outside their domain.
    pub fn error(&self) -> Option<f64> {
        self.error.map(|error| error.norm)
    }

    /// The recorded error with what is known of its shape.
    pub fn uncertainty(&self) -> Option<Uncertainty> {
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
        self.grid.point(index)?;
        Ok(self.select(&index.iter().map(|&i| vec![i]).collect::<Vec<_>>())?[0])
    }

    /// The root mean square of the train, with its padding and its missing points: the size of a typical value.
    pub fn typical_size(&self) -> Scaled {
        let squared_norm = || self.train.dot(&self.train).map_or(0.0.into(), Scaled::abs);
        *self.size.get_or_init(|| (squared_norm() / self.train.points()).sqrt())
    }

    /// Every value in C order. For export and tests.
    pub fn to_dense(&self) -> Result<Vec<T>> {
        let points = self.grid.points();
        ensure!(
            points.value() <= MAX_DENSE as f64,
            "{points:.1} values are too many to hold as a dense array"
        );
        Visitor::values(self, &self.grid.spans(), &Options::new())
    }

    /// The same field with complex values.
    pub fn to_complex(&self) -> Field<C64> {
        Field {
            train: Arc::new(self.train.to_complex()),
            size: self.size.clone(),
            grid: self.grid.clone(),
            kind: ValueKind::Complex,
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

    /// What its values are.
    pub fn kind(&self) -> ValueKind {
        with_field!(self, field => field.kind())
    }

    /// The recorded error.
    pub fn error(&self) -> Option<f64> {
        with_field!(self, field => field.error())
    }

    /// The recorded error with what is known of its shape.
    pub fn uncertainty(&self) -> Option<Uncertainty> {
        with_field!(self, field => field.uncertainty())
    }

    /// The highest rank of the train.
    pub fn rank(&self) -> usize {
        with_field!(self, field => field.train().rank())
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
