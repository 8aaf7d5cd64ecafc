//! The tensor train.

mod balance;
mod combine;
mod contract;
mod core;
mod evaluate;
mod reduce;
mod reorder;
pub(crate) mod round;
mod sample;

pub use self::core::Core;
pub(crate) use evaluate::{Frames, Tail};
pub use round::Sweep;

use crate::limits::MAX_SITES;
use crate::scaled::{normalise, shift};
use crate::{C64, Result, Scalar, Scaled, ensure};

/// An array with one index a site, held as a product of small matrices.
///
/// The value at the point `(s_0, ..., s_n-1)` is `2^exponent * A_0[s_0] * ... * A_n-1[s_n-1]`. The first
/// site is the most significant. Methods that take a point take one digit a site.
///
/// ```
/// use tt_core::{Options, Train};
/// let values: Vec<f64> = (0..1024).map(|i| (f64::from(i) / 100.0).sin()).collect();
/// let train = Train::from_dense(&values, &[2; 10], &Options::new())?.value;
/// assert_eq!(train.rank(), 2);
/// assert!((train.sum().value() - values.iter().sum::<f64>()).abs() < 1e-9);
/// # Ok::<(), tt_core::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Train<T: Scalar = f64> {
    pub(crate) cores: Vec<Core<T>>,
    pub(crate) exponent: i64,
    pub(crate) gauge: Gauge,
}

/// What is known of the cores' orthogonality, so that no sweep is repeated.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Gauge {
    Unknown,
    /// All cores but the last have orthonormal columns.
    Left,
    /// All cores but the first have orthonormal rows.
    Right,
}

impl<T: Scalar> Train<T> {
    /// The train of these cores, whose bonds must match and be 1 at both ends. Powers of two may move between
    /// the cores and the exponent, which changes no value.
    pub fn new(mut cores: Vec<Core<T>>) -> Result<Self> {
        let sites = cores.len();
        ensure!((1..=MAX_SITES).contains(&sites), "a train has from 1 to {MAX_SITES} sites, not {sites}");
        let mut bond = 1;
        for (site, core) in cores.iter().enumerate() {
            ensure!(
                core.left == bond,
                "core {site} has left rank {}, but the bond before it has rank {bond}",
                core.left
            );
            bond = core.right;
        }
        ensure!(bond == 1, "the last core has right rank {bond}, not 1");
        let exponent = balance::balance(&mut cores);
        Ok(Self::assemble(cores, exponent))
    }

    /// A train of cores known to fit. Each is rescaled exactly, so that no contraction overflows.
    pub(crate) fn assemble(mut cores: Vec<Core<T>>, exponent: i64) -> Self {
        let moved: i64 = cores.iter_mut().map(|core| normalise(&mut core.data)).sum();
        Self { cores, exponent: exponent.saturating_add(moved), gauge: Gauge::Unknown }
    }

    /// The train that has one value everywhere.
    pub fn constant(dims: &[usize], value: T) -> Result<Self> {
        ensure!(value.finite(), "a constant train cannot hold {value}");
        let cores = dims.iter().map(|&dim| Core::from_fn(1, dim, 1, |_, _, _| T::ONE));
        Ok(Self::new(cores.collect::<Result<_>>()?)?.scaled(value))
    }

    /// The train that is 1 at one point and 0 elsewhere.
    pub fn delta(dims: &[usize], point: &[usize]) -> Result<Self> {
        check_point(dims.iter().copied(), point)?;
        let core = |(&dim, &digit)| Core::from_fn(1, dim, 1, |_, s, _| T::from(f64::from(s == digit)));
        Self::new(dims.iter().zip(point).map(core).collect::<Result<_>>()?)
    }

    /// A train of random cores, with bonds of `rank` wherever the sites allow as much, and values near 1 in size.
    pub fn random(dims: &[usize], rank: usize, seed: u64) -> Result<Self> {
        let (bonds, mut rng) = (crate::memory::bond_limits(dims, rank), fastrand::Rng::with_seed(seed));
        let cores = dims.iter().enumerate().map(|(k, &dim)| {
            let size = (if T::COMPLEX { 6.0 } else { 12.0 } / bonds[k] as f64).sqrt();
            Core::from_fn(bonds[k], dim, bonds[k + 1], |_, _, _| {
                T::from_parts(rng.f64() - 0.5, rng.f64() - 0.5) * size
            })
        });
        Self::new(cores.collect::<Result<_>>()?)
    }

    /// The cores. Their product lacks the factor `2^exponent`.
    pub fn cores(&self) -> &[Core<T>] {
        &self.cores
    }

    /// The power of two that multiplies the product of the cores.
    pub fn exponent(&self) -> i64 {
        self.exponent
    }

    /// Cores whose plain product is the array: the exponent is spread evenly over them.
    pub fn plain_cores(&self) -> Result<Vec<Core<T>>> {
        let sites = self.sites() as i64;
        ensure!(
            (self.exponent / sites).abs() < 960,
            "the scale 2^{} does not fit into plain cores",
            self.exponent
        );
        let mut cores = self.cores.clone();
        for (k, core) in (0..).zip(&mut cores) {
            shift(&mut core.data, self.exponent * (k + 1) / sites - self.exponent * k / sites);
        }
        Ok(cores)
    }

