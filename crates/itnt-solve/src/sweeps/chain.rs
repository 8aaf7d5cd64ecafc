//! Sweeps that solve for one core at a time, and widen each bond by directions of the residual.
//!
//! This is the alternating minimal energy method (AMEn) of Dolgov and Savostyanov. A small train, the scout, follows the
//! residual. Every sweep runs from the first site to the last, and then mirrors all that it holds.

use tt_core::linalg::{Cut, Matrix, View, dominant, product, qr};
use tt_core::{Core, LinearOperator, Options, Result, Scalar, Train};

use super::local::Local;
use super::pairing::{Pairing, Test};

/// The rank of the scout, which is the most by which a bond grows in one sweep.
pub(super) const SCOUT_RANK: usize = 8;

/// The residual is `A x - shift * x - sum of weight * other`.
pub(super) struct Weights<T> {
    pub shift: T,
    pub others: Vec<T>,
}

/// What is solved for each core. `others` are the other trains, as cores between the solution's bases.
pub(super) trait Task<T: Scalar> {
    /// A better core, whose residual need not be below `allowed`.
    fn improve(
        &mut self,
        local: &Local<'_, T>,
        core: Matrix<T>,
        others: &[Matrix<T>],
        allowed: f64,
    ) -> Result<Matrix<T>>;
    fn weights(&self, core: &Matrix<T>, others: &[Matrix<T>]) -> Weights<T>;
}

/// A train that stays as it is.
struct Other<T: Scalar> {
    cores: Vec<Matrix<T>>,
    pairing: Pairing<T>,
}

pub(super) struct Chain<T: Scalar> {
    dims: Vec<usize>,
    solution: Vec<Matrix<T>>,
    scout: Vec<Matrix<T>>,
    operator: Pairing<T>,
    overlap: Pairing<T>,
    others: Vec<Other<T>>,
    is_mirrored: bool,
}

/// The cores of a train of moderate norm, with orthonormal columns in all but the last.
fn cores_of<T: Scalar>(train: &Train<T>) -> Vec<Matrix<T>> {
    let train = train.left_orthogonal();
    let factor = |site| if site + 1 == train.sites() { T::ONE.times_pow2(train.exponent()) } else { T::ONE };
    train
        .cores()
        .iter()
        .enumerate()
        .map(|(site, core)| core.tall().to_matrix().scaled(factor(site)))
        .collect()
}

fn mirrored<T: Scalar>(cores: &[Matrix<T>], dims: &[usize]) -> Vec<Matrix<T>> {
    let swapped = |(core, &dim): (&Matrix<T>, &usize)| {
        Matrix::from_fn(core.cols() * dim, core.rows() / dim, |row, left| {
            core[(left * dim + row % dim, row / dim)]
        })
    };
    cores.iter().zip(dims).rev().map(swapped).collect()
}

/// The matrix over its largest entry, so that its squares neither vanish nor overflow.
fn levelled<T: Scalar>(matrix: Matrix<T>) -> Matrix<T> {
    let largest = matrix.data().iter().map(|entry| entry.modulus()).fold(f64::MIN_POSITIVE, f64::max);
    matrix.scaled(largest.recip().into())
}

impl<T: Scalar> Chain<T> {
    pub fn new(
        operator: &LinearOperator<T>,
        start: &Train<T>,
        others: &[&Train<T>],
        seed: u64,
    ) -> Result<Self> {
        let dims = start.dims();
        let other = |train: &&Train<T>| Other { cores: cores_of(train), pairing: Pairing::overlap(&dims) };
        let mut chain = Self {
            solution: cores_of(start),
            scout: cores_of(&Train::random(&dims, SCOUT_RANK, !seed)?.normalised()),
            operator: Pairing::new(operator.cores().to_vec()),
            overlap: Pairing::overlap(&dims),
            others: others.iter().map(other).collect(),
            is_mirrored: false,
            dims,
        };
        (0..chain.dims.len() - 1).for_each(|site| chain.advance(site));
        chain.mirror();
        Ok(chain)
    }

    pub fn train(&self) -> Result<Train<T>> {
        let core = |(core, &dim): (&Matrix<T>, &usize)| {
            Core::new(core.rows() / dim, dim, core.cols(), core.data().to_vec())
        };
        let train = Train::new(self.solution.iter().zip(&self.dims).map(core).collect::<Result<_>>()?)?;
        Ok(if self.is_mirrored { train.mirrored() } else { train })
    }

