//! Several functions of one axis that share their cores.

use tt_core::linalg::{Cut, Matrix, dominant, product};
use tt_core::{Core, Result, Scalar, Train};

use crate::numbers::{cast_core, cast_matrix};

/// Function `i` is row `i` of `lead` times the cores, which are the bits of an axis from the most significant.
#[derive(Clone)]
pub(super) struct Family<T: Scalar> {
    pub lead: Matrix<T>,
    pub cores: Vec<Core<T>>,
}

impl<T: Scalar> Family<T> {
    /// The one function that a train of bits is.
    pub fn single(train: &Train<T>) -> Self {
        Self {
            lead: Matrix::new(1, 1, vec![T::ONE.times_pow2(train.exponent())]),
            cores: train.cores().to_vec(),
        }
    }

    /// The functions of a train whose first site counts them.
    pub fn of_train(train: &Train<T>) -> Self {
        let lead = train.cores()[0].tall().to_matrix().scaled(T::ONE.times_pow2(train.exponent()));
        Self { lead, cores: train.cores()[1..].to_vec() }
    }

    pub fn to_train(&self) -> Result<Train<T>> {
        let first = Core::new(1, self.lead.rows(), self.lead.cols(), self.lead.data().to_vec())?;
        Train::new([first].into_iter().chain(self.cores.iter().cloned()).collect())
    }

    pub fn cast<U: Scalar>(&self) -> Result<Family<U>> {
        Ok(Family {
            lead: cast_matrix(&self.lead),
            cores: self.cores.iter().map(cast_core).collect::<Result<_>>()?,
        })
    }

    pub fn count(&self) -> usize {
        self.lead.rows()
    }

    /// The combinations of the functions that the rows of a matrix give.
    pub fn mixed(&self, weights: &Matrix<T>) -> Self {
        Self { lead: product(weights.view(), self.lead.view()), cores: self.cores.clone() }
    }

    /// The functions that the cores alone give.
    pub fn channels(&self) -> Self {
        Self { lead: Matrix::identity(self.lead.cols()), cores: self.cores.clone() }
    }

    /// Each function summed with weights that are a product over the bits. `weights` gives those of a bit's two
    /// digits, for the number of points that the bit steps over.
    pub fn weighted_sums(&self, weights: impl Fn(u64) -> [T; 2]) -> Matrix<T> {
        let mut column = Matrix::identity(1);
        for (level, core) in self.cores.iter().rev().enumerate() {
            column = merged_digits(&product(core.tall(), column.view()), weights(1 << level));
        }
        product(self.lead.view(), column.view())
    }

    /// The column of the functions' values at an index.
    pub fn at(&self, index: u64) -> Matrix<T> {
        self.weighted_sums(|stride| if index & stride == 0 { [T::ONE, T::ZERO] } else { [T::ZERO, T::ONE] })
    }

    pub fn sums(&self) -> Matrix<T> {
        self.weighted_sums(|_| [T::ONE; 2])
    }

    /// Adds a multiple of one function to each.
    fn plus(&self, multiples: &Matrix<T>, function: &Train<T>) -> Result<Self> {
        let added = Self::single(function).mixed(multiples).to_train()?;
        Ok(Self::of_train(&Train::sum_of(&[(T::ONE, &self.to_train()?), (T::ONE, &added)])?))
    }

    pub fn plus_constants(&self, constants: &Matrix<T>) -> Result<Self> {
        self.plus(constants, &Train::constant(&vec![2; self.cores.len()], T::ONE)?)
    }

    /// Adds a number to each function at one index.
    pub fn plus_at(&self, index: u64, amounts: &Matrix<T>) -> Result<Self> {
        let bits = self.cores.len();
        let digits: Vec<usize> = (0..bits).rev().map(|level| (index >> level & 1) as usize).collect();
        self.plus(amounts, &Train::delta(&vec![2; bits], &digits)?)
    }

    /// The same functions, on channels that are orthonormal.
    pub fn on_orthonormal_channels(&self) -> Result<Self> {
        Ok(Self::of_train(&self.to_train()?.right_orthogonal()))
    }

    /// An orthonormal basis of the functions, but for directions whose squared norms add up to `allowed`.
    pub fn orthonormal(&self, allowed: f64) -> Result<Self> {
        let Self { lead, cores } = self.on_orthonormal_channels()?;
        let kept = dominant(lead.view().h(), Cut::new(usize::MAX, allowed));
        Ok(Self { lead: kept.basis.view().h().to_matrix(), cores })
    }
}

/// A column with an entry for each channel and digit, summed over the digit with weights.
pub(super) fn merged_digits<T: Scalar>(column: &Matrix<T>, weights: [T; 2]) -> Matrix<T> {
    let pairs = column.data().chunks_exact(2);
    Matrix::new(column.rows() / 2, 1, pairs.map(|pair| weights[0] * pair[0] + weights[1] * pair[1]).collect())
}