    /// The number of sites.
    pub fn sites(&self) -> usize {
        self.cores.len()
    }

    /// The number of values of each site.
    pub fn dims(&self) -> Vec<usize> {
        self.cores.iter().map(|core| core.dim).collect()
    }

    /// The ranks of the inner bonds.
    pub fn ranks(&self) -> Vec<usize> {
        self.cores[1..].iter().map(|core| core.left).collect()
    }

    /// The highest rank.
    pub fn rank(&self) -> usize {
        self.cores.iter().map(|core| core.left).max().unwrap_or(1)
    }

    /// The number of values of the array.
    pub fn points(&self) -> Scaled {
        self.cores.iter().fold(1.0.into(), |count, core| count * Scaled::from(core.dim as f64))
    }

    /// The number of stored values.
    pub fn stored(&self) -> usize {
        self.cores.iter().map(|core| core.data.len()).sum()
    }

    /// The array times a number.
    #[must_use]
    pub fn scaled(mut self, factor: impl Into<Scaled<T>>) -> Self {
        let factor = factor.into();
        let site = if self.gauge == Gauge::Left { self.sites() - 1 } else { 0 };
        let data = &mut self.cores[site].data;
        data.iter_mut().for_each(|x| *x *= factor.mantissa());
        self.exponent = self.exponent.saturating_add(factor.exponent()).saturating_add(normalise(data));
        self
    }

    /// The train with its sites in reverse order.
    #[must_use]
    pub fn mirrored(&self) -> Self {
        let gauge = match self.gauge {
            Gauge::Unknown => Gauge::Unknown,
            Gauge::Left => Gauge::Right,
            Gauge::Right => Gauge::Left,
        };
        Self { cores: self.cores.iter().rev().map(Core::mirrored).collect(), exponent: self.exponent, gauge }
    }

    /// The complex conjugate.
    #[must_use]
    pub fn conjugate(&self) -> Self {
        self.map(T::conjugate)
    }

    /// The same array as a complex train.
    pub fn to_complex(&self) -> Train<C64> {
        self.map(|x| C64::new(x.re(), x.im()))
    }

    fn map<U: Scalar>(&self, change: impl Fn(T) -> U + Copy) -> Train<U> {
        Train {
            cores: self.cores.iter().map(|core| core.map(change)).collect(),
            exponent: self.exponent,
            gauge: self.gauge,
        }
    }

    /// Whether the two have the very same cores, so that their product is a square.
    pub(crate) fn is_identical(&self, other: &Self) -> bool {
        std::ptr::eq(self, other) || self.exponent == other.exponent && self.cores == other.cores
    }

    /// Fails unless `other` has the same sites.
    pub fn check_same_sites<U: Scalar>(&self, other: &Train<U>) -> Result<()> {
        ensure!(
            self.sites() == other.sites(),
            "the trains have {} and {} sites",
            self.sites(),
            other.sites()
        );
        for (site, (a, b)) in self.cores.iter().zip(&other.cores).enumerate() {
            ensure!(
                a.dim == b.dim,
                "site {site} has {} values in one train and {} in the other",
                a.dim,
                b.dim
            );
        }
        Ok(())
    }
}

impl Train {
    /// The same array in either number type.
    pub fn cast<T: Scalar>(&self) -> Train<T> {
        self.map(T::from)
    }
}

impl Train<C64> {
    /// The real part, exactly, at up to twice the rank.
    pub fn real_part(&self) -> Train {
        self.part(0)
    }

    /// The imaginary part, exactly, at up to twice the rank.
    pub fn imaginary_part(&self) -> Train {
        self.part(1)
    }

    /// Each entry becomes the real matrix `[[re, im], [-im, re]]`; the two ends pick a row and a column.
    fn part(&self, column: usize) -> Train {
        let last = self.sites() - 1;
        let cores = self.cores.iter().enumerate().map(|(site, core)| {
            let (left, right) =
                (if site == 0 { 1 } else { 2 * core.left }, if site == last { 1 } else { 2 * core.right });
            let entry = |row: usize, r: usize| {
                let (l, r) = (row / core.dim, if site == last { column } else { r });
                let z = core.get(l / 2, row % core.dim, r / 2);
                [[z.re, z.im], [-z.im, z.re]][l % 2][r % 2]
            };
            Core::from_tall(crate::linalg::Matrix::from_fn(left * core.dim, right, entry), core.dim)
        });
        Train::assemble(cores.collect(), self.exponent)
    }
}

pub(crate) fn check_point(dims: impl ExactSizeIterator<Item = usize>, point: &[usize]) -> Result<()> {
    ensure!(
        point.len() == dims.len(),
        "a point needs {} digits, one a site, not {}",
        dims.len(),
        point.len()
    );
    for (site, (dim, &digit)) in dims.zip(point).enumerate() {
        ensure!(digit < dim, "site {site} has {dim} values, so the digit {digit} is out of range");
    }
    Ok(())
}
