//! Real tensor trains as plain data.

use std::marker::PhantomData;

use crate::{Matrix, Result, abi, ensure};

/// A tensor of shape (left, dim, right), in row-major order.
#[derive(Clone, Debug, PartialEq)]
pub struct Core {
    left: usize,
    dim: usize,
    right: usize,
    data: Vec<f64>,
}

impl Core {
    /// The core with these entries.
    pub fn new(left: usize, dim: usize, right: usize, data: Vec<f64>) -> Result<Self> {
        let needed = left.checked_mul(dim).and_then(|rows| rows.checked_mul(right));
        ensure!(
            needed == Some(data.len()) && !data.is_empty(),
            "a core of shape ({left}, {dim}, {right}) cannot hold {} values",
            data.len()
        );
        Ok(Self { left, dim, right, data })
    }

    /// The core whose entries are `entry(left, digit, right)`.
    pub fn from_fn(
        left: usize,
        dim: usize,
        right: usize,
        entry: impl Fn(usize, usize, usize) -> f64,
    ) -> Self {
        let data =
            (0..left * dim * right).map(|i| entry(i / right / dim, i / right % dim, i % right)).collect();
        Self { left, dim, right, data }
    }

    /// The size of its left bond.
    pub fn left(&self) -> usize {
        self.left
    }

    /// The number of values of its site.
    pub fn dim(&self) -> usize {
        self.dim
    }

    /// The size of its right bond.
    pub fn right(&self) -> usize {
        self.right
    }

    /// Its entries.
    pub fn data(&self) -> &[f64] {
        &self.data
    }

    /// One entry.
    pub fn get(&self, left: usize, digit: usize, right: usize) -> f64 {
        self.data[(left * self.dim + digit) * self.right + right]
    }

    /// The matrix with a row for each left index and digit.
    pub fn tall(&self) -> Matrix {
        Matrix::new(self.left * self.dim, self.right, self.data.clone())
    }

    /// The matrix with a column for each digit and right index.
    pub fn wide(&self) -> Matrix {
        Matrix::new(self.left, self.dim * self.right, self.data.clone())
    }
}

/// A train. Its value at a point is 2^exponent times the product of its cores' slices.
#[derive(Clone, Debug, PartialEq)]
pub struct Train {
    cores: Vec<Core>,
    exponent: i64,
}

impl Train {
    /// The train of these cores, whose bonds must match.
    pub fn new(cores: Vec<Core>) -> Result<Self> {
        let mut bond = 1;
        for (site, core) in cores.iter().enumerate() {
            ensure!(core.left == bond, "core {site} has the left rank {}, and needs {bond}", core.left);
            bond = core.right;
        }
        ensure!(bond == 1 && !cores.is_empty(), "a train must end in a core of right rank 1");
        Ok(Self { cores, exponent: 0 })
    }

    /// The train that has one value everywhere.
    pub fn constant(dims: &[usize], value: f64) -> Result<Self> {
        let cores = dims.iter().map(|&dim| Core::from_fn(1, dim, 1, |_, _, _| 1.0));
        Ok(Self::new(cores.collect())?.scaled(value))
    }

    /// The train that is 1 at one point, and 0 elsewhere.
    pub fn delta(dims: &[usize], point: &[usize]) -> Result<Self> {
        ensure!(dims.len() == point.len(), "a point needs {} digits", dims.len());
        let core = |(&dim, &digit)| Core::from_fn(1, dim, 1, |_, own, _| f64::from(own == digit));
        Self::new(dims.iter().zip(point).map(core).collect())
    }

    /// The cores.
    pub fn cores(&self) -> &[Core] {
        &self.cores
    }

    /// The number of sites.
    pub fn sites(&self) -> usize {
        self.cores.len()
    }

    /// The number of values of each site.
    pub fn dims(&self) -> Vec<usize> {
        self.cores.iter().map(Core::dim).collect()
    }

    /// The largest bond.
    pub fn rank(&self) -> usize {
        self.cores.iter().map(Core::right).max().unwrap_or(1)
    }

    /// The power of two that all values are multiplied by. It keeps long trains from overflow.
    pub fn exponent(&self) -> i64 {
        self.exponent
    }

    /// The same cores with another exponent.
    #[must_use]
    pub fn with_exponent(self, exponent: i64) -> Self {
        Self { exponent, ..self }
    }

    /// The train times a number.
    #[must_use]
    pub fn scaled(mut self, factor: f64) -> Self {
        self.cores[0].data.iter_mut().for_each(|entry| *entry *= factor);
        self
    }

    /// The value at one digit for each site.
    pub fn value(&self, point: &[usize]) -> Result<f64> {
        let fits = point.len() == self.sites() && self.cores.iter().zip(point).all(|(core, &s)| s < core.dim);
        ensure!(fits, "the point {point:?} is not on the train");
        let mut row = vec![1.0];
        let mut exponent = self.exponent as f64;
        for (core, &digit) in self.cores.iter().zip(point) {
            let entry =
                |right| row.iter().enumerate().map(|(left, x)| x * core.get(left, digit, right)).sum();
            row = (0..core.right).map(entry).collect();
            let largest = row.iter().fold(0.0, |largest: f64, x: &f64| largest.max(x.abs()));
            if !largest.is_normal() {
                continue;
            }
            let shift = largest.log2().floor();
            row.iter_mut().for_each(|x| *x /= shift.exp2());
            exponent += shift;
        }
        Ok(if row[0] == 0.0 { 0.0 } else { row[0] * exponent.exp2() })
    }

    /// The pointers must be valid as the header describes them.
    pub(crate) unsafe fn read(table: *const abi::Train) -> Result<Self> {
        // SAFETY: the caller vouches for the pointers.
        unsafe {
            let table = abi::slice(table, 1)?[0];
            ensure!(table.is_complex == 0, "the kit takes real trains only");
            let core = |core: &abi::Core| {
                Core::new(core.left, core.dim, core.right, abi::slice(core.data, core.len)?.to_vec())
            };
            let cores = abi::slice(table.cores, table.sites)?.iter().map(core).collect::<Result<_>>()?;
            Ok(Self::new(cores)?.with_exponent(table.exponent))
        }
    }
}

/// A train with its relative l2 error.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Outcome<V = Train> {
    /// The result.
    pub value: V,
    /// Its relative l2 error, measured or estimated.
    pub error: f64,
    /// False if the result is in doubt.
    pub converged: bool,
}

impl<V> Outcome<V> {
    /// A result with this error, which is not in doubt.
    pub fn new(value: V, error: f64) -> Self {
        Self { value, error, converged: true }
    }
}

/// Trains in their C form, which points into the originals.
pub(crate) struct Lent<'a> {
    pub list: Vec<abi::Train>,
    _cores: Vec<Vec<abi::Core>>,
    _borrow: PhantomData<&'a Train>,
}

pub(crate) fn lend<'a>(trains: &[&'a Train]) -> Lent<'a> {
    let core = |core: &Core| abi::Core {
        left: core.left,
        dim: core.dim,
        right: core.right,
        data: core.data.as_ptr(),
        len: core.data.len(),
    };
    let cores: Vec<Vec<abi::Core>> =
        trains.iter().map(|train| train.cores.iter().map(core).collect()).collect();
    let table = |(train, cores): (&&Train, &Vec<abi::Core>)| abi::Train {
        is_complex: 0,
        sites: cores.len(),
        cores: cores.as_ptr(),
        exponent: train.exponent,
    };
    Lent { list: trains.iter().zip(&cores).map(table).collect(), _cores: cores, _borrow: PhantomData }
}
