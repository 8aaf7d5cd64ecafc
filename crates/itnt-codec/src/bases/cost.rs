//! What some coefficients would cost, without coding them.
//!
//! A cost is in bits, and counts the error too: a coefficient that rounds to zero is charged for its square.

use crate::real::{Real, folded, wide};

/// The coefficient of this many steps costs half a bit.
const HALF_BIT: f32 = 0.33;
/// Coefficients share a likely size in squares of this side, as the coder's contexts make them.
const SIDE: usize = 4;

/// The logarithm of a number from 1 on, to a hundredth.
#[inline(always)]
fn rough_log2(value: f32) -> f32 {
    const MANTISSA_BITS: u32 = f32::MANTISSA_DIGITS - 1;
    /// A parabola through both ends of an octave.
    const BULGE: f32 = 0.347;
    let bits = value.to_bits();
    let octave = (bits >> MANTISSA_BITS) as i32 - (f32::MAX_EXP - 1);
    let rest = f32::from_bits(bits & ((1 << MANTISSA_BITS) - 1) | 1f32.to_bits()) - 1.0;
    octave as f32 + rest + BULGE * rest * (1.0 - rest)
}

/// The cost of one coefficient of so many steps.
#[inline(always)]
pub(super) fn of_one(steps: f32) -> f32 {
    0.5 * rough_log2(1.0 + steps * steps * (1.0 / (HALF_BIT * HALF_BIT)))
}

/// The cost of leaving out coefficients with this sum of squares, in steps.
pub(super) fn of_loss(squares: f64) -> f64 {
    const SMALL: f32 = 0.03;
    squares * f64::from(of_one(SMALL) / (SMALL * SMALL))
}

/// The cost of an array with rows of `len`. Large coefficients are cheaper where they lie together.
pub(super) fn of_array<T: Real>(coefficients: &[T], len: usize, step: f64) -> f64 {
    let scale = step.recip() as f32;
    let mut sizes = vec![0f32; len.next_multiple_of(SIDE)];
    let mut alone = 0.0;
    let mut together = 0.0;
    wide(
        #[inline(always)]
        || {
            for rows in coefficients.chunks(SIDE * len) {
                sizes.fill(0.0);
                for row in rows.chunks_exact(len) {
                    sizes.iter_mut().zip(row).for_each(|(size, own)| *size += own.single().abs());
                }
                let squares = sizes.as_chunks::<SIDE>().0;
                let each = rows.len() as f32 / squares.len() as f32;
                let share = scale / each;
                let of_square =
                    |sizes: [f32; SIDE]| of_one(share * (sizes[0] + sizes[1] + sizes[2] + sizes[3]));
                together += f64::from(each * folded(squares, 0.0, of_square, |a, b| a + b));
                alone += f64::from(folded(rows, 0.0, |own| of_one(scale * own.single()), |a, b| a + b));
            }
        },
    );
    alone.midpoint(together)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_rough_logarithm_is_near_the_true_one() {
        assert!((0..1000).map(|i| 1.03f32.powi(i)).all(|x| (rough_log2(x) - x.log2()).abs() < 0.01));
    }

    #[test]
    fn coefficients_that_lie_together_cost_less() {
        let cost = |is_large: fn(usize) -> bool| {
            of_array(&(0..1024).map(|i| f32::from(u8::from(is_large(i))) * 9.0).collect::<Vec<_>>(), 32, 1.0)
        };
        assert!(cost(|i| i < 128) < 0.8 * cost(|i| i % 8 == i / 32 % 8));
    }
}
