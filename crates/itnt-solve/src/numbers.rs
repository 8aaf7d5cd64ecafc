//! Between real and complex numbers, in code that serves both.

use tt_core::linalg::Matrix;
use tt_core::{AnyField, C64, Core, Field, Result, Scalar, Scaled, Train};

/// The number in another type. A real one drops the imaginary part.
pub(crate) fn cast<T: Scalar, U: Scalar>(value: T) -> U {
    U::from_parts(value.re(), value.im())
}

pub(crate) fn cast_matrix<T: Scalar, U: Scalar>(matrix: &Matrix<T>) -> Matrix<U> {
    Matrix::new(matrix.rows(), matrix.cols(), matrix.data().iter().copied().map(cast).collect())
}

pub(crate) fn cast_core<T: Scalar, U: Scalar>(core: &Core<T>) -> Result<Core<U>> {
    Core::new(core.left(), core.dim(), core.right(), core.data().iter().copied().map(cast).collect())
}

/// The train in another type. A real one has the real part.
pub(crate) fn cast_train<T: Scalar, U: Scalar>(train: &Train<T>) -> Result<Train<U>> {
    if T::COMPLEX && !U::COMPLEX {
        return Ok(train.to_complex().real_part().cast());
    }
    with_scale_of(train.cores().iter().map(cast_core).collect::<Result<_>>()?, train)
}

/// The train of some cores, with the exponent of the train that they came from.
pub(crate) fn with_scale_of<T: Scalar, U: Scalar>(
    cores: Vec<Core<U>>,
    original: &Train<T>,
) -> Result<Train<U>> {
    Ok(Train::new(cores)?.scaled(Scaled::new(U::ONE, original.exponent())))
}

/// A field of either type. It is real unless `is_complex` is set.
pub(crate) fn any_field<T: Scalar>(
    train: &Train<T>,
    grid: &tt_core::Grid,
    is_complex: bool,
) -> Result<AnyField> {
    Ok(if is_complex {
        Field::new(cast_train::<T, C64>(train)?, grid.clone())?.into()
    } else {
        Field::new(cast_train::<T, f64>(train)?, grid.clone())?.into()
    })
}

pub(crate) fn rms<T: Scalar>(train: &Train<T>) -> f64 {
    train.rms().value()
}

/// The mean of `conj(a) * b`.
pub(crate) fn mean_product<T: Scalar>(a: &Train<T>, b: &Train<T>) -> Result<T> {
    Ok((a.dot(b)? / a.points().cast()).value())
}
