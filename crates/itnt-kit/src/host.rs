//! The arithmetic that the host lends: on trains, and on matrices.

use std::marker::PhantomData;

use crate::sink::receive;
use crate::train::lend;
use crate::{Error, Interval, Options, Outcome, Result, Train, abi};

/// A real matrix in row-major order.
#[derive(Clone, Debug, PartialEq)]
pub struct Matrix {
    rows: usize,
    cols: usize,
    data: Vec<f64>,
}

impl Matrix {
    /// The matrix with these entries. It panics if their number is not `rows * cols`.
    pub fn new(rows: usize, cols: usize, data: Vec<f64>) -> Self {
        assert_eq!(rows.checked_mul(cols), Some(data.len()), "the entries of a {rows} x {cols} matrix");
        Self { rows, cols, data }
    }

    fn zeros(rows: usize, cols: usize) -> Self {
        Self::new(rows, cols, vec![0.0; rows.saturating_mul(cols)])
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// The number of columns.
    pub fn cols(&self) -> usize {
        self.cols
    }

    /// The entries.
    pub fn data(&self) -> &[f64] {
        &self.data
    }

    /// The entries, without a copy.
    pub fn into_data(self) -> Vec<f64> {
        self.data
    }

    /// The transpose.
    #[must_use]
    pub fn transposed(&self) -> Self {
        let entry = |i: usize| self.data[i % self.rows * self.cols + i / self.rows];
        Self::new(self.cols, self.rows, (0..self.data.len()).map(entry).collect())
    }

    fn table(&self) -> abi::Matrix {
        abi::Matrix { rows: self.rows, cols: self.cols, data: self.data.as_ptr() }
    }
}

/// The leading left singular vectors of a matrix.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Subspace {
    /// Orthonormal columns, the most important first.
    pub basis: Matrix,
    /// The squared norm of the matrix outside them.
    pub dropped: f64,
}

/// The host's arithmetic, during the call that it was lent for.
#[derive(Clone, Copy)]
pub struct Host<'a> {
    pub(crate) table: abi::Host,
    options: abi::Options,
    _call: PhantomData<&'a Options>,
}

fn lent<F>(function: Option<F>, part: &str) -> Result<F> {
    function.ok_or_else(|| Error::host_lacks(part))
}

// Each call below is sound for one reason: the table is valid during the call that lent it, and every argument
// has the size that the header asks for and outlives the call.
impl<'a> Host<'a> {
    /// The table must stay valid for as long as the options do.
    pub(crate) unsafe fn read(table: *const abi::Host, options: &'a Options) -> Result<Self> {
        // SAFETY: the caller vouches for the table.
        Ok(Self { table: unsafe { abi::read(table) }?, options: options.table, _call: PhantomData })
    }

    /// The same arithmetic under another rank cap.
    #[must_use]
    pub fn with_max_rank(self, max_rank: usize) -> Self {
        Self { options: abi::Options { max_rank, ..self.options }, ..self }
    }

    /// The sum of weighted trains, truncated.
    pub fn add(&self, terms: &[(f64, &Train)]) -> Result<Outcome> {
        let add = lent(self.table.add, "sums")?;
        let weights: Vec<f64> = terms.iter().flat_map(|term| [term.0, 0.0]).collect();
        let trains = lend(&terms.iter().map(|term| term.1).collect::<Vec<_>>());
        let tables = trains.list.as_ptr();
        // SAFETY: see the block.
        receive(|sink| unsafe {
            add(self.table.context, terms.len(), weights.as_ptr(), tables, &self.options, sink)
        })?
        .outcome()
    }

    /// The element-wise product, truncated.
    pub fn hadamard(&self, a: &Train, b: &Train) -> Result<Outcome> {
        let multiply = lent(self.table.hadamard, "products")?;
        let trains = lend(&[a, b]);
        // SAFETY: see the block.
        receive(|sink| unsafe {
            multiply(self.table.context, &trains.list[0], &trains.list[1], &self.options, sink)
        })?
        .outcome()
    }

