//! The train of `exp(-beta * cost / 2)`, built by multiplying in one small factor after another.
//!
//! Its squared norm is the partition function, and that is what truncation preserves. A factor spans only a
//! window of sites. With the rest of the train orthogonal, rounding the window alone is optimal for the whole.

use std::ops::Range;

use tt_core::linalg::{Matrix, product, qr};
use tt_core::{Core, Options, Primitive, Result, Scaled, Train};

use crate::model::{Model, Term};

/// The exponential of a larger number is too near to overflow.
const LARGEST_EXPONENT: f64 = 600.0;
/// Terms share an exact factor up to this rank. Beyond it, two products are quicker than one.
const SHARED_RANK: usize = 4;
/// A larger exponent is cut to this, as its first order would outweigh all other terms.
const LINEAR_EXPONENT: f64 = 2.0;
/// The most terms in one linear factor, which limits its rank.
const GROUP_TERMS: usize = 64;

/// A factor on the sites from `first` on.
pub(crate) struct Factor {
    first: usize,
    train: Train,
}

/// A term's Boltzmann factor as `scale * (1 + c * product)`: the logarithm of `scale`, and `c`. For a term with a
/// spin, `scale` applies only where its other factors are not zero.
fn coefficients(term: &Term, exponent: f64) -> (f64, f64) {
    if term.has_spin() {
        (exponent.abs() + (-2.0 * exponent.abs()).exp().ln_1p() - 2f64.ln(), exponent.tanh())
    } else {
        (0.0, exponent.exp_m1())
    }
}

/// The sites that some terms span.
fn window(terms: &[(f64, &Term)]) -> Range<usize> {
    let first = terms.iter().map(|(_, term)| term.factors[0].0).min().unwrap_or(0);
    first..terms.iter().map(|(_, term)| term.last_site() + 1).max().unwrap_or(0)
}

/// The train of `1 + sum(c * product)` on a window.
fn linear(terms: &[(f64, &Term)], sites: &Range<usize>, options: &Options) -> Result<Train> {
    let shifted: Vec<Vec<_>> = terms
        .iter()
        .map(|(_, term)| term.factors.iter().map(|&(site, values)| (site - sites.start, values)).collect())
        .collect();
    let listed = terms.iter().zip(&shifted).map(|(term, factors)| (term.0, &factors[..]));
    Train::of_terms(sites.len(), &listed.chain([(1.0, &[][..])]).collect::<Vec<_>>(), options)
}

/// The exact factors of `exp(exponent(term) * product)` over all terms, and the logarithm of a constant that
/// they leave out. Terms that end at one site share a factor while its rank stays low.
pub(crate) fn exact_factors(
    model: &Model,
    exponent: impl Fn(&Term) -> f64,
    options: &Options,
) -> Result<(Vec<Factor>, f64)> {
    let mut terms = Vec::new();
    let mut constant = 0.0;
    let mut factors = Vec::new();
    let indicators = |term: &Term| Term {
        factors: term.factors.iter().copied().filter(|factor| factor.1[0] >= 0).collect(),
        ..*term
    };
    let supports: Vec<Term> = model.terms.iter().map(indicators).collect();
    for (term, support) in model.terms.iter().zip(&supports) {
        if term.factors.is_empty() {
            constant += exponent(term);
        } else {
            let (scale, c) = coefficients(term, exponent(term).min(LARGEST_EXPONENT));
            if support.factors.is_empty() {
                constant += scale;
            } else if term.has_spin() {
                terms.push((scale.exp_m1(), support));
            }
            terms.push((c, term));
        }
    }
    terms.sort_by_key(|(_, term)| (term.last_site(), term.factors[0].0));
    for star in terms.chunk_by(|a, b| a.1.last_site() == b.1.last_site()) {
        let mut rest = star;
        while !rest.is_empty() {
            let span = window(&rest[..1]);
            let mut train = linear(&rest[..1], &span, options)?;
            let mut taken = 1;
            while taken < rest.len() {
                let wider = train.product_with(&linear(&rest[taken..=taken], &span, options)?)?.reduced();
                if wider.rank() > SHARED_RANK {
                    break;
                }
                train = wider;
                taken += 1;
            }
            factors.push(Factor { first: span.start, train });
            rest = &rest[taken..];
        }
    }
    Ok((factors, constant))
}

