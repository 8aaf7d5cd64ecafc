//! Evening out the sizes of a bond's channels.
//!
//! Cores from elsewhere may hold the scale of one term in their first core and that of another in their last. A
//! channel then looks negligible beside its neighbour although it is not, and its squares underflow. Moving powers
//! of two across the bond mends that and changes no value.

use super::Core;
use crate::scaled::binary_exponent;
use crate::{Scalar, Scaled};

/// Channels up to two to this power apart in size are left as they are. A QR copes with that, so ordinary cores
/// keep their exact entries.
const TOLERATED_SPREAD: i64 = 40;

/// Rescales the channels of each uneven bond, and returns the power of two that the cores then lack.
pub(super) fn balance<T: Scalar>(cores: &mut [Core<T>]) -> i64 {
    // For each channel of the current bond, the size of the largest path to it, and the shift that its rows are owed.
    let mut sizes = vec![1.0];
    let mut owed = vec![0];
    let mut exponent = 0i64;
    for core in cores {
        let reached = path_sizes(core, &sizes, &owed);
        let live = || reached.iter().filter(|size| !size.is_zero()).map(|size| size.exponent());
        let top = live().max().unwrap_or(0);
        let is_uneven = live().any(|size| top - size > TOLERATED_SPREAD);
        if !is_uneven && owed.iter().all(|&shift| shift == 0) && !sizes.contains(&0.0) {
            sizes = reached.iter().map(|size| size.mantissa().times_pow2(size.exponent() - top)).collect();
            owed = vec![0; core.right];
            continue;
        }
        for (row, entries) in core.data.chunks_exact_mut(core.right).enumerate() {
            let left = row / core.dim;
            for (entry, size) in entries.iter_mut().zip(&reached) {
                // Nothing reaches a dead channel, so its entries are of no account, however large.
                let is_dead = sizes[left] == 0.0;
                *entry = if is_dead { T::ZERO } else { entry.times_pow2(owed[left] - size.exponent()) };
            }
        }
        exponent = exponent.saturating_add(top);
        sizes = reached.iter().map(|size| size.mantissa()).collect();
        owed = reached.iter().map(|size| if size.is_zero() { 0 } else { size.exponent() - top }).collect();
    }
    exponent
}

/// The size of the largest path to each channel after the core.
fn path_sizes<T: Scalar>(core: &Core<T>, sizes: &[f64], owed: &[i64]) -> Vec<Scaled> {
    let part = |x: &T| x.re().abs().max(x.im().abs());
    let rows =
        || core.data.chunks_exact(core.right).enumerate().map(|(row, entries)| (row / core.dim, entries));
    if owed.iter().all(|&shift| shift == 0) {
        let mut largest = vec![0.0f64; core.right];
        for (left, entries) in rows() {
            // Halved, so that a size of up to 2 cannot overflow the largest entry.
            let half = 0.5 * sizes[left];
            largest.iter_mut().zip(entries).for_each(|(largest, x)| *largest = largest.max(half * part(x)));
        }
        if largest.iter().all(|size| size.is_normal()) {
            return largest.into_iter().map(|size| Scaled::new(size, 1)).collect();
        }
    }
    let mut largest = vec![Scaled::from(0.0); core.right];
    for (left, entries) in rows().filter(|(left, _)| sizes[*left] > 0.0) {
        for (largest, entry) in largest.iter_mut().zip(entries).filter(|(_, entry)| **entry != T::ZERO) {
            let shift = binary_exponent(part(entry));
            let path = Scaled::new(part(entry).times_pow2(-shift) * sizes[left], owed[left] + shift);
            if largest.is_zero()
                || (path.exponent(), path.mantissa()) > (largest.exponent(), largest.mantissa())
            {
                *largest = path;
            }
        }
    }
    largest
}

#[cfg(test)]
mod tests {
    use crate::{Core, Options, Train};

    #[test]
    fn terms_with_their_scale_at_opposite_ends_both_count() {
        let first = Core::new(1, 2, 2, vec![1e200, 1e-200, 2e200, -1e-200]).unwrap();
        let last = Core::new(2, 2, 1, vec![1e-200, 1e-200, 3e200, 1e200]).unwrap();
        let rounded = Train::new(vec![first, last]).unwrap().round(&Options::new()).unwrap().value;
        for (got, want) in rounded.to_dense().unwrap().into_iter().zip([4.0, 2.0, -1.0, 1.0]) {
            assert!((got - want).abs() < 1e-13, "{got} {want}");
        }
    }

    #[test]
    fn even_cores_keep_their_entries() {
        let cores = Train::<f64>::random(&[3; 6], 5, 1).unwrap().cores;
        assert_eq!(Train::new(cores.clone()).unwrap().cores, cores);
    }
}
