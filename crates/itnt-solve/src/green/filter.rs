//! Convolution with a kernel that is an exponential on each side. It is exact, and adds two to the rank.

use tt_core::linalg::{Matrix, product};
use tt_core::{C64, Core, Result, Scalar};

use super::family::{Family, merged_digits};
use crate::numbers::cast;

/// The rates at which the influence of a point dies away, from one point to the next.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Decay {
    pub upward: C64,
    pub downward: C64,
}

impl Decay {
    /// What is left of an influence so many points higher up.
    pub fn up(self, points: u64) -> C64 {
        (-self.upward * points as f64).exp()
    }

    pub fn down(self, points: u64) -> C64 {
        (-self.downward * points as f64).exp()
    }
}

/// What a point gives to itself, to the next point up, and to the next point down.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Kernel {
    pub own: C64,
    pub up: C64,
    pub down: C64,
}

/// The convolution of each function. Two further channels end the result's lead, with no weight yet: the exponential
/// that is 1 at the first point and decays upward, and the one that is 1 at the last point and decays downward.
pub(super) fn convolved<T: Scalar>(family: &Family<T>, kernel: Kernel, decay: Decay) -> Result<Family<T>> {
    // What each channel of the finer bond gives to the points just below and just above its cell, before the kernel's factor.
    let mut downward = Matrix::identity(1);
    let mut upward = Matrix::identity(1);
    let mut cores = Vec::with_capacity(family.cores.len());
    for (level, core) in family.cores.iter().rev().enumerate() {
        let across_up: T = cast(decay.up(1 << level));
        let across_down: T = cast(decay.down(1 << level));
        let from_halves_down = product(core.tall(), downward.view());
        let from_halves_up = product(core.tall(), upward.view());
        let [rising, falling] = [core.right(), core.right() + 1];
        let mut rows = Matrix::zeros(2 * (core.left() + 2), core.right() + 2);
        for channel in 0..core.left() {
            let [lower, upper] = [2 * channel, 2 * channel + 1];
            for row in [lower, upper] {
                rows.row_mut(row)[..core.right()]
                    .copy_from_slice(&core.data()[row * core.right()..][..core.right()]);
            }
            rows[(lower, falling)] = from_halves_down.data()[upper] * cast::<_, T>(kernel.down);
            rows[(upper, rising)] = from_halves_up.data()[lower] * cast::<_, T>(kernel.up);
        }
        let first = 2 * core.left();
        rows[(first, rising)] = T::ONE;
        rows[(first + 1, rising)] = across_up;
        rows[(first + 2, falling)] = across_down;
        rows[(first + 3, falling)] = T::ONE;
        if level == 0 {
            rows = product(rows.view(), Matrix::new(3, 1, vec![cast(kernel.own), T::ONE, T::ONE]).view());
        }
        cores.push(Core::new(core.left() + 2, 2, rows.cols(), rows.into_data())?);
        downward = merged_digits(&from_halves_down, [T::ONE, across_down]);
        upward = merged_digits(&from_halves_up, [across_up, T::ONE]);
    }
    cores.reverse();
    let channels = family.lead.cols();
    let widened = |row, column| if column < channels { family.lead[(row, column)] } else { T::ZERO };
    Ok(Family { lead: Matrix::from_fn(family.count(), channels + 2, widened), cores })
}

#[cfg(test)]
mod tests {
    use tt_core::Train;

    use super::*;

    #[test]
    fn it_is_the_sum_over_all_pairs() {
        let train = Train::<C64>::random(&[2; 6], 3, 1).unwrap();
        let decay = Decay { upward: C64::new(0.1, 0.3), downward: C64::new(0.7, -0.2) };
        let kernel = Kernel { own: 0.5.into(), up: 2.0.into(), down: C64::new(0.0, 3.0) };
        let result = convolved(&Family::single(&train), kernel, decay).unwrap();
        let values = train.to_dense().unwrap();
        for i in 0..64 {
            let weight = |j: u64| match j {
                _ if j < i => kernel.up * decay.up(i - j - 1),
                _ if j > i => kernel.down * decay.down(j - i - 1),
                _ => kernel.own,
            };
            let wanted: C64 = (0..).zip(&values).map(|(j, value)| weight(j) * value).sum();
            assert!((result.at(i).data()[0] - wanted).norm() < 1e-12);
        }
    }
}
