//! The choice of levels that are worth their bits, judged by the values around each.

use rayon::prelude::*;

use super::model::Block;

/// One bit is worth this much squared error, in squared steps, as theory gives for fine steps.
const BIT_PRICE: f64 = 0.12;
/// A level among zeros is expected to have this size.
const LEAST_EXPECTED: f64 = 0.01;
/// A neighbour below this is likely to become zero.
const DROPPED: f64 = 0.65;
/// From this size on, the next lower level saves next to nothing.
const LARGE: f64 = 8.0;
/// The planes, rows and columns by which the neighbours lie away, each in both directions, and their weights.
const NEIGHBOURS: [([usize; 3], f64); 7] = [
    ([0, 0, 1], 0.1),
    ([0, 1, 0], 0.1),
    ([1, 0, 0], 0.1),
    ([0, 1, 1], 0.05),
    ([0, 0, 2], 0.05),
    ([0, 2, 0], 0.05),
    ([2, 0, 0], 0.05),
];
/// The values that one thread takes at a time.
const RUN: usize = 1 << 14;

/// The size that the coder is likely to expect at a place. A neighbour past the end of a row is as good as any.
fn expected(values: &[f64], place: usize, neighbours: &[(usize, f64)]) -> f64 {
    let size =
        |place: usize| values.get(place).map_or(0.0, |x| if x.abs() < DROPPED { 0.0 } else { x.abs() });
    let pair =
        |&(offset, weight): &(usize, f64)| weight * (size(place + offset) + size(place.wrapping_sub(offset)));
    neighbours.iter().map(pair).sum()
}

/// The levels for values in units of the step. Each is the nearest whole number, or the next towards zero if the
/// bits that this saves are worth more than the error.
pub(super) fn choose(block: Block, values: &[f64]) -> Vec<i64> {
    let offset = |[planes, rows, cols]: [usize; 3]| (planes * block.rows + rows) * block.cols + cols;
    let is_inside =
        |own: &&([usize; 3], f64)| own.0[0] < block.planes && own.0[1] < block.rows && own.0[2] < block.cols;
    let total: f64 = NEIGHBOURS.iter().filter(is_inside).map(|own| 2.0 * own.1).sum();
    let neighbours: Vec<(usize, f64)> =
        NEIGHBOURS.iter().filter(is_inside).map(|&(away, weight)| (offset(away), weight / total)).collect();
    let level = |place: usize| {
        let exact = values[place].abs();
        if exact < 0.5 {
            return 0;
        }
        let mut size = (exact + 0.5) as i64;
        if exact < LARGE {
            // Sizes fall off as in a geometric distribution, and a zero has no sign.
            let mean = LEAST_EXPECTED + expected(values, place, &neighbours);
            let saved = f64::from((1.0 + mean.recip() as f32).log2()) + f64::from(size == 1);
            let added_error = 2.0 * (exact - size as f64) + 1.0;
            size -= i64::from(added_error < BIT_PRICE * saved);
        }
        if values[place] < 0.0 { -size } else { size }
    };
    let mut levels = vec![0; values.len()];
    let fill = |(run, own): (usize, &mut [i64])| {
        own.iter_mut().zip(run * RUN..).for_each(|(slot, place)| *slot = level(place))
    };
    levels.par_chunks_mut(RUN).enumerate().for_each(fill);
    levels
}

/// About the squared error that [`choose`] leaves of a value, in squared steps.
pub(super) fn likely_loss(value: f64) -> f64 {
    /// On average it drops values up to this, and leaves this much of any other.
    const ZERO_BIN: f64 = 0.69;
    const ROUNDED: f64 = 0.09;
    if value.abs() < ZERO_BIN { value * value } else { ROUNDED }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_small_value_is_worth_its_bits_only_among_large_ones() {
        let mut values = vec![0.0; 400];
        values[..100].fill(3.0);
        values[50] = 0.7;
        values[250] = 0.7;
        values[390] = -2.6;
        let levels = choose(Block { planes: 1, rows: 20, cols: 20 }, &values);
        assert_eq!([levels[50], levels[250], levels[390]], [1, 0, -2]);
    }
}
