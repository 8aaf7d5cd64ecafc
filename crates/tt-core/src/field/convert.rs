//! Fields to and from the dense arrays of `ndarray` and `faer`.

use super::Field;
use crate::{Grid, Layout, Options, Outcome, Result, Scalar, Span, ensure};

impl<T: Scalar> Field<T> {
    /// Compresses values that `value` gives by their index. A NaN is a missing point.
    fn from_indexed(
        shape: &[usize],
        value: impl Fn(&[usize]) -> T + Sync,
        layout: Layout,
        options: &Options,
    ) -> Result<Outcome<Self>> {
        let blocks = |spans: &[Span]| {
            let counts: Vec<u64> = spans.iter().map(|span| span.count).collect();
            let mut place = vec![0; spans.len()];
            let mut index = vec![0; spans.len()];
            let mut values = Vec::new();
            loop {
                (0..spans.len()).for_each(|axis| index[axis] = spans[axis].at(place[axis]) as usize);
                let entry = value(&index);
                ensure!(
                    !entry.re().is_infinite() && !entry.im().is_infinite(),
                    "the value at {index:?} is infinite"
                );
                values.push(entry);
                if !crate::grid::advance(&mut place, &counts) {
                    return Ok(values);
                }
            }
        };
        let shape: Vec<u64> = shape.iter().map(|&len| len as u64).collect();
        Self::from_blocks(&Grid::new(&shape, layout)?, &blocks, options)
    }

    /// Compresses a `faer` matrix. A NaN is a missing point.
    pub fn from_faer(
        matrix: faer::MatRef<'_, T>,
        layout: Layout,
        options: &Options,
    ) -> Result<Outcome<Self>> {
        let value = |index: &[usize]| matrix[(index[0], index[1])];
        Self::from_indexed(&[matrix.nrows(), matrix.ncols()], value, layout, options)
    }

    /// The values of a field of two axes as a `faer` matrix.
    pub fn to_faer(&self) -> Result<faer::Mat<T>> {
        let shape = self.grid.shape();
        ensure!(shape.len() == 2, "a matrix has two axes, and the grid is {}", self.grid);
        let cols = shape[1] as usize;
        let values = self.to_dense()?;
        Ok(faer::Mat::from_fn(shape[0] as usize, cols, |i, j| values[i * cols + j]))
    }

    /// Compresses an `ndarray` array in any memory order. A NaN is a missing point.
    #[cfg(feature = "ndarray")]
    pub fn from_ndarray<D: ndarray::Dimension>(
        array: ndarray::ArrayView<'_, T, D>,
        layout: Layout,
        options: &Options,
    ) -> Result<Outcome<Self>> {
        let array = array.into_dyn();
        Self::from_indexed(array.shape(), |index| array[index], layout, options)
    }

    /// The values as an `ndarray` array.
    #[cfg(feature = "ndarray")]
    pub fn to_ndarray(&self) -> Result<ndarray::ArrayD<T>> {
        let shape: Vec<usize> = self.grid.shape().into_iter().map(|len| len as usize).collect();
        ndarray::ArrayD::from_shape_vec(shape, self.to_dense()?)
            .map_err(|error| crate::Error::invalid(error.to_string()))
    }
}
