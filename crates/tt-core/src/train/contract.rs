//! Sums, inner products and norms.

use super::{Core, Gauge, Train};
use crate::linalg::{Matrix, product, product_into, simd, triangular_factor};
use crate::scaled::normalise;
use crate::{Result, Scalar, Scaled, ensure};

/// Moves `environment = sum over prefixes of a^H b` past one site.
pub(super) fn transfer<T: Scalar>(environment: &Matrix<T>, a: &Core<T>, b: &Core<T>) -> Matrix<T> {
    product(a.tall().h(), b.extend(environment.view()).view())
}

impl<T: Scalar> Train<T> {
    /// The sum of all values.
    pub fn sum(&self) -> Scaled<T> {
        let total = self.contract_sites(|_, core| Some(core.weighted(|_| T::ONE)));
        Scaled::new(total.cores[0].data[0], total.exponent)
    }

    /// The mean of all values.
    pub fn mean(&self) -> Scaled<T> {
        self.sum() / self.points().cast()
    }

    /// The train over the other sites after summing over `sites`. With none left it has one site of one value.
    pub fn integrate(&self, sites: &[usize]) -> Result<Self> {
        let mut summed = vec![false; self.sites()];
        for &site in sites {
            ensure!(site < self.sites(), "a train of {} sites has no site {site}", self.sites());
            summed[site] = true;
        }
        Ok(self.contract_sites(|site, core| summed[site].then(|| core.weighted(|_| T::ONE))))
    }

    /// For each site and each of its values, the sum over all other sites.
    pub fn partial_sums(&self) -> Vec<Vec<Scaled<T>>> {
        let summed: Vec<Matrix<T>> = self.cores.iter().map(|core| core.weighted(|_| T::ONE)).collect();
        let mut after = vec![(Matrix::identity(1), 0); self.sites()];
        for site in (1..self.sites()).rev() {
            let mut column = product(summed[site].view(), after[site].0.view());
            let exponent = after[site].1 + normalise(&mut column.data);
            after[site - 1] = (column, exponent);
        }
        let (mut row, mut exponent) = (Matrix::identity(1), self.exponent);
        let at_site = |(site, core): (usize, &Core<T>)| {
            let sums = product(core.extend(row.view()).view(), after[site].0.view());
            let sums =
                sums.data.iter().map(|&x| Scaled::new(x, exponent.saturating_add(after[site].1))).collect();
            row = product(row.view(), summed[site].view());
            exponent = exponent.saturating_add(normalise(&mut row.data));
            sums
        };
        self.cores.iter().enumerate().map(at_site).collect()
    }

    /// The inner product `sum(conj(self) * other)`.
    pub fn dot(&self, other: &Self) -> Result<Scaled<T>> {
        self.check_same_sites(other)?;
        let (mut environment, mut exponent) =
            (Matrix::identity(1), self.exponent.saturating_add(other.exponent));
        for (a, b) in self.cores.iter().zip(&other.cores) {
            environment = transfer(&environment, a, b);
            exponent = exponent.saturating_add(normalise(&mut environment.data));
        }
        Ok(Scaled::new(environment.data[0], exponent))
    }

    /// `sum(conj(self) * weight * other)`, without forming a product train.
    pub fn weighted_dot(&self, weight: &Train, other: &Self) -> Result<Scaled<T>> {
        self.check_same_sites(other)?;
        self.check_same_sites(weight)?;
        let mut exponent = self.exponent.saturating_add(other.exponent).saturating_add(weight.exponent);
        // One environment for each channel of the weight, as the rows of a matrix.
        let mut environments = Matrix::<T>::identity(1);
        for ((a, b), w) in self.cores.iter().zip(&other.cores).zip(&weight.cores) {
            let mut next = Matrix::zeros(w.right, a.right * b.right);
            for digit in 0..a.dim {
                let mut moved = Matrix::zeros(w.left, a.right * b.right);
                for channel in (0..w.left).filter(|&c| (0..w.right).any(|r| w.get(c, digit, r) != 0.0)) {
                    let environment = crate::linalg::View::new(environments.row(channel), a.left, b.left);
                    let half = product(environment, b.slice(digit));
                    product_into(
                        moved.row_mut(channel),
                        b.right,
                        a.slice(digit).h(),
                        half.view(),
                        T::ONE,
                        false,
                    );
                }
                let mixing = Matrix::from_fn(w.right, w.left, |r, l| T::from(w.get(l, digit, r)));
                product_into(&mut next.data, a.right * b.right, mixing.view(), moved.view(), T::ONE, true);
            }
            exponent = exponent.saturating_add(normalise(&mut next.data));
            environments = next;
        }
        Ok(Scaled::new(environments.data[0], exponent))
    }

    /// The l2 norm. It is accurate even for the difference of two nearly equal trains.
    pub fn norm(&self) -> Scaled {
        let of = |data: &[T], exponent| Scaled::new(simd::squared_norm(data).sqrt(), exponent);
        match self.gauge {
            Gauge::Left => of(&self.cores[self.sites() - 1].data, self.exponent),
            Gauge::Right => of(&self.cores[0].data, self.exponent),
            Gauge::Unknown => {
                let (mut carry, mut exponent) = (Matrix::identity(1), self.exponent);
                for core in &self.cores {
                    carry = triangular_factor(core.extend(carry.view()).view());
                    exponent = exponent.saturating_add(normalise(&mut carry.data));
                }
                of(&carry.data, exponent)
            }
        }
    }

    /// The array over its norm, unless it is zero.
    #[must_use]
    pub fn normalised(self) -> Self {
        let norm = self.norm();
        if norm.is_zero() { self } else { self.scaled((Scaled::from(1.0) / norm).cast()) }
    }

    /// The root of the mean square.
    pub fn rms(&self) -> Scaled {
        self.norm() / self.points().sqrt()
    }

    /// The l2 norm of the difference from `other`.
    pub fn distance(&self, other: &Self) -> Result<Scaled> {
        Ok(Self::sum_of(&[(T::ONE, self), (-T::ONE, other)])?.norm())
    }
}