    /// The train within the tolerance and the rank cap.
    pub fn truncate(&self, train: &Train) -> Result<Outcome> {
        let truncate = lent(self.table.truncate, "truncation")?;
        let trains = lend(&[train]);
        // SAFETY: see the block.
        receive(|sink| unsafe { truncate(self.table.context, &trains.list[0], &self.options, sink) })?
            .outcome()
    }

    /// The train over the other sites, after summing over `sites`.
    pub fn integrate(&self, train: &Train, sites: &[usize]) -> Result<Train> {
        let sum = lent(self.table.integrate, "sums over sites")?;
        let trains = lend(&[train]);
        // SAFETY: see the block.
        let received = receive(|sink| unsafe {
            sum(self.table.context, &trains.list[0], sites.len(), sites.as_ptr(), sink)
        })?;
        Ok(received.outcome()?.value)
    }

    /// An expression of the trains `a`, `b`, `c` and so on, with the host's warnings.
    pub(crate) fn formula(&self, expression: &str, args: &[&Train]) -> Result<(Outcome, Vec<String>)> {
        let formula = lent(self.table.formula, "its functions")?;
        let text = abi::c_string(expression);
        let trains = lend(args);
        // SAFETY: see the block.
        let mut received = receive(|sink| unsafe {
            formula(self.table.context, text.as_ptr(), args.len(), trains.list.as_ptr(), &self.options, sink)
        })?;
        let warnings = std::mem::take(&mut received.warnings);
        Ok((received.outcome()?, warnings))
    }

    /// The least and the greatest value of a train, as a search finds them.
    pub fn range(&self, train: &Train) -> Result<Interval> {
        let range = lent(self.table.range, "ranges")?;
        let trains = lend(&[train]);
        let mut ends = [0.0; 2];
        // SAFETY: see the block.
        receive(|sink| unsafe { range(self.table.context, &trains.list[0], ends.as_mut_ptr(), sink) })?;
        Ok(Interval::new(ends[0], ends[1]))
    }

    /// The matrix product `a * b`.
    pub fn product(&self, a: &Matrix, b: &Matrix) -> Result<Matrix> {
        let product = lent(self.table.product, "its linear algebra")?;
        let mut out = Matrix::zeros(a.rows, b.cols);
        // SAFETY: see the block.
        receive(|sink| unsafe {
            product(self.table.context, &a.table(), &b.table(), out.data.as_mut_ptr(), sink)
        })?;
        Ok(out)
    }

    /// The thin factors `q` and `r` of `a = q * r`.
    pub fn qr(&self, a: &Matrix) -> Result<(Matrix, Matrix)> {
        let qr = lent(self.table.qr, "its linear algebra")?;
        let inner = a.rows.min(a.cols);
        let mut q = Matrix::zeros(a.rows, inner);
        let mut r = Matrix::zeros(inner, a.cols);
        // SAFETY: see the block.
        receive(|sink| unsafe {
            qr(self.table.context, &a.table(), q.data.as_mut_ptr(), r.data.as_mut_ptr(), sink)
        })?;
        Ok((q, r))
    }

    /// As few singular vectors as drop a squared norm within `allowed`, and at most `max_rank`.
    pub fn dominant(&self, a: &Matrix, max_rank: usize, allowed: f64) -> Result<Subspace> {
        let dominant = lent(self.table.dominant, "its linear algebra")?;
        let mut cut = abi::Cut { max_rank, allowed, kept: 0, dropped: 0.0 };
        let mut basis = vec![0.0; a.rows * a.rows.min(a.cols)];
        // SAFETY: see the block.
        receive(|sink| unsafe {
            dominant(self.table.context, &a.table(), &mut cut, basis.as_mut_ptr(), sink)
        })?;
        basis.truncate(a.rows * cut.kept);
        Ok(Subspace { basis: Matrix::new(a.rows, cut.kept, basis), dropped: cut.dropped })
    }
}
