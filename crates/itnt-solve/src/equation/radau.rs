//! The Radau IIA rule: a time step is the polynomial that meets the equation at a few stages.
//!
//! It damps the finest scales at once, is stable for waves too, and its last stage is the end of the step.

use std::f64::consts::PI;

use tt_core::linalg::{Matrix, product};
use tt_core::{C64, Core, Result, Scalar, Train};

use crate::green::Mode;
use crate::numbers::{cast_matrix, with_scale_of};

/// The order is twice this less one. More stages would cost digits, as their eigenvectors grow alike. The number is odd,
/// so a grid gives them one site.
pub(super) const STAGES: usize = 5;
/// Enough for the roots of a polynomial of that degree to reach roundoff.
const ROOT_STEPS: usize = 200;

pub(super) struct Radau {
    /// The stages, as shares of the step.
    pub shares: [f64; STAGES],
    /// From the changes since the start, at the stages, to the rates there, for a step of length 1.
    pub rates: Matrix,
    /// The eigenvalues of `rates`.
    pub modes: Vec<Mode>,
}

fn factorial(n: usize) -> f64 {
    (1..=n).product::<usize>() as f64
}

/// All roots of the polynomial with these coefficients from the constant up, by the Durand-Kerner iteration.
fn roots(coefficient: impl Fn(usize) -> f64) -> [C64; STAGES] {
    let value = |x: C64| {
        (0..=STAGES).rev().fold(C64::ZERO, |sum, power| sum * x + coefficient(power) / coefficient(STAGES))
    };
    let mut roots: [C64; STAGES] =
        std::array::from_fn(|k| C64::cis(1.0 + 2.0 * PI * k as f64 / STAGES as f64));
    for step in 0..ROOT_STEPS * STAGES {
        let own = step % STAGES;
        let others: C64 = (0..STAGES).filter(|&k| k != own).map(|k| roots[own] - roots[k]).product();
        roots[own] -= value(roots[own]) / others;
    }
    roots
}

/// The barycentric weight of one node among others.
fn weight(nodes: &[f64], own: usize) -> f64 {
    (0..nodes.len()).filter(|&k| k != own).map(|k| nodes[own] - nodes[k]).product::<f64>().recip()
}

impl Radau {
    pub fn new() -> Self {
        let sign = |power: usize| if power.is_multiple_of(2) { 1.0 } else { -1.0 };
        // The derivative of order n - 1 of x^(n-1) (x - 1)^n, and the denominator of the rule's Pade approximation.
        let of_stages =
            |k| sign(k) * factorial(STAGES - 1 + k) / (factorial(k).powi(2) * factorial(STAGES - k));
        let of_modes = |k| sign(k) * factorial(2 * STAGES - 1 - k) / (factorial(k) * factorial(STAGES - k));
        let mut shares = roots(of_stages).map(|root| root.re);
        shares.sort_by(f64::total_cmp);
        shares[STAGES - 1] = 1.0;
        let nodes = Self::nodes(&shares);
        let rates = Matrix::from_fn(STAGES, STAGES, |i, j| match i == j {
            true => (0..=STAGES).filter(|&k| k != i + 1).map(|k| (nodes[i + 1] - nodes[k]).recip()).sum(),
            false => weight(&nodes, j + 1) / weight(&nodes, i + 1) / (shares[i] - shares[j]),
        });
        let mut shifts = roots(of_modes);
        shifts.sort_by(|a, b| a.im.total_cmp(&b.im));
        shifts[STAGES / 2].im = 0.0;
        let modes = (0..STAGES).map(|own| mode(&cast_matrix(&rates), &shifts, own)).collect();
        Self { shares, rates, modes }
    }

    /// The start of the step, and its stages.
    fn nodes(shares: &[f64]) -> Vec<f64> {
        [0.0].into_iter().chain(shares.iter().copied()).collect()
    }

    /// From values at the stages to those of their polynomial at other shares of the step.
    pub fn interpolation(&self, shares: &[f64]) -> Matrix {
        let own = &self.shares;
        let cardinal = |i: usize, j| {
            weight(own, j) * (0..STAGES).filter(|&k| k != j).map(|k| shares[i] - own[k]).product::<f64>()
        };
        Matrix::from_fn(shares.len(), STAGES, cardinal)
    }

    /// From the changes at the stages to the size of the polynomial's last Chebyshev term.
    pub fn last_term(&self) -> Matrix {
        let nodes = Self::nodes(&self.shares);
        Matrix::from_fn(1, STAGES, |_, j| 2.0 * weight(&nodes, j + 1) / 4f64.powi(STAGES as i32))
    }
}

/// The projector on one eigenvector is a polynomial of the matrix, and has rank one.
fn mode(matrix: &Matrix<C64>, shifts: &[C64], own: usize) -> Mode {
    let mut projector = Matrix::identity(STAGES);
    for (_, &other) in shifts.iter().enumerate().filter(|(k, _)| *k != own) {
        let mut factor = matrix.clone();
        factor.add_scaled(-other, &Matrix::identity(STAGES));
        projector = product(projector.view(), factor.view()).scaled(1.0 / (shifts[own] - other));
    }
    let last = STAGES - 1;
    let column = projector.view().cols(last..STAGES).to_matrix().scaled(1.0 / projector[(last, last)]);
    Mode { shift: shifts[own], column, row: projector.select(&[last]) }
}

/// The train whose stages are these combinations of a train's own.
pub(super) fn mixed<T: Scalar>(weights: &Matrix, train: &Train<T>) -> Result<Train<T>> {
    let mut cores = train.cores().to_vec();
    let first = product(cast_matrix(weights).view(), cores[0].tall());
    cores[0] = Core::new(1, first.rows(), first.cols(), first.into_data())?;
    with_scale_of(cores, train)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_step_of_decay_has_order_nine() {
        let rule = Radau::new();
        let error = |rate: f64| {
            let of_mode = |mode: &Mode| {
                mode.column.data()[STAGES - 1] * mode.row.data().iter().sum::<C64>() * -rate
                    / (mode.shift + rate)
            };
            (1.0 + rule.modes.iter().map(of_mode).sum::<C64>() - (-rate).exp()).norm()
        };
        assert!(error(0.1) < 1e-13 && error(1.0) < 2e-9 && error(1e9) < 1e-7);
    }

    #[test]
    fn the_modes_make_up_the_rates() {
        let rule = Radau::new();
        let mut rest = cast_matrix::<f64, C64>(&rule.rates);
        rule.modes
            .iter()
            .for_each(|mode| rest.add_scaled(-mode.shift, &product(mode.column.view(), mode.row.view())));
        assert!(rest.norm() < 1e-10, "{}", rest.norm());
    }
}
