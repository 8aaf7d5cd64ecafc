//! Linear operators, and their solvers.

use std::path::PathBuf;
use std::sync::Arc;

use itnt::ops::linear::{self, Boundary, Stencil};
use itnt::prelude::*;
use itnt::tt::linalg::Matrix;
use itnt::tt::{AnyOperator, LinearOperator, OperatorCore, Scalar, ensure, with_field};
use itnt::{io, solve};
use pyo3::prelude::*;
use pyo3::types::PyByteArray;

use crate::arrays::{bytes_of, numbers};
use crate::axis::{self, Axis};
use crate::errors::{OrRaise, report};
use crate::job::{Reported, Settings};
use crate::stored::Stored;

/// Runs the same code on a real or a complex operator.
macro_rules! with_operator {
    ($any:expr, $operator:ident => $body:expr) => {
        match $any {
            AnyOperator::Real($operator) => $body,
            AnyOperator::Complex($operator) => $body,
        }
    };
}

/// The same for an operator and a field, in complex numbers unless both are real.
macro_rules! with_both {
    ($any:expr, $any_field:expr, $operator:ident, $field:ident => $body:expr) => {
        match ($any, $any_field) {
            (AnyOperator::Real($operator), AnyField::Real($field)) => $body,
            (operator, field) => {
                let $operator = &operator.to_complex();
                let $field = &with_field!(field, own => own.to_complex());
                $body
            }
        }
    };
}

/// The axes of a grid, and the axis and the number of values of each site.
pub type Sites = (Vec<Axis>, Vec<(usize, usize)>);
/// A core's shape, and its entries as native doubles.
type CoreBytes<B> = ([usize; 4], B);
/// A weight, and some sites with the side and the entries of a matrix each. All numbers are complex.
type TermBytes = ((f64, f64), Vec<(usize, usize, Vec<u8>)>);

#[pyclass(frozen, from_py_object, module = "itnt._native")]
#[derive(Clone)]
pub struct Linear(Arc<AnyOperator>);

impl<O: Into<AnyOperator>> From<O> for Linear {
    fn from(operator: O) -> Self {
        Self(Arc::new(operator.into()))
    }
}

fn grid_of((axes, sites): Sites) -> Result<Grid> {
    Grid::from_sites(axis::unwrapped(axes), &sites)
}

pub fn sites_of(grid: &Grid) -> Sites {
    (axis::wrapped(grid.axes()), grid.site_list())
}

fn boundary(name: &str) -> Result<Boundary> {
    match name {
        "0" => Ok(Boundary::Value(0.0)),
        "neumann" => Ok(Boundary::Nearest),
        "periodic" => Ok(Boundary::Periodic),
        _ => Err(Error::invalid(format!("an operator's boundary is 0, neumann or periodic, not {name}"))),
    }
}

fn boundaries([low, high]: &[String; 2]) -> Result<[Boundary; 2]> {
    Ok([boundary(low)?, boundary(high)?])
}

fn stencil(name: &str) -> Result<Stencil> {
    match name {
        "forward" => Ok(Stencil::Forward),
        "backward" => Ok(Stencil::Backward),
        "central" => Ok(Stencil::Central),
        "second" => Ok(Stencil::Second),
        _ => Err(Error::invalid(format!(
            "unknown stencil '{name}'; known: forward, backward, central, second"
        ))),
    }
}

fn of_cores<T: Scalar>(cores: &[CoreBytes<Vec<u8>>], grid: Option<&Grid>) -> Result<LinearOperator<T>> {
    let core = |(site, (shape, bytes)): (usize, &CoreBytes<Vec<u8>>)| {
        OperatorCore::new(*shape, &numbers(bytes)).map_err(|error| error.within(format!("core {site}")))
    };
    let operator = LinearOperator::from_cores(cores.iter().enumerate().map(core).collect::<Result<_>>()?)?;
    grid.into_iter().try_fold(operator, LinearOperator::on_grid)
}

fn square<T: Scalar>(side: usize, bytes: &[u8]) -> Result<Matrix<T>> {
    let entries: Vec<T> =
        numbers::<C64>(bytes).into_iter().map(|own| T::from_parts(own.re, own.im)).collect();
    ensure!(side.checked_mul(side) == Some(entries.len()), "the matrix is not square");
    Ok(Matrix::new(side, side, entries))
}

fn of_terms<T: Scalar>(grid: &Grid, terms: &[TermBytes]) -> Result<LinearOperator<T>> {
    let term = |((re, im), factors): &TermBytes| {
        let factors = factors.iter().map(|(site, side, bytes)| Ok((*site, square(*side, bytes)?)));
        Ok((T::from_parts(*re, *im), factors.collect::<Result<_>>()?))
    };
    LinearOperator::from_terms(&grid.dims(), &terms.iter().map(term).collect::<Result<Vec<_>>>()?)
}

