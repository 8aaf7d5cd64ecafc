//! The sum of many trains, projected on what a random train sees of it. The cost is linear in the number of terms, and
//! each bond has a width of its own, as the fine bonds of a smooth function need few channels.
//!
//! It serves a tolerance, in one sweep. Under a rank cap, the fit of `tt_core::Addition::Variational` is more accurate.

use std::borrow::Cow;

use tt_core::linalg::{Matrix, View, product, qr};
use tt_core::{Core, Result, Scalar, Scaled, Train};

/// A sketch has this many channels more than it is to show, so that it shows them well.
const SPARE: usize = 6;

/// A train with a larger exponent than this may have cores whose product is as far from 1.
const EVEN_EXPONENT: i64 = 100;

/// The train as a sketch needs it. All terms share one scale there, so the cores of each must multiply to a moderate size.
pub(crate) fn evenly_scaled<T: Scalar>(train: &Train<T>) -> Cow<'_, Train<T>> {
    if train.exponent().abs() > EVEN_EXPONENT { train.left_orthogonal() } else { Cow::Borrowed(train) }
}

pub(crate) struct Sketch<'a, T: Scalar> {
    terms: &'a [(T, &'a Train<T>)],
    /// The width that is wanted of the bond after each site.
    widths: Vec<usize>,
}

/// Divides a matrix by a power of two near its largest entry, and returns that power.
fn levelled<T: Scalar>(matrix: Matrix<T>) -> (Matrix<T>, i64) {
    let exponent = Scaled::from(matrix.norm()).exponent();
    (matrix.scaled(T::ONE.times_pow2(-exponent)), exponent)
}

impl<'a, T: Scalar> Sketch<'a, T> {
    pub fn new(terms: &'a [(T, &'a Train<T>)]) -> Self {
        let widest = |site: usize| terms.iter().map(|term| term.1.cores()[site].right()).max().unwrap_or(1);
        Self { terms, widths: (0..terms[0].1.sites()).map(|site| widest(site) * 3 / 2 + 2 * SPARE).collect() }
    }

    fn cores(&self, site: usize) -> impl Iterator<Item = &'a Core<T>> {
        self.terms.iter().map(move |term| &term.1.cores()[site])
    }

    /// Widens the bonds if these ranks of its result leave too few channels spare, and says whether they did.
    pub fn widen_for(&mut self, ranks: &[usize], max_rank: usize) -> bool {
        let is_tight = |site: usize| {
            let channels: usize = self.cores(site).map(Core::right).sum();
            ranks[site] + ranks[site] / 8 + SPARE > self.widths[site]
                && self.widths[site] < channels.min(max_rank + max_rank / 4 + SPARE)
        };
        let needs_more = (0..ranks.len()).any(is_tight);
        self.widths.iter_mut().zip(ranks).for_each(|(width, rank)| *width = (2 * rank + SPARE).max(*width));
        needs_more
    }

    /// For the bond after each site, the channels of all terms on some random trains of the later sites.
    fn probes(&self, rng: &mut fastrand::Rng) -> Vec<Matrix<T>> {
        let mut probes = vec![Matrix::new(self.terms.len(), 1, vec![T::ONE; self.terms.len()])];
        for site in (1..self.widths.len()).rev() {
            let after = &probes[probes.len() - 1];
            let mut data = Vec::new();
            let mut start = 0;
            for core in self.cores(site) {
                data.extend_from_slice(
                    product(core.tall(), after.view().rows(start..start + core.right())).data(),
                );
                start += core.right();
            }
            let channels: usize = self.cores(site).map(Core::left).sum();
            let mut seen = Matrix::new(channels, data.len() / channels, data);
            let width = self.widths[site - 1].min(channels + SPARE);
            if width < seen.cols() {
                let random = Matrix::from_fn(seen.cols(), width, |_, _| T::from(rng.f64() - 0.5));
                seen = product(seen.view(), random.view());
            }
            probes.push(levelled(seen).0);
        }
        probes.reverse();
        probes
    }

    /// The sum, on the bases that the probes give.
    pub fn sum(&self, rng: &mut fastrand::Rng) -> Result<Train<T>> {
        let mut exponent = self.terms.iter().map(|term| term.1.exponent()).max().unwrap_or(0);
        let weights = self.terms.iter().map(|term| term.0.times_pow2(term.1.exponent() - exponent));
        // A row for each channel of the terms, and a column for each of the sum.
        let mut carry = Matrix::new(self.terms.len(), 1, weights.collect());
        let mut cores = Vec::new();
        for (site, probe) in self.probes(rng).iter().enumerate() {
            let dim = self.terms[0].1.cores()[site].dim();
            let left = carry.cols();
            let mut rows = Matrix::zeros(left * dim, probe.rows());
            let mut starts = [0, 0];
            for core in self.cores(site) {
                let part = core.extend(carry.view().rows(starts[0]..starts[0] + core.left()).t());
                (0..part.rows()).for_each(|row| {
                    rows.row_mut(row)[starts[1]..][..core.right()].copy_from_slice(part.row(row))
                });
                starts = [starts[0] + core.left(), starts[1] + core.right()];
            }
            let seen = product(rows.view(), probe.view());
            let basis = match site + 1 == self.widths.len() {
                true => seen,
                false if seen.rows() <= seen.cols() => Matrix::identity(seen.rows()),
                false => qr(levelled(seen).0.view()).0,
            };
            if site + 1 < self.widths.len() {
                let moved;
                (carry, moved) = levelled(product(rows.view().t(), View::h(basis.view()).t()));
                exponent += moved;
            }
            cores.push(Core::new(left, dim, basis.cols(), basis.into_data())?);
        }
        Ok(Train::new(cores)?.scaled(Scaled::new(T::ONE, exponent)))
    }
}