/// Factors that are right to first order, each for many terms. Their rank grows only linearly with the terms.
/// A group ends before its factor could turn negative, which would lead the search to the opposite extreme.
pub(crate) fn linear_factors(
    model: &Model,
    exponent: impl Fn(&Term) -> f64,
    options: &Options,
) -> Result<Vec<Factor>> {
    let mut terms: Vec<(f64, &Term)> = model
        .terms
        .iter()
        .filter(|term| !term.factors.is_empty())
        .map(|term| (coefficients(term, exponent(term).clamp(-LINEAR_EXPONENT, LINEAR_EXPONENT)).1, term))
        .collect();
    // Terms with the same middle variable share most of their channels.
    terms.sort_by_key(|(_, term)| (term.factors[term.factors.len() / 2].0, term.factors[0].0));
    let mut factors = Vec::new();
    let mut rest = &terms[..];
    while !rest.is_empty() {
        // A term can be non-zero only if its middle factor is, so the two values of that variable are summed apart.
        let mut settled = 0.0;
        let mut sums = [0.0f64; 2];
        let mut site = usize::MAX;
        let fits = |&&(c, term): &&(f64, &Term)| {
            let (middle, values) = term.factors[term.factors.len() / 2];
            if std::mem::replace(&mut site, middle) != middle {
                settled += sums[0].max(sums[1]);
                sums = [0.0; 2];
            }
            (0..2).for_each(|digit| sums[digit] += c.abs() * f64::from(values[digit].abs()));
            settled + sums[0].max(sums[1]) < 1.0
        };
        let (group, later) = rest.split_at(rest.iter().take(GROUP_TERMS).take_while(fits).count().max(1));
        let span = window(group);
        factors.push(Factor { first: span.start, train: linear(group, &span, options)? });
        rest = later;
    }
    Ok(factors)
}

/// A train that is orthogonal on both sides of one site.
pub(crate) struct Cooled {
    cores: Vec<Core>,
    centre: usize,
    scale: Scaled,
    /// The sum of the squared relative errors of all truncations.
    pub lost: f64,
}

impl Cooled {
    /// The train of ones.
    pub fn new(sites: usize) -> Result<Self> {
        let core = Core::new(1, 2, 1, vec![std::f64::consts::FRAC_1_SQRT_2; 2])?;
        Ok(Self { cores: vec![core; sites], centre: 0, scale: Scaled::exp2(sites as f64 / 2.0), lost: 0.0 })
    }

    pub fn train(&self) -> Result<Train> {
        Ok(Train::new(self.cores.clone())?.scaled(self.scale))
    }

    fn move_centre(&mut self, target: usize) -> Result<()> {
        let core = |matrix: Matrix, left: usize| {
            Core::new(left, 2, matrix.data().len() / (2 * left), matrix.into_data())
        };
        while self.centre < target {
            let site = self.centre;
            let (q, r) = qr(self.cores[self.centre].tall());
            self.cores[site + 1] = core(product(r.view(), self.cores[site + 1].wide()), r.rows())?;
            self.cores[site] = core(q, self.cores[site].left())?;
            self.centre += 1;
        }
        while self.centre > target {
            let site = self.centre;
            let (q, r) = qr(self.cores[self.centre].wide().t());
            self.cores[site - 1] =
                core(product(self.cores[site - 1].tall(), r.view().t()), self.cores[site - 1].left())?;
            self.cores[site] = core(q.view().t().to_matrix(), r.rows())?;
            self.centre -= 1;
        }
        Ok(())
    }

    /// Multiplies by a factor. The window becomes a train of its own, whose end sites take in the outer bonds.
    pub fn multiply(&mut self, factor: &Factor, primitive: &dyn Primitive, options: &Options) -> Result<()> {
        let first = factor.first;
        let last = factor.first + factor.train.sites() - 1;
        self.move_centre(self.centre.clamp(first, last))?;
        let left = self.cores[first].left();
        let right = self.cores[last].right();
        let outer =
            |site: usize| (if site == first { left } else { 1 }, if site == last { right } else { 1 });
        let mut own = Vec::new();
        let mut other = Vec::new();
        for (site, part) in (first..).zip(factor.train.cores()) {
            let core = &self.cores[site];
            let (before, after) = outer(site);
            own.push(Core::new(
                core.left() / before,
                before * 2 * after,
                core.right() / after,
                core.data().to_vec(),
            )?);
            other.push(Core::from_fn(part.left(), before * 2 * after, part.right(), |l, s, r| {
                part.get(l, s / after % 2, r)
            })?);
        }
        let outcome = primitive.hadamard(&Train::new(own)?, &Train::new(other)?, options)?;
        let (centre, window) = outcome.value.centred();
        self.lost += outcome.report.error.powi(2);
        self.scale = self.scale * Scaled::new(1.0, window.exponent() + factor.train.exponent());
        for (site, core) in (first..).zip(window.cores()) {
            let (before, after) = outer(site);
            self.cores[site] =
                Core::new(core.left() * before, 2, core.right() * after, core.data().to_vec())?;
        }
        self.centre = first + centre;
        Ok(())
    }

    /// Each site's probability of 1 under the squared train.
    pub fn marginals(&mut self) -> Result<Vec<f64>> {
        let sites = self.cores.len();
        let marginal = |site: usize| {
            self.move_centre(site)?;
            let [zero, one] = [0, 1].map(|digit| self.cores[site].slice(digit).to_matrix().squared_norm());
            Ok(one / (zero + one))
        };
        (0..sites).map(marginal).collect()
    }
}
