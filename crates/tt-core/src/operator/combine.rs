//! Exact sums and products of operators.

use super::{Entry, LinearOperator, OperatorCore};
use crate::linalg::Matrix;
use crate::{Axis, Grid, Options, Result, Scalar, ensure};

impl<T: Scalar> LinearOperator<T> {
    /// The exact linear combination of operators. Terms that begin or end alike share their channels.
    pub fn sum_of(terms: &[(T, &Self)]) -> Result<Self> {
        Self::sum_over(0..terms.len(), &|place| terms[place].1.scaled(terms[place].0))
    }

    /// The sum of terms that each act on a few sites: a weight, and some sites with a square matrix each. Two matrices
    /// on one site multiply in the order given.
    ///
    /// ```
    /// use tt_core::{LinearOperator, linalg::Matrix};
    /// let z = Matrix::new(2, 2, vec![1.0, 0.0, 0.0, -1.0]);
    /// let bonds: Vec<_> = (0..99).map(|k| (-1.0, vec![(k, z.clone()), (k + 1, z.clone())])).collect();
    /// assert_eq!(LinearOperator::from_terms(&[2; 100], &bonds)?.rank(), 3);
    /// # Ok::<(), tt_core::Error>(())
    /// ```
    #[expect(clippy::type_complexity, reason = "a term is easiest to write as a tuple")]
    pub fn from_terms(dims: &[usize], terms: &[(T, Vec<(usize, Matrix<T>)>)]) -> Result<Self> {
        let identity = Self::identity(dims)?;
        let term = |place: usize| {
            let (weight, factors) = &terms[place];
            let mut term = identity.scaled(*weight)?;
            for (site, matrix) in factors {
                ensure!(
                    *site < dims.len(),
                    "term {place} acts on site {site}, but there are {} sites",
                    dims.len()
                );
                let dim = dims[*site];
                ensure!(
                    matrix.rows == dim && matrix.cols == dim,
                    "term {place} has a {} x {} matrix on site {site}, which has {dim} values",
                    matrix.rows,
                    matrix.cols
                );
                term.cores[*site] =
                    term.cores[*site].after(&OperatorCore::new([1, dim, dim, 1], &matrix.data)?);
            }
            Ok(term)
        };
        Self::sum_over(0..terms.len(), &term)
    }

    /// Adds by halves, so that the channels of all terms are never held at once.
    fn sum_over(places: std::ops::Range<usize>, term: &dyn Fn(usize) -> Result<Self>) -> Result<Self> {
        ensure!(!places.is_empty(), "a sum needs at least one term");
        if places.len() == 1 {
            return term(places.start);
        }
        let middle = places.start.midpoint(places.end);
        Self::sum_over(places.start..middle, term)?.plus(&Self::sum_over(middle..places.end, term)?)
    }

    fn plus(&self, other: &Self) -> Result<Self> {
        let grid = self.shared_grid(other)?;
        check_dims(&self.input_dims(), &other.input_dims())?;
        check_dims(&self.output_dims(), &other.output_dims())?;
        let last = self.cores.len() - 1;
        let side_by_side = |(site, (a, b)): (usize, (&OperatorCore<T>, &OperatorCore<T>))| {
            let before = if site == 0 { 0 } else { a.left };
            let after = if site == last { 0 } else { a.right };
            let moved =
                |entry: &Entry<T>| Entry { left: before + entry.left, right: after + entry.right, ..*entry };
            let entries = a.entries.iter().copied().chain(b.entries.iter().map(moved));
            OperatorCore::of_entries([before + b.left, a.rows, a.columns, after + b.right], entries)
        };
        let cores = self.cores.iter().zip(&other.cores).enumerate().map(side_by_side).collect();
        Ok(Self { grid, ..Self::from_cores(merged(cores))? })
    }

    /// The operator times a number.
    pub fn scaled(&self, factor: T) -> Result<Self> {
        ensure!(factor.finite(), "an operator cannot be multiplied by {factor}");
        let mut cores = self.cores.clone();
        cores[0] = cores[0].map(|value| factor * value);
        Ok(Self { grid: self.grid.clone(), ..Self::from_cores(cores)? })
    }

    /// The exact matrix product `self * first`, in which `first` acts first. Its rank is at most the product of theirs.
    pub fn after(&self, first: &Self, options: &Options) -> Result<Self> {
        let grid = self.shared_grid(first)?;
        check_dims(&self.input_dims(), &first.output_dims())?;
        let pairs = || self.cores.iter().zip(&first.cores);
        let count = |(a, b): (&OperatorCore<T>, &OperatorCore<T>)| {
            a.entries.len() as f64 * b.entries.len() as f64 / a.columns as f64
        };
        options.reserve(
            "the product of the operators",
            3.0 * pairs().map(count).sum::<f64>() * size_of::<Entry<T>>() as f64,
        )?;
        Ok(Self { grid, ..Self::from_cores(merged(pairs().map(|(a, b)| a.after(b)).collect()))? })
    }

    fn shared_grid(&self, other: &Self) -> Result<Option<Grid>> {
        match (&self.grid, &other.grid) {
            (Some(bare), Some(own)) | (Some(own), Some(bare))
                if bare.is_bare() && bare.dims() == own.dims() =>
            {
                Ok(Some(own.clone()))
            }
            (Some(ours), Some(theirs)) => {
                let differ = |(a, b): (&Axis, &Axis)| a.name().zip(b.name()).is_some_and(|(a, b)| a != b);
                ensure!(
                    !ours.axes().iter().zip(theirs.axes()).any(differ),
                    "the operators have other axes, or have them in another order"
                );
                ours.joined(theirs)
                    .map(Some)
                    .map_err(|error| error.within("the operators are on different grids"))
            }
            (ours, theirs) => Ok(ours.clone().or(theirs.clone())),
        }
    }
}

/// Fails unless two lists of sites agree.
pub(super) fn check_dims(ours: &[usize], theirs: &[usize]) -> Result<()> {
    ensure!(
        ours.len() == theirs.len(),
        "the operator has {} sites, and its operand {}",
        ours.len(),
        theirs.len()
    );
    for (site, (a, b)) in ours.iter().zip(theirs).enumerate() {
        ensure!(a == b, "site {site} has {a} values in the operator, and {b} in its operand");
    }
    Ok(())
}

/// The same operator without channels that repeat, from either side.
fn merged<T: Scalar>(mut cores: Vec<OperatorCore<T>>) -> Vec<OperatorCore<T>> {
    for _ in 0..2 {
        for site in 1..cores.len() {
            let (before, after) = cores.split_at_mut(site);
            before[site - 1].merge_channels(&mut after[0]);
        }
        cores = cores.iter().rev().map(OperatorCore::mirrored).collect();
    }
    cores
}
