//! The default multiplier, which picks one of the others.

use super::{exact, fit, sampled, zipup};
use crate::{ErrorKind, Options, Outcome, Result, Scalar, Train};

/// Up to this product of ranks, forming the product and rounding it is as fast as anything.
const EXACT_RANK: usize = 64;
/// Up to this rank of the smaller factor, a fit costs no more than a cross.
const FIT_RANK: usize = 16;
/// Up to this product of ranks, a second opinion costs no more than a few crosses.
const SECOND_RANKS: usize = 128 * 128;
/// Multiply-adds that it may cost at higher ranks.
const SECOND_OPINION: f64 = 4e10;

pub(super) fn multiply<T: Scalar>(
    a: &Train<T>,
    b: &Train<T>,
    options: &Options,
) -> Result<Outcome<Train<T>>> {
    let (larger, smaller) = if a.rank() >= b.rank() { (a, b) } else { (b, a) };
    let cap = options.target_rank(larger.rank());
    let widest = a.cores.iter().zip(&b.cores).map(|(a, b)| a.left * b.left).max().unwrap_or(1);
    if widest <= EXACT_RANK.min(2 * cap) || smaller.rank() == 1 {
        return exact(a, b, options);
    }
    if sampled::as_cross(a, b, |cross| Ok(cross.is_small(cap.min(larger.rank()), options)))? {
        return sampled::multiply(a, b, options);
    }
    if !options.sampling() {
        // A factor of much lower rank is mostly a small change, so the other factor is a good guess.
        let gentle = larger.rank() >= cap && !a.is_identical(b);
        return if gentle {
            fit::with_sweeps(larger, smaller, larger, 1, options)
        } else {
            zipup::multiply(a, b, options)
        };
    }
    if smaller.rank() <= FIT_RANK {
        return fit::with_sweeps(larger, smaller, larger, 2, options);
    }
    let first = match sampled::multiply(a, b, options) {
        // Values too far apart for plain numbers.
        Err(error) if error.kind() == ErrorKind::Domain => {
            return fit::with_sweeps(larger, smaller, larger, 2, options);
        }
        other => other?,
    };
    let (report, ranks) = (&first.report, a.rank() * b.rank());
    let affordable = ranks <= SECOND_RANKS || 12.0 * (first.value.stored() * ranks) as f64 <= SECOND_OPINION;
    let (doubtful, capped) = (!report.warnings.is_empty(), first.value.rank() >= cap);
    let poor = doubtful || if capped { report.error > 0.3 } else { !report.converged };
    if !affordable || !poor {
        return Ok(first);
    }
    if !capped {
        return fit::with_sweeps(larger, smaller, &first.value, 2, options);
    }
    match zipup::multiply(a, b, options) {
        Ok(second) if second.report.error < report.error || second.report.converged && !report.converged => {
            Ok(second)
        }
        Err(error) if error.kind() != ErrorKind::Limit => Err(error),
        _ => Ok(first),
    }
}