    fn mirror(&mut self) {
        self.solution = mirrored(&self.solution, &self.dims);
        self.scout = mirrored(&self.scout, &self.dims);
        for other in &mut self.others {
            other.cores = mirrored(&other.cores, &self.dims);
            other.pairing.mirror();
        }
        self.operator.mirror();
        self.overlap.mirror();
        self.dims.reverse();
        self.is_mirrored = !self.is_mirrored;
    }

    fn advance(&mut self, site: usize) {
        let tests = [&self.solution[site], &self.scout[site]];
        self.operator.advance(site, tests, tests[0]);
        self.overlap.advance(site, tests, tests[0]);
        self.others.iter_mut().for_each(|other| other.pairing.advance(site, tests, &other.cores[site]));
    }

    fn others(&self, site: usize, tests: [Test; 2]) -> Vec<Matrix<T>> {
        self.others.iter().map(|other| other.pairing.applied(site, tests, &other.cores[site])).collect()
    }

    /// The residual for a core, between the bases of two tests.
    fn residual(&self, site: usize, tests: [Test; 2], core: &Matrix<T>, weights: &Weights<T>) -> Matrix<T> {
        let mut residual = self.operator.applied(site, tests, core);
        if weights.shift != T::ZERO {
            residual.add_scaled(-weights.shift, &self.overlap.applied(site, tests, core));
        }
        self.others(site, tests)
            .iter()
            .zip(&weights.others)
            .for_each(|(other, &weight)| residual.add_scaled(-weight, other));
        residual
    }

    /// One sweep, after which the whole residual should be about `goal`.
    pub fn sweep(
        &mut self,
        task: &mut impl Task<T>,
        goal: f64,
        max_rank: usize,
        options: &Options,
    ) -> Result<()> {
        let sites = self.dims.len();
        let allowed = goal / (sites as f64).sqrt();
        for site in 0..sites {
            options.progress("sweep", site, sites)?;
            let others = self.others(site, [Test::Solution; 2]);
            let local = Local { pairing: &self.operator, site };
            let core = task.improve(&local, self.solution[site].clone(), &others, allowed / 2.0)?;
            let core_residual = |core: &Matrix<T>| {
                self.residual(site, [Test::Solution; 2], core, &task.weights(core, &others)).norm()
            };
            if site + 1 == sites {
                let weights = task.weights(&core, &others);
                self.scout[site] = self.residual(site, [Test::Scout; 2], &core, &weights);
                self.solution[site] = core;
                break;
            }
            let basis = narrowest(&core, allowed, max_rank, core_residual);
            let core = product(basis.view(), product(basis.view().h(), core.view()).view());
            let weights = task.weights(&core, &others);
            let seen = levelled(self.residual(site, [Test::Scout; 2], &core, &weights));
            let spare = levelled(self.residual(site, [Test::Solution, Test::Scout], &core, &weights));
            let both = |i, j| if j < basis.cols() { basis[(i, j)] } else { spare[(i, j - basis.cols())] };
            let widened = qr(Matrix::from_fn(basis.rows(), basis.cols() + spare.cols(), both).view()).0;
            let carry = product(widened.view().h(), core.view());
            let next = &self.solution[site + 1];
            let wide = View::new(next.data(), carry.cols(), next.data().len() / carry.cols());
            self.solution[site + 1] = product(carry.view(), wide).with_cols(next.cols());
            self.solution[site] = widened;
            self.scout[site] = dominant(seen.view(), Cut::new(SCOUT_RANK, -1.0)).basis;
            self.advance(site);
        }
        self.mirror();
        Ok(())
    }
}

/// The fewest leading singular vectors of a core that keep its residual within `allowed`, or near what it is.
fn narrowest<T: Scalar>(
    core: &Matrix<T>,
    allowed: f64,
    max_rank: usize,
    residual: impl Fn(&Matrix<T>) -> f64,
) -> Matrix<T> {
    /// A cut may raise a residual that is above the allowed one by this factor.
    const LENIENCE: f64 = 1.5;
    let vectors = dominant(levelled(core.clone()).view(), Cut::new(max_rank, -1.0)).basis;
    let rest = product(vectors.view().h(), core.view());
    let allowed = allowed.max(LENIENCE * residual(core));
    let ranks: Vec<usize> = (1..vectors.cols()).collect();
    let is_too_few =
        |&rank: &usize| residual(&product(vectors.view().cols(0..rank), rest.view().rows(0..rank))) > allowed;
    vectors.view().cols(0..1 + ranks.partition_point(is_too_few)).to_matrix()
}
