//! TT-SVD: from an array to a train, starting at the least significant site.

mod assembly;
pub(crate) mod blocks;
mod held;
mod peak;
mod split;
mod stream;

pub use assembly::{Assembly, Shard};
pub(crate) use held::{Aim, WORTH_A_TRY, in_memory};
pub(crate) use split::{admit, merged};

use crate::{Field, Grid, Options, Outcome, Result, Scalar, Span, Train, ensure};

/// An array that can be read in any order without being held as `f64`, such as a file.
pub trait Source<T>: Sync {
    /// For each axis, how many elements apart its neighbouring points are.
    fn strides(&self) -> Vec<usize>;

    /// Writes the element at `base + offsets[i]` to `out[i]`.
    fn gather(&self, base: usize, offsets: &[usize], out: &mut [T]);

    /// A source of one box alone, if this one is slow to gather from, as a file is. Compression asks for a box of a
    /// few million points before it reads them, and then reads only what it got.
    fn load(&self, _spans: &[Span]) -> Result<Option<Box<dyn Source<T> + '_>>> {
        Ok(None)
    }
}

/// How far a field is from an array.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Deviation {
    /// The relative l2 error.
    pub error: f64,
    /// The largest difference at any one point. For complex values it is that of their larger part.
    pub max_error: f64,
}

impl Deviation {
    /// The deviation of which only the relative l2 error is known.
    pub fn of_norm(error: f64) -> Self {
        Self { error, max_error: f64::NAN }
    }
}

pub(crate) struct InMemory<'a, T: Clone> {
    pub values: std::borrow::Cow<'a, [T]>,
    pub shape: Vec<u64>,
}

impl<'a, T: Clone> InMemory<'a, T> {
    fn new(values: &'a [T], grid: &Grid) -> Result<Self> {
        ensure!(
            grid.points().value() == values.len() as f64,
            "{} values do not fill the grid {grid}",
            values.len()
        );
        Ok(Self { values: values.into(), shape: grid.shape() })
    }
}

impl<T: Scalar> Source<T> for InMemory<'_, T> {
    fn strides(&self) -> Vec<usize> {
        let mut strides = vec![1; self.shape.len()];
        (1..strides.len())
            .rev()
            .for_each(|axis| strides[axis - 1] = strides[axis] * self.shape[axis] as usize);
        strides
    }

    fn gather(&self, base: usize, offsets: &[usize], out: &mut [T]) {
        out.iter_mut().zip(offsets).for_each(|(slot, offset)| *slot = self.values[base + offset]);
    }
}

impl<T: Scalar> Field<T> {
    /// [`Field::compress`] for values in C order.
    pub fn from_dense(values: &[T], grid: Grid, options: &Options) -> Result<Outcome<Self>> {
        Self::compress(&InMemory::new(values, &grid)?, grid, options)
    }

    /// Compresses an array in a few passes over it, in memory that does not grow with its size.
    ///
    /// Padding repeats the last point of each axis, so it stays within the range of the data. The reported
    /// error is exact and leaves out the padding and the grid's missing points, at which the source must
    /// still be finite. Each cut gives up to half a percent of its error to keep the
    /// value of largest magnitude, or for complex data the one with the largest real or imaginary part.
    pub fn compress(source: &dyn Source<T>, grid: Grid, options: &Options) -> Result<Outcome<Self>> {
        let (train, error) = stream::compress(source, &grid, true, options)?;
        let Outcome { value, report } = Outcome::measured("tt-svd", train, error, options);
        Ok(Outcome::new(Self::new(value, grid)?.with_error(error), report))
    }

    /// Compares every point that is not missing with an array of the same shape, in one pass.
    pub fn deviation(&self, source: &dyn Source<T>, options: &Options) -> Result<Deviation> {
        stream::deviation(source, self.grid(), self.train(), options)
    }
}

impl<T: Scalar> Train<T> {
    /// The plain TT-SVD of values whose last site runs fastest.
    pub fn from_dense(values: &[T], dims: &[usize], options: &Options) -> Result<Outcome<Self>> {
        let grid = Grid::of_sites(dims)?;
        let (train, error) = stream::compress(&InMemory::new(values, &grid)?, &grid, false, options)?;
        Ok(Outcome::measured("tt-svd", train, error, options))
    }
}
