//! The default multiplier, which picks one of the others.

use super::{exact, fit, sampled, zipup};
use crate::thresholds::{EXACT_RANK, POOR_ERROR};
use crate::{Doubt, ErrorKind, Options, Outcome, Result, Scalar, Train};

/// Up to this rank of the smaller factor, a fit costs no more than a cross.
const FIT_RANK: usize = 16;
/// Up to this product of ranks, a second opinion costs no more than a few crosses.
const SECOND_RANKS: usize = 128 * 128;
/// Multiply-adds that it may cost at higher ranks.
const SECOND_OPINION: f64 = 4e10;
/// Its multiply-adds for each stored value of the result and each pair of the factors' channels.
const SECOND_OPINION_RATE: f64 = 12.0;
/// Two sweeps take a fit from a rough guess to its floor.
const FIT_SWEEPS: usize = 2;

/// What the choice depends on.
#[derive(Clone, Copy, Debug)]
struct Factors {
    larger_rank: usize,
    smaller_rank: usize,
    /// The highest rank of the exact product.
    product_rank: usize,
    rank_cap: usize,
    is_square: bool,
    /// Whether the grid has fewer points than a cross would sample.
    is_small: bool,
    may_sample: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Algorithm {
    Exact,
    /// A cross that visits every point.
    Visit,
    Cross,
    ZipUp,
    Fit {
        sweeps: usize,
    },
}

impl Factors {
    fn choose(&self) -> Algorithm {
        if self.product_rank <= EXACT_RANK.min(2 * self.rank_cap) || self.smaller_rank == 1 {
            Algorithm::Exact
        } else if self.is_small {
            Algorithm::Visit
        } else if !self.may_sample {
            // A factor of much lower rank is mostly a small change, so the other factor is a good guess.
            let is_gentle = self.larger_rank >= self.rank_cap && !self.is_square;
            if is_gentle { Algorithm::Fit { sweeps: 1 } } else { Algorithm::ZipUp }
        } else if self.smaller_rank <= FIT_RANK {
            Algorithm::Fit { sweeps: FIT_SWEEPS }
        } else {
            Algorithm::Cross
        }
    }

    /// The algorithm that may do better than a cross did, if one is affordable.
    fn second_opinion(&self, cross: &Crossed) -> Option<Algorithm> {
        let pairs = self.larger_rank * self.smaller_rank;
        let work = SECOND_OPINION_RATE * cross.stored as f64 * pairs as f64;
        let is_affordable = pairs <= SECOND_RANKS || work <= SECOND_OPINION;
        let is_capped = cross.rank >= self.rank_cap;
        let is_poor = cross.in_doubt || if is_capped { cross.error > POOR_ERROR } else { !cross.converged };
        let algorithm = if is_capped { Algorithm::ZipUp } else { Algorithm::Fit { sweeps: FIT_SWEEPS } };
        (is_affordable && is_poor).then_some(algorithm)
    }
}

/// How a cross went.
#[derive(Clone, Copy, Debug)]
struct Crossed {
    rank: usize,
    stored: usize,
    error: f64,
    converged: bool,
    in_doubt: bool,
}

pub(super) fn multiply<T: Scalar>(
    a: &Train<T>,
    b: &Train<T>,
    options: &Options,
) -> Result<Outcome<Train<T>>> {
    let (larger, smaller) = if a.rank() >= b.rank() { (a, b) } else { (b, a) };
    let rank_cap = options.target_rank(larger.rank());
    let factors = Factors {
        larger_rank: larger.rank(),
        smaller_rank: smaller.rank(),
        product_rank: a.cores.iter().zip(&b.cores).map(|(a, b)| a.left * b.left).max().unwrap_or(1),
        rank_cap,
        is_square: a.is_identical(b),
        is_small: sampled::as_cross(a, b, |cross| Ok(cross.is_small(rank_cap.min(larger.rank()), options)))?,
        may_sample: options.sampling(),
    };
    let run = |algorithm: Algorithm, guess: &Train<T>| match algorithm {
        Algorithm::Exact => exact(a, b, options),
        Algorithm::Visit | Algorithm::Cross => sampled::multiply(a, b, options),
        Algorithm::ZipUp => zipup::multiply(a, b, options),
        Algorithm::Fit { sweeps } => fit::with_sweeps(larger, smaller, guess, sweeps, options),
    };
    let algorithm = factors.choose();
    let first = match (algorithm, run(algorithm, larger)) {
        // Values too far apart for plain numbers.
        (Algorithm::Cross, Err(error)) if error.kind() == ErrorKind::Domain => {
            return run(Algorithm::Fit { sweeps: FIT_SWEEPS }, larger);
        }
        (Algorithm::Cross, first) => first?,
        (_, only) => return only,
    };
    let crossed = Crossed {
        rank: first.value.rank(),
        stored: first.value.stored(),
        error: first.report.error,
        converged: first.report.converged,
        in_doubt: first.report.doubts.iter().any(Doubt::comes_from_sampling),
    };
    match factors.second_opinion(&crossed) {
        None => Ok(first),
        Some(Algorithm::ZipUp) => match run(Algorithm::ZipUp, &first.value) {
            Ok(second) if second.report.error < crossed.error => Ok(second),
            Ok(second) if second.report.converged && !crossed.converged => Ok(second),
            Err(error) if error.kind() != ErrorKind::Limit => Err(error),
            _ => Ok(first),
        },
        // A fit starts from the cross's result, so it can only improve on it.
        Some(fit) => run(fit, &first.value),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const LARGE: Factors = Factors {
        larger_rank: 100,
        smaller_rank: 100,
        product_rank: 10_000,
        rank_cap: 100,
        is_square: true,
        is_small: false,
        may_sample: true,
    };
    const GOOD: Crossed =
        Crossed { rank: 100, stored: 400_000, error: 1e-3, converged: true, in_doubt: false };

    #[test]
    fn the_first_choice_follows_the_sizes() {
        let cases = [
            (LARGE, Algorithm::Cross),
            (Factors { product_rank: 64, ..LARGE }, Algorithm::Exact),
            (Factors { is_small: true, ..LARGE }, Algorithm::Visit),
            (Factors { smaller_rank: 8, ..LARGE }, Algorithm::Fit { sweeps: 2 }),
            (Factors { may_sample: false, ..LARGE }, Algorithm::ZipUp),
            (Factors { may_sample: false, is_square: false, ..LARGE }, Algorithm::Fit { sweeps: 1 }),
        ];
        for (factors, algorithm) in cases {
            assert_eq!(factors.choose(), algorithm, "{factors:?}");
        }
    }

    #[test]
    fn a_second_opinion_needs_a_poor_cross_and_a_fair_price() {
        let noisy = Crossed { in_doubt: true, ..GOOD };
        let short = Crossed { rank: 50, converged: false, ..GOOD };
        assert_eq!(LARGE.second_opinion(&GOOD), None);
        assert_eq!(LARGE.second_opinion(&noisy), Some(Algorithm::ZipUp));
        assert_eq!(LARGE.second_opinion(&short), Some(Algorithm::Fit { sweeps: 2 }));
        assert_eq!(Factors { larger_rank: 400, smaller_rank: 400, ..LARGE }.second_opinion(&noisy), None);
    }
}