/// Builds an operator off the interpreter's thread.
fn built<O: Into<AnyOperator>>(
    py: Python<'_>,
    settings: &Settings,
    build: impl FnOnce(Options) -> Result<O> + Send + 'static,
) -> PyResult<Linear> {
    settings.run(py, move |options| build(options).map(Linear::from))
}

#[pymethods]
impl Linear {
    #[new]
    fn new(cores: Vec<CoreBytes<Vec<u8>>>, is_complex: bool, sites: Option<Sites>) -> PyResult<Self> {
        let grid = sites.map(grid_of).transpose().or_raise()?;
        match is_complex {
            true => of_cores::<C64>(&cores, grid.as_ref()).map(Self::from),
            false => of_cores::<f64>(&cores, grid.as_ref()).map(Self::from),
        }
        .or_raise()
    }

    /// The sites that a layout gives some axes.
    #[staticmethod]
    fn sites_for(axes: Vec<Axis>, layout: &str) -> PyResult<Sites> {
        Ok(sites_of(&Grid::from_axes(axis::unwrapped(axes), axis::layout(layout)?).or_raise()?))
    }

    #[staticmethod]
    fn of_matrix<'py>(
        py: Python<'py>,
        side: usize,
        entries: Vec<u8>,
        is_complex: bool,
        sites: Sites,
        settings: &Settings,
    ) -> PyResult<Reported<'py, Self>> {
        settings.reported(py, move |options| {
            let grid = grid_of(sites)?;
            Ok(match is_complex {
                true => LinearOperator::from_matrix(&square::<C64>(side, &entries)?, &grid, &options)?
                    .map(Self::from),
                false => LinearOperator::from_matrix(&square::<f64>(side, &entries)?, &grid, &options)?
                    .map(Self::from),
            })
        })
    }

    #[staticmethod]
    fn of_terms(
        py: Python<'_>,
        sites: Sites,
        terms: Vec<TermBytes>,
        is_complex: bool,
        settings: &Settings,
    ) -> PyResult<Self> {
        built(py, settings, move |_| {
            let grid = grid_of(sites)?;
            Ok(match is_complex {
                true => AnyOperator::from(of_terms::<C64>(&grid, &terms)?.on_grid(&grid)?),
                false => AnyOperator::from(of_terms::<f64>(&grid, &terms)?.on_grid(&grid)?),
            })
        })
    }

    #[staticmethod]
    fn diagonal(py: Python<'_>, stored: Stored, settings: &Settings) -> PyResult<Self> {
        built(py, settings, move |_| {
            ensure!(
                stored.field.grid().missing().is_none(),
                "the field has missing values, which an operator cannot skip"
            );
            with_field!(&*stored.field, field => Ok(AnyOperator::from(LinearOperator::diagonal(field.train())?.on_grid(field.grid())?)))
        })
    }

    #[staticmethod]
    fn shift(
        py: Python<'_>,
        sites: Sites,
        axis: usize,
        offset: i64,
        beyond: String,
        settings: &Settings,
    ) -> PyResult<Self> {
        built(py, settings, move |_| {
            linear::shift_operator::<f64>(&grid_of(sites)?, axis, offset, boundary(&beyond)?)
        })
    }

    #[staticmethod]
    fn difference(
        py: Python<'_>,
        sites: Sites,
        axis: usize,
        kind: String,
        ends: [String; 2],
        settings: &Settings,
    ) -> PyResult<Self> {
        built(py, settings, move |_| {
            linear::difference_operator::<f64>(&grid_of(sites)?, axis, stencil(&kind)?, boundaries(&ends)?)
        })
    }

    #[staticmethod]
    fn laplace(py: Python<'_>, sites: Sites, ends: Vec<[String; 2]>, settings: &Settings) -> PyResult<Self> {
        built(py, settings, move |_| {
            linear::laplace_operator::<f64>(
                &grid_of(sites)?,
                &ends.iter().map(boundaries).collect::<Result<Vec<_>>>()?,
            )
        })
    }

    /// The weights are complex, as pairs.
    #[staticmethod]
    fn sum(py: Python<'_>, terms: Vec<((f64, f64), Self)>, settings: &Settings) -> PyResult<Self> {
        built(py, settings, move |_| {
            let mut real = Vec::new();
            for ((re, im), own) in &terms {
                real.extend(if let (AnyOperator::Real(own), 0.0) = (&*own.0, im) {
                    Some((*re, own))
                } else {
                    None
                });
            }
            if real.len() == terms.len() {
                return LinearOperator::sum_of(&real).map(AnyOperator::from);
            }
            let complex: Vec<_> =
                terms.iter().map(|((re, im), own)| (C64::new(*re, *im), own.0.to_complex())).collect();
            LinearOperator::sum_of(&complex.iter().map(|(weight, own)| (*weight, own)).collect::<Vec<_>>())
                .map(AnyOperator::from)
        })
    }

    #[staticmethod]
    fn load(py: Python<'_>, path: PathBuf, settings: &Settings) -> PyResult<Self> {
        built(py, settings, move |options| io::load_operator(&path, &options))
    }

    fn save(&self, py: Python<'_>, path: PathBuf, settings: &Settings) -> PyResult<()> {
        let own = self.0.clone();
        settings.run(py, move |options| io::save_operator(&own, &path, &options))
    }

    fn after(&self, py: Python<'_>, first: Self, settings: &Settings) -> PyResult<Self> {
        let own = self.0.clone();
        built(py, settings, move |options| match (&*own, &*first.0) {
            (AnyOperator::Real(own), AnyOperator::Real(first)) => {
                own.after(first, &options).map(AnyOperator::from)
            }
            (own, first) => own.to_complex().after(&first.to_complex(), &options).map(AnyOperator::from),
        })
    }

    fn transposed(&self) -> Self {
        with_operator!(&*self.0, own => own.transposed().into())
    }

    fn conjugate(&self) -> Self {
        with_operator!(&*self.0, own => own.conjugate().into())
    }

    fn round<'py>(&self, py: Python<'py>, settings: &Settings) -> PyResult<Reported<'py, Self>> {
        let own = self.0.clone();
        settings.reported(
            py,
            move |options| with_operator!(&*own, own => Ok(own.round(&options)?.map(Self::from))),
        )
    }

    #[getter]
    fn is_complex(&self) -> bool {
        matches!(*self.0, AnyOperator::Complex(_))
    }

    #[getter]
    fn sites(&self) -> Option<Sites> {
        with_operator!(&*self.0, own => own.grid().map(sites_of))
    }

    #[getter]
    fn shapes(&self) -> Vec<[usize; 4]> {
        with_operator!(&*self.0, own => own.cores().iter().map(OperatorCore::shape).collect())
    }

    fn cores<'py>(
        &self,
        py: Python<'py>,
        settings: &Settings,
    ) -> PyResult<Vec<CoreBytes<Bound<'py, PyByteArray>>>> {
        with_operator!(&*self.0, own => {
            own.reserve_dense_cores(&settings.options).or_raise()?;
            own.cores().iter().map(|core| Ok((core.shape(), bytes_of(py, &core.to_dense())?))).collect()
        })
    }

    fn matrix<'py>(&self, py: Python<'py>, settings: &Settings) -> PyResult<Bound<'py, PyByteArray>> {
        with_operator!((*self.0).clone(), own => bytes_of(py, settings.run(py, move |options| own.to_matrix(&options))?.data()))
    }

    fn apply<'py>(
        &self,
        py: Python<'py>,
        stored: Stored,
        settings: &Settings,
    ) -> PyResult<Reported<'py, Stored>> {
        let own = self.0.clone();
        settings.reported(py, move |options| {
            with_both!(&*own, &*stored.field, own, field => Ok(own.apply_to_field(field, &options)?.map(Stored::from)))
        })
    }

    /// The solution and its residual.
    fn solve<'py>(
        &self,
        py: Python<'py>,
        rhs: Stored,
        settings: &Settings,
    ) -> PyResult<Reported<'py, (Stored, f64)>> {
        let own = self.0.clone();
        settings.reported(py, move |options| {
            with_both!(&*own, &*rhs.field, own, field => {
                Ok(solve::solve(own, field, &options)?.map(|solved| (Stored::from(solved.field), solved.residual)))
            })
        })
    }

    /// Each value, with its vector and its residual.
    fn eigsh<'py>(
        &self,
        py: Python<'py>,
        count: usize,
        settings: &Settings,
    ) -> PyResult<Vec<Reported<'py, (f64, Stored, f64)>>> {
        let own = self.0.clone();
        let found: Vec<Outcome<_>> = settings.run(py, move |options| {
            with_operator!(&*own, own => {
                let found = solve::eigsh(own, count, &options)?.into_iter();
                Ok(found.map(|one| one.map(|pair| (pair.value, Stored::from(pair.vector), pair.residual))).collect())
            })
        })?;
        found.into_iter().map(|one| Ok((one.value, report(py, one.report, &settings.options)?))).collect()
    }
}
