//! Orthogonalisation and rounding.

use std::borrow::Cow;

use super::{Core, Gauge, Train};
use crate::linalg::{Cut, Matrix, dominant, product, qr};
use crate::scaled::normalise;
use crate::{Options, Outcome, Result, Scalar, Scaled};

/// The direction in which rounding cuts the bonds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Sweep {
    /// From the least significant site to the most, which suits smooth fields. The result is right-orthogonal.
    #[default]
    FromLast,
    /// From the most significant site to the least. The result is left-orthogonal.
    FromFirst,
}

/// A squared error shared among the bonds of a sweep. What one bond leaves, the later ones may spend.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Budget {
    pub max_rank: usize,
    pub allowed: f64,
    pub spent: f64,
    /// No bond is asked to drop less than this, which is the roundoff of its matrix.
    pub floor: f64,
    bonds_left: usize,
}

impl Budget {
    /// A budget for a relative error `tol` of something with the squared norm `total`.
    pub fn new(max_rank: usize, tol: f64, total: f64, bonds: usize) -> Self {
        Self {
            max_rank,
            allowed: 0.98 * tol * tol * total,
            spent: 0.0,
            floor: 1e-31 * total,
            bonds_left: bonds,
        }
    }

    pub fn cut(&self) -> Cut {
        let share = (self.allowed - self.spent).max(0.0) / self.bonds_left.max(1) as f64;
        Cut::new(self.max_rank, share.max(self.floor))
    }

    /// Keeps the share of what is left that belongs to `bonds` of the remaining bonds.
    pub fn share(&mut self, bonds: usize) {
        self.allowed =
            self.spent + (self.allowed - self.spent).max(0.0) * bonds as f64 / self.bonds_left.max(1) as f64;
        self.bonds_left = bonds;
    }

    pub fn spend(&mut self, dropped: f64) {
        self.spent += dropped;
        self.bonds_left = self.bonds_left.saturating_sub(1);
        // Once the cap has forced more error than was allowed, digits far below that error are not worth an SVD.
        if self.spent > self.allowed {
            self.floor = self.floor.max(1e-6 * self.spent);
        }
    }
}

/// The relative error of dropping `dropped` of the squared norm `total`.
pub(crate) fn relative(dropped: f64, total: f64) -> f64 {
    if total > 0.0 {
        (dropped / total).sqrt()
    } else if dropped > 0.0 {
        1.0
    } else {
        0.0
    }
}

impl<T: Scalar> Train<T> {
    /// The same array, with orthonormal columns in every core but the last.
    pub fn left_orthogonal(&self) -> Cow<'_, Self> {
        if self.gauge == Gauge::Left {
            return Cow::Borrowed(self);
        }
        let (mut cores, mut exponent) = (Vec::with_capacity(self.sites()), self.exponent);
        let mut carry = Matrix::identity(1);
        for (site, core) in self.cores.iter().enumerate() {
            let mut rows = core.extend(carry.view());
            exponent = exponent.saturating_add(normalise(&mut rows.data));
            if site + 1 < self.sites() {
                (rows, carry) = qr(rows.view());
            }
            cores.push(Core::from_tall(rows, core.dim));
        }
        Cow::Owned(Self { cores, exponent, gauge: Gauge::Left })
    }

    /// The same array, with orthonormal rows in every core but the first.
    pub fn right_orthogonal(&self) -> Cow<'_, Self> {
        if self.gauge == Gauge::Right {
            return Cow::Borrowed(self);
        }
        Cow::Owned(self.mirrored().left_orthogonal().mirrored())
    }

    /// The same array, orthogonal on both sides of its first or its last site, whichever is less work, and that site.
    pub fn centred(&self) -> (usize, Cow<'_, Self>) {
        if self.gauge == Gauge::Right {
            (0, Cow::Borrowed(self))
        } else {
            (self.sites() - 1, self.left_orthogonal())
        }
    }

    /// The nearest train within the options' tolerance and rank, up to a factor of the root of the sites.
    pub fn round(&self, options: &Options) -> Result<Outcome<Self>> {
        self.round_from(Sweep::default(), options)
    }

    /// [`Train::round`] in either direction.
    pub fn round_from(&self, sweep: Sweep, options: &Options) -> Result<Outcome<Self>> {
        options.check()?;
        let (train, error) =
            self.rounded(sweep, options.target_rank(self.rank()), options.target_tol(), 0.0.into());
        Ok(Outcome::measured("round", train, error, options))
    }

    /// Rounds, and returns the relative error. A part of norm `noise` may be dropped whatever the tolerance.
    pub(crate) fn rounded(&self, sweep: Sweep, max_rank: usize, tol: f64, noise: Scaled) -> (Self, f64) {
        if sweep == Sweep::FromFirst {
            return self.right_orthogonal().cut_from_first(max_rank, tol, noise);
        }
        let (mirror, error) = self.left_orthogonal().mirrored().cut_from_first(max_rank, tol, noise);
        (mirror.mirrored(), error)
    }

    /// Rounds in the direction that needs no orthogonalisation first.
    pub(crate) fn trimmed(&self, max_rank: usize, tol: f64) -> (Self, f64) {
        let sweep = if self.gauge == Gauge::Right { Sweep::FromFirst } else { Sweep::FromLast };
        self.rounded(sweep, max_rank, tol, 0.0.into())
    }

    /// Cuts the bonds of a right-orthogonal train.
    fn cut_from_first(&self, max_rank: usize, tol: f64, noise: Scaled) -> (Self, f64) {
        let total = crate::linalg::simd::squared_norm(&self.cores[0].data);
        let noise = (noise / Scaled::new(1.0, self.exponent)).value().powi(2);
        if total <= noise {
            let cores = self.cores.iter().map(|core| Core::zeros(1, core.dim, 1)).collect();
            return (Self::assemble(cores, 0), 0.0);
        }
        let mut budget = Budget::new(max_rank, tol, total, self.sites() - 1);
        budget.allowed = budget.allowed.max(noise);
        let (mut cores, mut exponent) = (Vec::with_capacity(self.sites()), self.exponent);
        let (mut carry, mut moved) = (Matrix::identity(1), 0);
        for core in &self.cores[..self.sites() - 1] {
            let rows = core.extend(carry.view());
            let kept = dominant(rows.view(), budget.cut());
            budget.spend(kept.dropped.times_pow2(2 * moved));
            carry = product(kept.basis.view().h(), rows.view());
            // Cutting a long, flat train hard can shrink it past the range of f64.
            if kept.weights[0] < 1e-100 {
                moved += normalise(&mut carry.data);
                (budget.allowed, budget.floor) = (0.0, 1e-31);
            }
            cores.push(Core::from_tall(kept.basis, core.dim));
        }
        let last = &self.cores[self.sites() - 1];
        let mut rows = last.extend(carry.view());
        exponent = exponent.saturating_add(moved + normalise(&mut rows.data));
        cores.push(Core::from_tall(rows, last.dim));
        (Self { cores, exponent, gauge: Gauge::Left }, relative(budget.spent, total))
    }
}
