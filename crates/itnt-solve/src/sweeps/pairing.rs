//! An operator between two trains, contracted from both ends up to one site.
//!
//! A core is held as its matrix of (left * digit) x right. An environment has a row for each channel of the testing
//! train, and a column for each pair of a channel of the operator and one of the other train.

use tt_core::linalg::{Matrix, View, product};
use tt_core::{OperatorCore, Scalar};

/// The train that tests: the solution itself, or the small one that follows its residual.
#[derive(Clone, Copy, Debug)]
pub(super) enum Test {
    Solution,
    Scout,
}

pub(super) struct Pairing<T: Scalar> {
    pub cores: Vec<OperatorCore<T>>,
    /// For each bond and each test, the sites before it if the sweep has passed it, and else those after it.
    environments: Vec<[Matrix<T>; 2]>,
}

impl<T: Scalar> Pairing<T> {
    pub fn new(cores: Vec<OperatorCore<T>>) -> Self {
        Self { environments: vec![[Matrix::identity(1), Matrix::identity(1)]; cores.len() + 1], cores }
    }

    pub fn overlap(dims: &[usize]) -> Self {
        Self::new(dims.iter().map(|&dim| OperatorCore::identity(1, dim)).collect())
    }

    pub fn mirror(&mut self) {
        self.cores = self.cores.iter().rev().map(OperatorCore::mirrored).collect();
        self.environments.reverse();
    }

    pub fn environment(&self, bond: usize, test: Test) -> &Matrix<T> {
        &self.environments[bond][test as usize]
    }

    /// The environment before a site, with that site's operator and core.
    fn half(&self, site: usize, test: Test, core: &Matrix<T>) -> Matrix<T> {
        let [channels, rows, columns, next_channels] = self.cores[site].shape();
        let before = self.environment(site, test);
        let left = core.rows() / columns;
        let right = core.cols();
        let moved = product(
            View::new(before.data(), before.rows() * channels, left),
            View::new(core.data(), left, columns * right),
        );
        let mut half = Matrix::zeros(before.rows() * rows, next_channels * right);
        for tested in 0..before.rows() {
            for entry in self.cores[site].entries() {
                let source = &moved.row(tested * channels + entry.left)[entry.column * right..][..right];
                let target = &mut half.row_mut(tested * rows + entry.row)[entry.right * right..][..right];
                target.iter_mut().zip(source).for_each(|(sum, &x)| *sum += entry.value * x);
            }
        }
        half
    }

    /// The operator applied to the train with this core, as a core between the bases of two tests.
    pub fn applied(&self, site: usize, [before, after]: [Test; 2], core: &Matrix<T>) -> Matrix<T> {
        product(self.half(site, before, core).view(), self.environment(site + 1, after).view().t())
    }

    /// Moves past a site, whose testing cores are now known.
    pub fn advance(&mut self, site: usize, tests: [&Matrix<T>; 2], core: &Matrix<T>) {
        let past = |test: Test| product(tests[test as usize].view().h(), self.half(site, test, core).view());
        self.environments[site + 1] = [Test::Solution, Test::Scout].map(past);
    }
}
