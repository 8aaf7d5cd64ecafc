//! Exact sums and products, whose ranks add and multiply.

use super::contract::transfer;
use super::{Core, Gauge, Train};
use crate::linalg::{Matrix, simd};
use crate::scaled::{binary_exponent, shift};
use crate::{Result, Scalar, Scaled, ensure};

impl<T: Scalar> Train<T> {
    /// The exact linear combination of trains. Its rank is the sum of theirs.
    pub fn sum_of(terms: &[(T, &Self)]) -> Result<Self> {
        Ok(Self::stack(&Self::balanced_terms(terms)?.0))
    }

    /// The exact element-wise product. Its rank is the product of the two ranks.
    pub fn product_with(&self, other: &Self) -> Result<Self> {
        self.check_same_sites(other)?;
        let cores = self.cores.iter().zip(&other.cores).map(|(a, b)| a.kronecker(b)).collect();
        Ok(Self::assemble(cores, self.exponent.saturating_add(other.exponent)))
    }

    /// The weighted terms with one common exponent and partial norms near 1, so that none over- or
    /// underflows beside another, and the size of the largest term. Terms that are zero are left out.
    pub(crate) fn balanced_terms(terms: &[(T, &Self)]) -> Result<(Vec<Self>, Scaled)> {
        ensure!(!terms.is_empty(), "a sum needs at least one term");
        let mut balanced = Vec::new();
        for &(weight, train) in terms {
            ensure!(weight.finite(), "a term of the sum has the weight {weight}");
            terms[0].1.check_same_sites(train)?;
            balanced.extend(train.balanced(weight));
        }
        let Some(top) = balanced.iter().map(|term| term.exponent).max() else {
            return Ok((vec![Self::constant(&terms[0].1.dims(), T::ZERO)?], 0.0.into()));
        };
        for term in &mut balanced {
            let last = term.sites() - 1;
            shift(&mut term.cores[last].data, term.exponent.saturating_sub(top));
            term.exponent = top;
        }
        Ok((balanced, Scaled::new(1.0, top)))
    }

    /// `weight * self`, rescaled by powers of two so that every partial product has a norm near 1.
    fn balanced(&self, weight: T) -> Option<Self> {
        let mut out = self.clone().scaled(weight);
        out.gauge = Gauge::Unknown;
        let mut environment = Matrix::identity(1);
        for core in &mut out.cores {
            environment = transfer(&environment, core, core);
            let largest = simd::largest(&environment.data);
            if largest == 0.0 && self.norm().is_zero() || weight == T::ZERO {
                return None;
            }
            // The environment is a square, so it cannot see a partial product that cancels below 1e-8.
            let half = binary_exponent(largest) / 2;
            shift(&mut core.data, -half);
            shift(&mut environment.data, -2 * half);
            out.exponent = out.exponent.saturating_add(half);
        }
        Some(out)
    }

    /// The block-diagonal train of terms that share their exponent.
    pub(crate) fn stack(terms: &[Self]) -> Self {
        let last = terms[0].sites() - 1;
        let cores = (0..=last).map(|site| {
            let parts = || terms.iter().map(|term| &term.cores[site]);
            let left = if site == 0 { 1 } else { parts().map(|part| part.left).sum() };
            let right = if site == last { 1 } else { parts().map(|part| part.right).sum() };
            let (mut core, mut top, mut start) = (Core::zeros(left, terms[0].cores[site].dim, right), 0, 0);
            for part in parts() {
                for (i, row) in part.data.chunks_exact(part.right).enumerate() {
                    simd::add_scaled(&mut core.data[(top * part.dim + i) * right + start..], T::ONE, row);
                }
                top += if site == 0 { 0 } else { part.left };
                start += if site == last { 0 } else { part.right };
            }
            core
        });
        Self::assemble(cores.collect(), terms[0].exponent)
    }
}
